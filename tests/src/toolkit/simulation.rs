use vi_core::bijectors::{Lower, Ordered};

use super::*;
use crate::common::*;

#[test]
fn prior_draws_have_the_priors_moments_under_any_constraint() {
    let model = Model::new(|m| {
        let rate = m.sample("rate", Gamma::new(3.0, 2.0));
        m.derived("twice", rate.clone() * 2.0);
        m.observe("y", Poisson::new(rate), [0, 0]);
        m.sample_via("sorted", 12, Uniform::new(0.0, 1.0), Ordered);
        m.sample_via("positive", 1, Normal::new(0.0, 1.0), Lower::new(0.0));
    });
    let draws = model.prior_predictive(4000, 0).unwrap();
    for (name, mean) in
        [("twice", 3.0), ("y[2]", 1.5), ("sorted[3]", 3.0 / 13.0), ("positive[1]", 0.7979)]
    {
        let summary = draws.summary(name).unwrap();
        assert_near(summary.mean, mean, 0.06 * summary.sd);
    }
    assert_eq!(draws, model.prior_predictive(4000, 0).unwrap());
    assert_names(model.simulate(&[("mean", 1.0.into())], 5, 0), "mean", "no latent site");
    assert_names(model.simulate(&[("rate", [1.0, 2.0].into())], 5, 0), "rate", "1 finite");
    assert_names(
        Model::new(|m| drop(m.sample("x", Flat::real()))).prior_predictive(5, 0),
        "x",
        "improper",
    );
    let tilted = Model::new(|m| m.factor("tilt", m.sample("x", Normal::new(0.0, 1.0))));
    assert_names(tilted.prior_predictive(5, 0), "tilt", "no sampler");
}

#[test]
fn censored_and_truncated_models_are_traced_and_exact() {
    // With a flat prior on the rate, only the events and the time at risk count.
    let (times, is_alive) = ([2.0, 5.0, 8.0, 8.0, 1.5], [false, false, true, true, false]);
    let model = Model::new(|m| {
        let rate = m.sample("rate", Flat::positive());
        m.observe("times", Exponential::new(&rate).right_censored(is_alive), times);
        m.observe("late", Gamma::new(1.0, &rate).truncated(3.0, f64::INFINITY), 4.5);
    });
    assert_eq!(model.log_joint().unwrap().tracing(), Ok(()));
    assert_moments(&model.fit().unwrap(), "rate", (5.0 / 26.0, 5_f64.sqrt() / 26.0), 0.05);

    let mass = |distribution: &dyn Distribution<Event = Scalar>, x: f64| {
        values(&distribution.log_prob(&x.into()).unwrap())[0].exp()
    };
    assert_near(
        mass(&Exponential::new(1.0).interval_censored(2.0), 0.5),
        (-0.5_f64).exp() - (-2_f64).exp(),
        1e-14,
    );
    assert_near(mass(&Poisson::new(1.0).right_censored(true), 1.0), 1.0 - (-1_f64).exp(), 1e-14);
    assert_near(mass(&Poisson::new(1.0).left_censored(true), 1.0), 2.0 * (-1_f64).exp(), 1e-14);

    let with = |declare: fn(&Context, Tensor<2>)| {
        Model::new(move |m| declare(m, m.sample("x", Normal::new(0.0, 1.0)))).fit()
    };
    assert_names(
        with(|m, x| m.observe("y", Normal::new(x, 1.0).truncated(0.0, 1.0), 2.0)),
        "y",
        "from 0 to 1",
    );
    assert_names(
        with(|m, x| m.observe("y", Normal::new(x, 1.0).right_censored(2), 2.0)),
        "y",
        "true or false",
    );
    assert_names(
        with(|m, x| m.observe("y", OrderedLogistic::new(x, [0.0, 1.0]).truncated(1, 2), 1)),
        "y",
        "no CDF",
    );
    assert_names(
        with(|m, x| m.observe("y", Normal::new(x, 1.0).truncated(3.0, 1.0), 2.0)),
        "y",
        "lower and upper",
    );
}
