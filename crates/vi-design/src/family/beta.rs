//! Proportions that are not counts of trials.

use rand_distr::Distribution;
use vi_math::special::{digamma, ln, ln_1p, ln_gamma, sigmoid};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::parameter::Parameter;
use super::rows::Given;

/// Numbers between 0 and 1, with mean logistic(predictor) and variance mean (1 - mean) / (1 + `precision`).
#[derive(Clone, Copy, Debug)]
pub struct Beta;

/// The mean, and 1 less it.
#[inline(always)]
fn shares(given: Given) -> [f64; 2] {
    [sigmoid(given.predictor), sigmoid(-given.predictor)]
}

/// x² times the trigamma function, to about 1%.
#[inline(always)]
fn information(x: f64) -> f64 {
    let next = 1.0 / (x + 1.0);
    1.0 + x * x * next * (1.0 + next * (0.5 + next / 6.0))
}

impl ResponseFamily for Beta {
    fn name(&self) -> &str {
        "beta"
    }

    fn responses(&self) -> Responses {
        Responses::Continuous
    }

    fn check(&self, y: f64) -> Result<(), &'static str> {
        if 0.0 < y && y < 1.0 { Ok(()) } else { Err("a number between 0 and 1, and neither") }
    }

    fn link(&self) -> Link {
        Link::Logit
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::log_normal("precision", 2.0, 4.0)]
    }

    /// The curvature is the expected one.
    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let (precision, [p, q]) = (given.parameters[0], shares(given));
        let (a, b, log_y, log_rest) = (precision * p, precision * q, ln(y), ln_1p(-y));
        [
            ln_gamma(precision) - ln_gamma(a) - ln_gamma(b) + a * log_y + b * log_rest,
            a * q * (log_y - log_rest - digamma(a) + digamma(b)),
            q * q * information(a) + p * p * information(b),
        ]
    }

    fn log_normaliser(&self, y: f64, _: f64) -> f64 {
        -y.ln() - (-y).ln_1p()
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let (precision, [p, q]) = (given.parameters[0], shares(given));
        slopes[0] = digamma(precision)
            + p * (ln(y) - digamma(precision * p))
            + q * (ln_1p(-y) - digamma(precision * q));
    }

    fn variance(&self, given: Given) -> f64 {
        let [p, q] = shares(given);
        p * q / (1.0 + given.parameters[0])
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        let [a, b] = shares(given).map(|share| share * given.parameters[0]);
        rand_distr::Beta::new(a, b).map_or(self.mean(given), |beta| beta.sample(rng))
    }

    fn precision(&self, parameters: &[f64]) -> f64 {
        1.0 + parameters[0]
    }
}
