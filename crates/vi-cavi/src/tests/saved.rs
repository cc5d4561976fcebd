use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, from_value, json};
use vi_stats::Family;

use super::data;
use crate::factors::{Gamma, Normal, NormalGamma};
use crate::{
    Approximation, Cavi, Cell, Error, FullMixture, GaussianMixture, Lda, LdaPosterior, LinearMixed,
    MixturePosterior, PoissonFactorisation, RegressionData, RegressionPosterior, Rng, Share,
};

fn reopened<P: Serialize + DeserializeOwned>(posterior: &P) -> P {
    serde_json::from_str(&serde_json::to_string(posterior).unwrap()).unwrap()
}

/// Copies of `value`, each with one part missing or replaced.
fn damaged(value: &Value) -> Vec<Value> {
    let mut copies = vec![json!(null), json!([]), json!("x")];
    let mut with = |replace: &dyn Fn(&mut Value)| {
        copies.push(value.clone());
        replace(copies.last_mut().unwrap());
    };
    match value {
        Value::Array(items) => {
            with(&|copy| *copy = json!(items.get(1..)));
            with(&|copy| *copy = json!([&items[..], &items[..]].concat()));
            for (at, item) in items.iter().enumerate().take(2) {
                damaged(item).iter().for_each(|part| with(&|copy| copy[at] = part.clone()));
            }
        }
        Value::Object(fields) => {
            for (key, field) in fields {
                damaged(field).iter().for_each(|part| with(&|copy| copy[key] = part.clone()));
            }
        }
        Value::String(_) => copies.extend([json!("gaussian"), json!("poisson")]),
        _ => copies.extend([json!(0), json!(-1), json!(99), json!(1e-300), json!(1.7e308)]),
    }
    copies
}

/// The fixture `name` must keep its score, and no damage to it may cause a panic.
fn check_fixture<P>(name: &str, fresh: &P, score: impl Fn(&P) -> Result<f64, Error>)
where
    P: Approximation + Serialize + DeserializeOwned + Debug,
{
    let path = format!("{}/fixtures/{name}-v1.json", env!("CARGO_MANIFEST_DIR"));
    let fixture: Value = serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    let (mut saved, expected) = (fixture["posterior"].clone(), fixture["score"].as_f64().unwrap());
    let opened: P = from_value(saved.clone()).unwrap();
    assert!((score(&opened).unwrap() - expected).abs() < 1e-9, "{name}");
    assert_eq!(score(&reopened(fresh)), score(fresh), "{name}");

    for posterior in damaged(&saved).into_iter().filter_map(|copy| from_value::<P>(copy).ok()) {
        let _ = (score(&posterior), posterior.quantities(), posterior.draw(&mut Rng::new(0)));
    }
    saved["format_version"] = json!(3);
    assert!(from_value::<P>(saved).unwrap_err().to_string().contains("upgrade elbo"));
}

#[test]
fn regressions_are_saved() {
    for (name, posterior, new) in data::regressions() {
        assert_eq!(reopened(&posterior), posterior, "{name}");
        assert_eq!(reopened(&posterior).predict(&new), posterior.predict(&new), "{name}");
        check_fixture(name, &posterior, |posterior| {
            let _ = (posterior.predict(&new), posterior.joint(), posterior.effects("site"));
            let _ = posterior.replicate(&new, &mut Rng::new(0));
            posterior.score(&new)
        });
    }
}

#[test]
fn regressions_without_an_intercept_or_columns_are_saved() {
    let effects = RegressionData::new("y", [1, 2, 5, 7]).group("g", [1, 1, 2, 2]);
    for data in [effects, data::rows(120, Family::Gaussian, 2, 2)] {
        let posterior = LinearMixed::new().fit(&data.without_intercept()).unwrap().into_parts().1;
        assert_eq!(reopened(&posterior), posterior);
    }
}

fn check_mixture<C: Cell + Debug>(name: &str, model: GaussianMixture<C>) {
    let posterior = model.fit(&data::points()).unwrap().into_parts().1;
    assert_eq!(reopened(&posterior), posterior);
    let new = data::points().select(0..5).unwrap();
    check_fixture(name, &posterior, |posterior| {
        let _ = (posterior.responsibilities(&new), posterior.density_band(&new, 3, 0));
        posterior.score(&new)
    });
}

#[test]
fn mixtures_are_saved() {
    check_mixture("mixture-unit", GaussianMixture::unit(2).weights([1.0, 2.0]));
    check_mixture("mixture-diagonal", GaussianMixture::diagonal(2));
    check_mixture("mixture-normal", GaussianMixture::normal(2));
}

#[test]
fn a_mixture_opens_only_as_its_own_model() {
    let fit = GaussianMixture::unit(2).fit(&data::points()).unwrap();
    let text = serde_json::to_string(fit.posterior()).unwrap();
    let error = serde_json::from_str::<MixturePosterior<NormalGamma>>(&text).unwrap_err();
    assert!(error.to_string().contains("`unit` mixture"), "{error}");
    assert!(serde_json::from_str::<MixturePosterior<(Normal, Gamma)>>(&text).is_err());
    assert!(serde_json::from_str::<RegressionPosterior>(&text).is_err());
    assert!(serde_json::from_str::<LdaPosterior>(&text).is_err());
}

#[test]
fn topics_are_saved_without_their_documents() {
    let corpus = data::corpus();
    let posterior = Lda::new(2).fit(&corpus).unwrap().into_parts().1;
    assert_eq!(reopened(&posterior).predict(&corpus), posterior.predict(&corpus));
    assert!(reopened(&posterior).documents().is_empty());
    check_fixture("lda", &posterior, |posterior| {
        let _ = (posterior.top_terms(3), posterior.replicate(&corpus, &mut Rng::new(0)));
        posterior.score(&corpus)
    });
}

#[test]
fn full_covariances_factors_and_collapsed_topics_are_saved() {
    let (points, corpus, rows) = (data::points(), data::corpus(), data::cells());
    let full = FullMixture::new(2).fit(&points).unwrap().into_parts().1;
    check_fixture("mixture-full", &full, |posterior| {
        posterior.responsibilities(&points).and_then(|_| posterior.score(&points))
    });
    let factors =
        PoissonFactorisation::new(2).fit(corpus.vocabulary(), &rows).unwrap().into_parts().1;
    check_fixture("factors", &factors, |posterior| {
        let _ = (posterior.recommend(&rows, 2), posterior.shares());
        Ok(posterior.row_scores(&rows, &rows)?.iter().sum())
    });
    let topics =
        Lda::new(2).fit_collapsed(&Share::new(&corpus), Cavi::new()).unwrap().into_parts().1;
    check_fixture("lda-collapsed", &topics, |posterior| posterior.score(&corpus));
}
