//! Responses of 0 or 1: whether the predictor plus standard normal noise is positive.

use vi_math::special::ln_phi;
use vi_runtime::Rng;

use super::definition::{Family, ResponseFamily, Responses};
use super::link::Link;
use super::rows::Given;

/// [`Family::Probit`].
pub struct Probit;

impl ResponseFamily for Probit {
    fn name(&self) -> &str {
        "probit"
    }

    fn responses(&self) -> Responses {
        Responses::Binary
    }

    fn link(&self) -> Link {
        Link::Probit
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let sign = 2.0 * y - 1.0;
        let (value, hazard) = ln_phi(sign * given.predictor);
        [value, sign * hazard, hazard * (hazard + sign * given.predictor)]
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given) * (1.0 - self.mean(given))
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        f64::from(given.predictor + rng.normal() > 0.0)
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn kernel(&self) -> Option<Family> {
        Some(Family::Probit)
    }
}
