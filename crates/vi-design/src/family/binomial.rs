//! Successes among a row's trials, whose log odds are the predictor.

use rand_distr::Distribution;
use vi_math::special::{ln_gamma, sigmoid, softplus_and_sigmoid};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::rows::Given;

/// Successes among [trials](crate::RegressionData::trials), with the logit link.
#[derive(Clone, Copy, Debug)]
pub struct Binomial;

impl ResponseFamily for Binomial {
    fn name(&self) -> &str {
        "binomial"
    }

    fn responses(&self) -> Responses {
        Responses::Successes
    }

    fn link(&self) -> Link {
        Link::Logit
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        // Counted by the rarer outcome, so that nothing cancels.
        let (trials, size) = (given.companion, given.predictor.abs());
        let (rarer, sign) = if given.predictor < 0.0 { (y, 1.0) } else { (trials - y, -1.0) };
        let (loss, chance) = softplus_and_sigmoid(-size);
        let expected = trials * chance;
        [-rarer * size - trials * loss, sign * (rarer - expected), expected * (1.0 - chance)]
    }

    fn log_normaliser(&self, y: f64, trials: f64) -> f64 {
        ln_gamma(trials + 1.0) - ln_gamma(y + 1.0) - ln_gamma(trials - y + 1.0)
    }

    fn mean(&self, given: Given) -> f64 {
        given.companion * sigmoid(given.predictor)
    }

    fn variance(&self, given: Given) -> f64 {
        self.mean(given) * sigmoid(-given.predictor)
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        let binomial = rand_distr::Binomial::new(given.companion as u64, sigmoid(given.predictor));
        binomial.map_or(f64::NAN, |binomial| binomial.sample(rng) as f64)
    }

    fn is_log_concave(&self) -> bool {
        true
    }
}
