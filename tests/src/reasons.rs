//! A reason says what was seen, and its remedy works.

use vi_core::prelude::*;
use vi_core::{HeavyTail, LaplaceApproximation, Rng};
use vi_stats::special::sigmoid;

use crate::common::*;

/// `model(false)` must be unreliable with all of `words`, and `model(true)` reliable.
#[track_caller]
fn assert_remedied(words: &[&str], model: impl Fn(&Context, bool) + Send + Sync) -> Fit {
    let [before, after] =
        [false, true].map(|mended| Model::new(|m| model(m, mended)).fit().unwrap());
    let reasons = before.reasons().concat();
    assert!(before.verdict() == Verdict::Unreliable, "{before}");
    assert!(words.iter().all(|word| reasons.contains(word)), "{reasons}");
    assert_eq!(after.verdict(), Verdict::Reliable, "{after}");
    before
}

#[test]
fn improper_is_said_only_where_the_density_does_not_fall() {
    let y = [3.1, -2.2, 0.4, 2.9, -3.5, 1.8, -0.9, 2.4];
    let plateau = |m: &Context, log_tau: Tensor<2>| {
        m.observe("y", Normal::new(0.0, ((log_tau * 2.0).exp() + 1.0).sqrt()), y);
    };
    assert_remedied(&["`log tau`", "improper", "proper prior"], |m, mended| match mended {
        true => plateau(m, m.sample("log tau", Normal::new(0.0, 1.0))),
        false => plateau(m, m.sample("log tau", Flat::real())),
    });
    let cauchy =
        assert_remedied(&["`x`", "too slowly for a variance", "lighter tail"], |m, mended| {
            m.sample("x", StudentT::new(if mended { 8.0 } else { 1.0 }, 0.0, 1.0));
        });
    assert!(!cauchy.reasons().concat().contains("improper"));
}

fn counts(m: &Context, link: fn(Tensor<2>) -> Tensor<2>) {
    let x = [-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0];
    let [a, b] = ["a", "b"].map(|name| m.sample(name, Normal::new(0.0, 5.0)));
    m.observe("visits", Poisson::new(link(a + b * m.constant(x))), [0, 0, 0, 0, 1, 2, 3, 7, 12]);
}

#[test]
fn a_rate_that_lacks_its_exp_is_named() {
    let words = ["`rate` of `visits` goes negative", "`exp`"];
    let fit =
        assert_remedied(&words, |m, mended| counts(m, if mended { Tensor::exp } else { |x| x }));
    assert!(fit.elbo().is_finite() && !fit.reasons().concat().contains("tighten"), "{fit}");
    let model = Model::new(|m| counts(m, |x| x));
    for method in [Advi::new(MeanField), Advi::new(MeanField).in_stages()] {
        let fit = model.fit_with(method.max_iterations(2000)).unwrap();
        assert!(fit.reasons()[0].contains(words[0]), "{fit}");
    }
}

#[test]
fn the_chains_remedies_work() {
    assert_remedied(&["cannot tell apart", "tighten its prior"], |m, mended| {
        let a = m.sample("a", Normal::new(0.0, if mended { 0.02 } else { 1.0 }));
        let b = m.sample("b", Normal::new(0.0, 20.0));
        m.observe("y", Normal::new(a.square() * 3.0 - b, 0.05), 0.0);
    });
    let walled = |m: &Context, mended| {
        let x = if mended { m.sample("x", Flat::positive()) } else { m.sample("x", Flat::real()) };
        m.factor("density", x.clone().sqrt().log() * 0.1 - x);
    };
    assert_remedied(&["no density", "state it in its prior's support"], walled);
    // Its tail is exponential, though the limit leaves the guide a third as wide.
    for seed in 1..6 {
        let fit = Model::new(|m| walled(m, false)).fit_with(Auto::new().seed(seed)).unwrap();
        let reasons = fit.reasons().concat();
        assert!(reasons.contains("hard limit") && !reasons.contains("lighter tail"), "{reasons}");
    }
}

#[test]
fn a_posterior_against_an_unstated_limit_is_unreliable_with_fair_draws() {
    let model = Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.factor("positive", x.sqrt().log() * 0.0);
    });
    let fit = model.fit().unwrap();
    assert_eq!(fit.verdict(), Verdict::Unreliable, "{fit}");
    assert!(fit.reasons().concat().contains("support"), "{fit}");
    let x = fit.summary("x").unwrap();
    assert!((x.mean - 0.798).abs() < 0.1 && (x.sd - 0.603).abs() < 0.1, "{fit}");
}

#[test]
fn a_quantity_with_no_mean_is_marked_in_its_own_row() {
    let model = Model::new(|m| {
        m.sample("scale", HalfCauchy::new(1.0));
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.derived("ratio", x.clone().recip());
        m.derived("chance", ((x * -3.0 + 12.0).exp() + 1.0).recip());
    });
    let fit = model.fit_with(Auto::new().draws(10)).unwrap();
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    let reopened: Fit = serde_json::from_str(&serde_json::to_string(&fit).unwrap()).unwrap();
    let has_no_mean = |name| reopened.summary(name).unwrap().heavy_tail == Some(HeavyTail::NoMean);
    assert_eq!(
        ["scale", "ratio", "x", "chance"].map(has_no_mean),
        [true, true, false, false],
        "{fit}"
    );
    assert!(fit.reasons()[0].contains("`scale`, `ratio` is so heavy"), "{fit}");
    let table = fit.to_string();
    let marks =
        |name| table.lines().find(|line| line.starts_with(name)).unwrap().matches('*').count();
    assert_eq!(["scale", "x"].map(marks), [2, 0]);

    let scale = fit.summary("scale").unwrap();
    assert_all_close(&[scale.median.ln(), scale.upper.ln()], &[0.0, 25.45_f64.ln()], 0.08, "scale");
    assert_near(fit.summary("chance").unwrap().median.ln(), sigmoid(-12.0).ln(), 0.25);
}

#[test]
#[ignore = "needs ELBO_DATA"]
fn a_horseshoe_is_reliable_and_its_local_scales_are_marked() {
    let (fit, score) = vi_bench::large::horseshoe().unwrap().run(&Auto::new()).unwrap();
    assert!(fit.verdict() == Verdict::Reliable && score.matches(), "{score:?}\n{fit}");
    let marked =
        fit.summaries().into_iter().filter(|own| own.heavy_tail == Some(HeavyTail::NoMean));
    let marked = Vec::from_iter(marked.map(|own| own.name));
    assert!(
        !marked.is_empty() && marked.iter().all(|name| name.starts_with("lambda")),
        "{marked:?}"
    );
}

#[test]
fn a_high_k_hat_beside_reliable_is_explained_or_left_out() {
    let mut explained = 0;
    for seed in 0..12 {
        let y = Rng::new(seed).normals(400);
        let model = Model::new(|m| {
            m.observe("y", Normal::new(0.0, m.sample("sigma", HalfNormal::new(2.0))), &y);
            m.sample("x", StudentT::new(if seed % 2 == 0 { 30.0 } else { 5.0 }, 0.0, 1.0));
        });
        let fit = model.fit_with(Auto::new().seed(seed)).unwrap();
        let is_high = fit.diagnostics().k_hat.is_some_and(|k_hat| k_hat > 0.7);
        assert_eq!(fit.reasons().concat().contains("does no harm"), is_high, "{fit}");
        explained += usize::from(is_high);
    }
    assert!(explained > 0);
}

#[test]
fn summaries_come_from_all_the_draws_made() {
    let model = Model::new(|m| drop(m.sample("x", Normal::new(3.0, 2.0))));
    for fit in [
        model.fit_with(Auto::new().draws(1)),
        model.fit_with(Advi::new(MeanField).draws(1)),
        model.fit_with(Advi::new(MeanField).in_stages().draws(1)),
        model.fit_with(LaplaceApproximation::new().draws(1)),
    ] {
        let fit = fit.unwrap();
        assert_eq!(fit.draws().count(), 1);
        assert_moments(&fit, "x", (3.0, 2.0), 0.06);
    }
}
