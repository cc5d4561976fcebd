//! Distributions written outside the library. Each has a row in the SciPy table, whose tests check
//! its fused, composed and traced forms, its gradients and its sampler.

use rand_distr::Distribution as _;
use vi_core::prelude::*;
use vi_core::{Batch, Support, scalar_distribution};

use crate::common::*;

scalar_distribution! {
    pub struct Gumbel(location: Real, scale: Positive) -> (x: Real);
    kernel = {
        let z = (x - location) / scale;
        -z - (-z).exp()
    };
    normaliser = -scale.ln();
    draw = |rng| location - scale * (-rng.uniform().ln()).ln();
    const IS_LOCATION_SCALE: bool = true;
}

scalar_distribution! {
    pub struct BetaBinomial(trials: Count, alpha: Positive, beta: Positive) -> (y: Count);
    kernel = {
        let failures = (trials - y).abs();
        let choices = (failures + 1.0).ln_rising(y) - (y + 1.0).ln_gamma();
        let inside = choices + alpha.ln_rising(y) + beta.ln_rising(failures)
            - (alpha + beta).ln_rising(trials);
        (y - trials).if_positive(y.constant(f64::NEG_INFINITY), inside)
    };
    draw = |rng| {
        let chance = rand_distr::Beta::new(alpha, beta).unwrap().sample(rng);
        Binomial::draw([trials, chance], rng)
    };

    fn support_given([trials, ..]: &[Batch; 3]) -> Support {
        Support::CountsUpTo(trials.clone())
    }
}

scalar_distribution! {
    /// A mean of four parts, and an sd of 2.
    struct WideNormal(a: Real, b: Real, c: Real, d: Real) -> (x: Real);
    kernel = ((x - a - b - c - d) / 2.0).square() * -0.5;
    normaliser = x.constant(8.0 * std::f64::consts::PI).ln() * -0.5;
    draw = |rng| a + b + c + d + 2.0 * rng.normal();
}

#[test]
fn four_parameters_and_a_constant_normaliser_count_in_every_form() {
    let y = Data::from([1.0, 4.0]);
    let model = Model::new(|m| {
        let x = m.sample("x", Flat::real());
        m.rows(2, |rows| m.observe("y", WideNormal::new(&x, 1.0, -1.0, &x), rows.select(&y)));
    });
    // The residuals from a mean of 1 are 0 and 3.
    let expected = [-9.0 / 8.0 - (8.0 * std::f64::consts::PI).ln(), 2.0 * 3.0 / 4.0];
    let [traced, fused] =
        [true, false].map(|on| model.clone().with_tracing(on).log_joint().unwrap());
    assert!(traced.is_traced());
    let composed = Device::Composed.scope(|| fused.minibatch(&[0.5], &[0, 1])).unwrap();
    let [traced, fused] = [traced, fused].map(|target| target.values_and_gradients(&[0.5]));
    for (form, result) in [("traced", traced), ("fused", fused), ("composed", composed)] {
        let (value, gradient) = result.unwrap();
        assert_all_close(&[value[0], gradient[0]], &expected, 1e-14, form);
    }
}

#[test]
fn a_fit_with_a_distribution_of_ones_own_finds_the_exact_posterior() {
    // Under a flat prior, exp(location) is gamma with shape n and rate Σ exp(-y).
    let y = [0.3, 1.9, -0.4, 1.1, 3.0];
    let model = Model::new(|m| {
        let location = m.sample("location", Flat::real());
        m.derived("rate", location.clone().exp());
        m.observe("y", Gumbel::new(location, 1.0), y);
    });
    let rate: f64 = y.iter().map(|y: &f64| (-y).exp()).sum();
    assert_moments(&model.fit().unwrap(), "rate", (5.0 / rate, 5f64.sqrt() / rate), 0.06);
}
