//! Counts that vary more than Poisson ones.

use vi_math::special::{digamma_difference, ln, ln_rising, softplus_and_sigmoid};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::gamma::unit_gamma;
use super::link::Link;
use super::parameter::Parameter;
use super::poisson::Poisson;
use super::rows::Given;

/// Counts with mean exp(predictor), and variance mean + mean² / `shape`.
#[derive(Clone, Copy, Debug)]
pub struct NegativeBinomial;

impl ResponseFamily for NegativeBinomial {
    fn name(&self) -> &str {
        "negative-binomial"
    }

    fn responses(&self) -> Responses {
        Responses::Counts
    }

    fn link(&self) -> Link {
        Link::Log
    }

    /// Its upper tail reaches shapes at which counts in the thousands look Poisson.
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::log_normal("shape", 1.0, 3.0)]
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let shape = given.parameters[0];
        let log_odds = given.predictor - ln(shape);
        let (softplus, share) = softplus_and_sigmoid(log_odds);
        let value = ln_rising(shape, y) + y * log_odds - (shape + y) * softplus;
        [value, y - (shape + y) * share, (shape + y) * share * (1.0 - share)]
    }

    fn log_normaliser(&self, y: f64, companion: f64) -> f64 {
        Poisson.log_normaliser(y, companion)
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let shape = given.parameters[0];
        let (softplus, share) = softplus_and_sigmoid(given.predictor - ln(shape));
        slopes[0] = digamma_difference(shape, y) - softplus - (y - (shape + y) * share) / shape;
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given) * (1.0 + self.mean(given) / given.parameters[0])
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        let log_rate = given.predictor + unit_gamma(given.parameters[0], rng).ln();
        Poisson.sample(Given::new(log_rate, &[]), rng)
    }

    fn is_log_concave(&self) -> bool {
        true
    }
}
