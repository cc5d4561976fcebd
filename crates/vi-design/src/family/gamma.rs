//! Positive responses whose sd is in proportion to their mean.

use rand_distr::Distribution;
use vi_math::special::{digamma, exp, ln, ln_gamma};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::parameter::Parameter;
use super::rows::Given;

/// Positive numbers with mean exp(predictor), and variance mean² / `shape`.
#[derive(Clone, Copy, Debug)]
pub struct Gamma;

/// A gamma draw of mean 1.
pub(super) fn unit_gamma(shape: f64, rng: &mut Rng) -> f64 {
    rand_distr::Gamma::new(shape, 1.0 / shape).map_or(f64::NAN, |gamma| gamma.sample(rng))
}

impl ResponseFamily for Gamma {
    fn name(&self) -> &str {
        "gamma"
    }

    fn responses(&self) -> Responses {
        Responses::Positive
    }

    fn link(&self) -> Link {
        Link::Log
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::log_normal("shape", 2.0, 4.0)]
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let (shape, log_ratio) = (given.parameters[0], ln(y) - given.predictor);
        let (ratio, level) = (exp(log_ratio), shape * ln(shape) - ln_gamma(shape));
        [level + shape * (log_ratio - ratio), shape * (ratio - 1.0), shape * ratio]
    }

    fn log_normaliser(&self, y: f64, _: f64) -> f64 {
        -y.ln()
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let (shape, log_ratio) = (given.parameters[0], ln(y) - given.predictor);
        slopes[0] = ln(shape) + 1.0 - digamma(shape) + log_ratio - exp(log_ratio);
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given).powi(2) / given.parameters[0]
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        self.mean(given) * unit_gamma(given.parameters[0], rng)
    }

    fn precision(&self, parameters: &[f64]) -> f64 {
        parameters[0]
    }

    fn is_log_concave(&self) -> bool {
        true
    }
}
