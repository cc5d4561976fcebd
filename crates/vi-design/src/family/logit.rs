//! Responses of 0 or 1, whose log odds are the predictor.

use vi_math::special::softplus_and_sigmoid;
use vi_runtime::Rng;

use super::definition::{Family, ResponseFamily, Responses};
use super::link::Link;
use super::rows::Given;

/// [`Family::Logit`].
pub struct Logit;

impl ResponseFamily for Logit {
    fn name(&self) -> &str {
        "logit"
    }

    fn responses(&self) -> Responses {
        Responses::Binary
    }

    fn link(&self) -> Link {
        Link::Logit
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let sign = 2.0 * y - 1.0;
        let (loss, miss) = softplus_and_sigmoid(-sign * given.predictor);
        [-loss, sign * miss, miss * (1.0 - miss)]
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given) * (1.0 - self.mean(given))
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        f64::from(rng.uniform() < self.mean(given))
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn kernel(&self) -> Option<Family> {
        Some(Family::Logit)
    }
}
