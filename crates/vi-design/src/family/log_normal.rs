//! Positive responses whose logarithms are normal.

use vi_math::special::ln;
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::gaussian::Gaussian;
use super::link::Link;
use super::parameter::Parameter;
use super::rows::Given;

/// Positive numbers with median exp(predictor), whose logarithms have the sd `sigma`.
#[derive(Clone, Copy, Debug)]
pub struct LogNormal;

impl ResponseFamily for LogNormal {
    fn name(&self) -> &str {
        "lognormal"
    }

    fn responses(&self) -> Responses {
        Responses::Positive
    }

    fn link(&self) -> Link {
        Link::Log
    }

    fn parameters(&self) -> Vec<Parameter> {
        Gaussian.parameters()
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        Gaussian.log_likelihood(ln(y), given)
    }

    fn log_normaliser(&self, y: f64, _: f64) -> f64 {
        -y.ln()
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        Gaussian.parameter_slopes(ln(y), given, slopes);
    }

    fn mean(&self, given: Given) -> f64 {
        (given.predictor + 0.5 * Gaussian.variance(given)).exp()
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given).powi(2) * Gaussian.variance(given).exp_m1()
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        Gaussian.sample(given, rng).exp()
    }

    fn precision(&self, parameters: &[f64]) -> f64 {
        parameters[0].powi(-2)
    }

    fn is_log_concave(&self) -> bool {
        true
    }
}
