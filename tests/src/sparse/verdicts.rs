//! Other modes and heavy tails among many coordinates.

use vi_core::Rng;
use vi_core::prelude::*;
use vi_models::{CoefficientPrior, Family, Glmm, RegressionData};

use super::*;
use crate::common::*;

/// Three measurements of each of 120 people, whose loadings on one factor are 1.5, 1 and -1.
fn factor_model(prior_mean: f64) -> Model<'static> {
    let mut rng = Rng::new(1);
    let y = Vec::from_iter(
        rng.normals(120).iter().map(|z| [1.5, 1.0, -1.0].map(|w| w * z + 0.5 * rng.normal())),
    );
    Model::new(move |m| {
        let loadings = m.sample_n("loadings", 3, Normal::new([prior_mean, 0.0, 0.0], 1.0));
        let scores = m.sample_n("scores", 120, Normal::new(0.0, 1.0));
        m.observe(
            "y",
            Normal::new(scores.unsqueeze_dim::<3>(2) * loadings.unsqueeze_dim::<3>(1), 0.5),
            &y,
        );
    })
}

#[test]
fn a_free_sign_gives_both_signs_by_their_mass() {
    for prior_mean in [0.0, 0.3] {
        let fit = factor_model(prior_mean).fit().unwrap();
        assert_reliable(&fit, "two modes", &[]);
        // The likelihood is even, so given its size the prior alone decides a loading's sign.
        let draws = fit.draws().column("loadings[1]").unwrap();
        let mean = |of: &dyn Fn(f64) -> f64| {
            draws.iter().map(|&x| of(x)).sum::<f64>() / draws.len() as f64
        };
        let expected = mean(&|x| vi_stats::special::sigmoid(2.0 * prior_mean * x.abs()));
        assert_near(mean(&|x| f64::from(x > 0.0)), expected, 0.02);
    }
}

/// `extra` declares what is wrong, beside 1,100 coordinates that are as plain as can be.
fn among_many(extra: impl Fn(&Context) + Send + Sync) -> Fit {
    let model = Model::new(|m| {
        m.sample_n("plain", 1100, Normal::new(0.0, 1.0));
        extra(m);
    });
    model.fit().unwrap()
}

#[track_caller]
fn assert_unreliable(fit: &Fit, words: &str) {
    assert_eq!(fit.verdict(), Verdict::Unreliable, "{fit}");
    assert!(fit.reasons().iter().any(|reason| reason.contains(words)), "{fit}");
}

#[test]
fn more_modes_than_can_be_weighed_are_reported() {
    for signs in [2, 5] {
        let fit = among_many(|m| {
            let roots = m.sample_n("root", signs, Normal::new(0.1, 3.0));
            m.observe("y", Normal::new(roots.square(), 0.3), vec![4.0; signs]);
        });
        assert_unreliable(&fit, "another mode");
    }
}

#[test]
fn one_heavy_or_improper_coordinate_is_found() {
    assert_unreliable(&among_many(|m| drop(m.sample("wild", Cauchy::new(0.0, 1.0)))), "`wild`");
    let separated =
        among_many(|m| m.observe("y", BernoulliLogit::new(m.sample("slope", Flat::real())), 1.0));
    assert_ne!(separated.verdict(), Verdict::Reliable, "{separated}");
    let sum_alone = among_many(|m| {
        m.observe("y", Normal::new(m.sample_n("pair", 2, Flat::real()).sum_dim(1), 1.0), 0.0);
    });
    assert_ne!(sum_alone.verdict(), Verdict::Reliable, "{sum_alone}");
}

#[test]
fn a_scale_whose_density_levels_off_is_called_improper() {
    let y = Rng::new(2).normals(200);
    let model = Model::new(|m| {
        let z = m.sample_n("z", y.len(), Normal::new(0.0, 1.0));
        m.observe("y", Normal::new(m.sample("log sd", Flat::real()).exp() * z, 0.9), &y);
    });
    assert_unreliable(&model.fit().unwrap(), "`log sd`");
}

#[test]
fn a_column_that_separates_under_a_flat_prior_is_not_reliable() {
    let (codes, y) = pairs(120);
    let telling = Vec::from_iter(y.iter().zip(&codes).map(|(y, &group)| y * f64::from(group < 10)));
    let data = RegressionData::new("y", y).column("telling", telling).group("g", codes);
    let glmm = Glmm::new(Family::Logit).coefficient_prior(CoefficientPrior::Flat);
    let fit = glmm.fit_with(&data, Auto::new().effort(0.2)).unwrap();
    assert_ne!(fit.verdict(), Verdict::Reliable, "{fit}");
}
