//! Normal responses about the predictor.

use vi_math::special::{LN_SQRT_2PI, ln};
use vi_runtime::Rng;

use super::definition::{Family, ResponseFamily, Responses};
use super::link::Link;
use super::parameter::Parameter;
use super::rows::Given;

/// [`Family::Gaussian`].
pub struct Gaussian;

impl ResponseFamily for Gaussian {
    fn name(&self) -> &str {
        "gaussian"
    }

    fn responses(&self) -> Responses {
        Responses::Continuous
    }

    fn link(&self) -> Link {
        Link::Identity
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let sigma = given.parameters[0];
        let z = (y - given.predictor) / sigma;
        [-0.5 * z * z - ln(sigma) - LN_SQRT_2PI, z / sigma, sigma.powi(-2)]
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::scale("sigma")]
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let sigma = given.parameters[0];
        slopes[0] = (((y - given.predictor) / sigma).powi(2) - 1.0) / sigma;
    }

    fn variance(&self, given: Given) -> f64 {
        given.parameters[0].powi(2)
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        given.predictor + given.parameters[0] * rng.normal()
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn kernel(&self) -> Option<Family> {
        Some(Family::Gaussian)
    }
}
