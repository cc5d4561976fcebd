//! Counts whose log rate is the predictor.

use rand_distr::Distribution;
use vi_math::special::{exp, ln_gamma};
use vi_runtime::Rng;

use super::definition::{Family, ResponseFamily, Responses};
use super::link::Link;
use super::rows::Given;

/// [`Family::Poisson`].
#[derive(Clone, Copy, Debug)]
pub struct Poisson;

impl ResponseFamily for Poisson {
    fn name(&self) -> &str {
        "poisson"
    }

    fn responses(&self) -> Responses {
        Responses::Counts
    }

    fn link(&self) -> Link {
        Link::Log
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let rate = exp(given.predictor);
        [y * given.predictor - rate, y - rate, rate]
    }

    fn log_normaliser(&self, y: f64, _: f64) -> f64 {
        -ln_gamma(y + 1.0)
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given)
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        // The sampler refuses a rate of 0, and one so large that its noise is rounded away.
        let rate = self.mean(given);
        rand_distr::Poisson::new(rate).map_or(rate, |poisson| poisson.sample(rng))
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn kernel(&self) -> Option<Family> {
        Some(Family::Poisson)
    }
}
