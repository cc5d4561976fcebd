//! Bounds that are tighter than the ELBO, and favour wider guides.

use burn::tensor::Tensor;

use super::estimator::{Estimator, Step, with_gradient_of};
use crate::Error;
use crate::math::logsumexp;

/// The Rényi bound ln(mean of w^(1 - α)) / (1 - α) over a step's draws, with w = p / q. It runs from
/// the importance-weighted bound at α = 0 to the ELBO at α = 1.
///
/// The gradient is doubly reparameterised, so it does not drown in noise as the draws grow.
#[derive(Clone, Copy, Debug)]
pub struct Renyi {
    alpha: f64,
}

impl Renyi {
    /// For `alpha` from 0 up to, but not including, 1.
    pub fn new(alpha: f64) -> Self {
        Self { alpha }
    }
}

impl Estimator for Renyi {
    fn name(&self) -> String {
        format!("Rényi bound at {}", self.alpha)
    }

    fn objective(&self, step: &Step) -> Result<Tensor<1>, Error> {
        if !(0.0..1.0).contains(&self.alpha) {
            return Err(Error::argument(
                "alpha",
                format!("is {}; give a number from 0 to below 1", self.alpha),
            ));
        }
        let (points, power) = (step.points(), 1.0 - self.alpha);
        let draws = points.dims()[0] as f64;
        let log_weights = step.log_joint(points.clone())? - step.log_guide_frozen(points);
        let tempered = log_weights.clone().without_autodiff() * power;
        let total = logsumexp(tempered.clone(), 0);
        let shares = (tempered - total.clone()).exp();
        let influence = shares.clone() * (shares * power + self.alpha);
        Ok(with_gradient_of((total.sum() - draws.ln()) / power, (influence * log_weights).sum()))
    }
}

/// The log of the mean of p / q over a step's draws. The guide that it finds is meant to be
/// reweighted; see [`Advi::importance_sampling`](crate::Advi::importance_sampling).
#[derive(Clone, Copy, Debug, Default)]
pub struct ImportanceWeighted;

impl Estimator for ImportanceWeighted {
    fn name(&self) -> String {
        "importance-weighted bound".into()
    }

    fn objective(&self, step: &Step) -> Result<Tensor<1>, Error> {
        Renyi::new(0.0).objective(step)
    }
}
