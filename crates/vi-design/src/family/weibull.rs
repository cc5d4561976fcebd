//! Times to an event, some of which are only known to be later.

use vi_math::special::{exp, ln, ln_gamma};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::parameter::Parameter;
use super::rows::Given;

/// Times with the scale exp(predictor) and a `shape`, which may be [censored](crate::RegressionData::status).
#[derive(Clone, Copy, Debug)]
pub struct Weibull;

/// The mean of a time to this power, over the scale to it.
fn moment(given: Given, power: f64) -> f64 {
    ln_gamma(1.0 + power / given.parameters[0]).exp()
}

impl ResponseFamily for Weibull {
    fn name(&self) -> &str {
        "weibull"
    }

    fn responses(&self) -> Responses {
        Responses::Times
    }

    fn link(&self) -> Link {
        Link::Log
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::log_normal("shape", 0.0, 2.0)]
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let (shape, status) = (given.parameters[0], given.companion);
        let log_hazard = shape * (ln(y) - given.predictor);
        let hazard = exp(log_hazard);
        let value = status * (ln(shape) + log_hazard) - hazard;
        [value, shape * (hazard - status), shape * shape * hazard]
    }

    fn log_normaliser(&self, y: f64, status: f64) -> f64 {
        -status * y.ln()
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let (shape, status) = (given.parameters[0], given.companion);
        let log_hazard = shape * (ln(y) - given.predictor);
        slopes[0] = (status + (status - exp(log_hazard)) * log_hazard) / shape;
    }

    fn mean(&self, given: Given) -> f64 {
        given.predictor.exp() * moment(given, 1.0)
    }

    fn variance(&self, given: Given) -> f64 {
        (2.0 * given.predictor).exp() * (moment(given, 2.0) - moment(given, 1.0).powi(2))
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        given.predictor.exp() * (-rng.uniform().ln()).powf(1.0 / given.parameters[0])
    }

    fn precision(&self, parameters: &[f64]) -> f64 {
        parameters[0].powi(2)
    }

    fn is_log_concave(&self) -> bool {
        true
    }
}
