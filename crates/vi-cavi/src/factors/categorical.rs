use vi_math::log_sum_exp;
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};

use super::Factor;

/// A distribution over the categories 0, 1, and so on.
#[derive(Clone, Debug, PartialEq)]
pub struct Categorical {
    ln_probabilities: Vec<f64>,
    ln_normaliser: f64,
}

impl Categorical {
    /// With probabilities in proportion to `weights`.
    pub fn new(weights: impl IntoIterator<Item = f64>) -> Self {
        Self::from_logits(weights.into_iter().map(f64::ln))
    }

    /// With probabilities in proportion to exp(`logits`). With each category's expected log joint
    /// density as its logit, this is the coordinate update.
    pub fn from_logits(logits: impl IntoIterator<Item = f64>) -> Self {
        let mut ln_probabilities: Vec<f64> = logits.into_iter().collect();
        let ln_normaliser = log_sum_exp(&ln_probabilities);
        ln_probabilities.iter_mut().for_each(|logit| *logit -= ln_normaliser);
        Self { ln_probabilities, ln_normaliser }
    }

    /// ln Σ exp(logits): after a coordinate update, the variable's whole term in the ELBO.
    pub fn ln_normaliser(&self) -> f64 {
        self.ln_normaliser
    }

    /// The probability of each category.
    pub fn probabilities(&self) -> impl ExactSizeIterator<Item = f64> {
        self.ln_probabilities.iter().map(|log| log.exp())
    }

    /// The log of each probability.
    pub fn ln_probabilities(&self) -> &[f64] {
        &self.ln_probabilities
    }
}

impl Factor for Categorical {
    type Value = usize;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        let cause = "must be finite and not negative, and one must be above 0; correct them";
        require(self.ln_normaliser.is_finite(), name, cause)
    }

    fn divergence(&self, prior: &Self) -> f64 {
        let logs = self.ln_probabilities.iter().zip(&prior.ln_probabilities);
        logs.filter(|(own, _)| own.is_finite()).map(|(own, prior)| own.exp() * (own - prior)).sum()
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        // A weight of zero must silence a logit of minus infinity.
        let part = |weight: f64, logit: f64| if weight == 0.0 { 0.0 } else { weight * logit };
        let logs = self.ln_probabilities.iter().zip(&target.ln_probabilities);
        *self = Self::from_logits(logs.map(|(&own, &to)| part(1.0 - step, own) + part(step, to)));
    }

    fn ln_density(&self, &value: &usize) -> f64 {
        self.ln_probabilities.get(value).copied().unwrap_or(f64::NEG_INFINITY)
    }

    fn draw(&self, rng: &mut Rng) -> usize {
        let (mut left, mut drawn) = (rng.uniform(), 0);
        for (category, probability) in self.probabilities().enumerate() {
            if left > 0.0 && probability > 0.0 {
                (left, drawn) = (left - probability, category);
            }
        }
        drawn
    }

    fn size(&self) -> usize {
        self.ln_probabilities.len()
    }
}
