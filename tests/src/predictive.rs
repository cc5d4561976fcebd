use vi_core::Problem;
use vi_core::prelude::*;

use crate::common::*;

fn normal_mean<'a>(y: &'a [f64], keep: &'a [bool]) -> Model<'a> {
    Model::new(move |m| {
        let mu = m.sample("mu", Normal::new(0.0, 1.0));
        m.observe_masked("y", Normal::new(mu, 1.0), y, keep);
    })
}

/// The posterior is Normal(1, ½), so a new value is Normal(1, √1.25).
fn fitted() -> Fit {
    normal_mean(&[1.0, 1.0, 2.0], &[true; 3]).fit_with(Advi::new(MeanField).draws(20_000)).unwrap()
}

#[test]
fn held_out_scores_average_densities_and_not_their_logs() {
    let score =
        normal_mean(&[3.0, f64::NAN, 0.5], &[true, false, true]).log_predictive(&fitted()).unwrap();
    let exact = [3.0, 0.5]
        .map(|y: f64| -0.5 * ((y - 1.0).powi(2) / 1.25 + (std::f64::consts::TAU * 1.25).ln()));
    assert_all_close(score.pointwise("y").unwrap(), &exact, 0.005, "pointwise");
    assert_near(score.mean(), 0.5 * (exact[0] + exact[1]), 0.01);
}

#[test]
fn predictive_draws_hold_both_uncertainties_and_fill_masked_items() {
    let (fit, model) = (fitted(), normal_mean(&[f64::NAN, 0.0], &[false, true]));
    let draws = model.posterior_predictive(&fit, 1).unwrap();
    let summary = draws.summary("y[1]").unwrap();
    assert_near(summary.mean, 1.0, 0.03);
    assert_near(summary.sd, 1.25_f64.sqrt(), 0.02);
    assert_eq!(draws, model.posterior_predictive(&fit, 1).unwrap());
    assert_ne!(draws, model.posterior_predictive(&fit, 2).unwrap());
}

#[test]
fn a_saved_fit_predicts_as_before() {
    let fit = fitted();
    let opened: Fit = serde_json::from_str(&serde_json::to_string(&fit).unwrap()).unwrap();
    let model = normal_mean(&[0.3], &[true]);
    assert_eq!(opened, fit);
    assert_eq!(model.log_predictive(&opened), model.log_predictive(&fit));
}

#[test]
fn a_model_that_does_not_suit_the_fit_is_refused() {
    let fit = fitted();
    let other = Model::new(|m| m.observe("y", Normal::new(m.sample("nu", Flat::real()), 1.0), 0.0));
    assert_eq!(other.log_predictive(&fit).unwrap_err().site(), Some("nu"));
    let nan = normal_mean(&[f64::NAN], &[true]).log_predictive(&fit);
    assert!(matches!(nan, Err(Error::Site { problem: Problem::NotFinite { .. }, .. })));
    assert!(matches!(
        normal_mean(&[0.0], &[false]).log_predictive(&fit),
        Err(Error::NoSites { .. })
    ));
}
