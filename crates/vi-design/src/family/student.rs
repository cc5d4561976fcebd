//! Responses with heavy tails about the predictor.

use std::f64::consts::PI;

use vi_math::special::{digamma_difference, ln, ln_1p, ln_rising};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::gamma::unit_gamma;
use super::link::Link;
use super::parameter::Parameter;
use super::rows::Given;

/// Student's t, with the scale `sigma` and `df` degrees of freedom. Wild values pull it little.
#[derive(Clone, Copy, Debug)]
pub struct Student;

/// `sigma`, `df`, and the residual in units of `sigma`.
#[inline(always)]
fn parts(y: f64, given: Given) -> [f64; 3] {
    [given.parameters[0], given.parameters[1], (y - given.predictor) / given.parameters[0]]
}

impl ResponseFamily for Student {
    fn name(&self) -> &str {
        "student"
    }

    fn responses(&self) -> Responses {
        Responses::Continuous
    }

    fn link(&self) -> Link {
        Link::Identity
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::scale("sigma"), Parameter::gamma("df", 2.0, 0.1)]
    }

    /// The curvature is the row's weight, scaled to the right expectation: the true one can be negative.
    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let [sigma, df, z] = parts(y, given);
        let peak = ln_rising(0.5 * df, 0.5) - 0.5 * ln(df * PI) - ln(sigma);
        let weight = (df + 1.0) / (df + z * z) / sigma;
        let curvature = weight * ((df + 1.0) / (df + 3.0) / sigma);
        [peak - 0.5 * (df + 1.0) * ln_1p(z * z / df), weight * z, curvature]
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let [sigma, df, z] = parts(y, given);
        let excess = (df + 1.0) * z * z / (df + z * z) - 1.0;
        slopes[0] = excess / sigma;
        slopes[1] = 0.5 * (digamma_difference(0.5 * df, 0.5) - ln_1p(z * z / df) + excess / df);
    }

    fn variance(&self, given: Given) -> f64 {
        let [sigma, df, _] = parts(0.0, given);
        sigma * sigma * df / (df - 2.0).max(0.0)
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        let [sigma, df, _] = parts(0.0, given);
        given.predictor + sigma * rng.normal() / unit_gamma(0.5 * df, rng).sqrt()
    }
}
