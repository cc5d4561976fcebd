//! An estimate of the ELBO's gradient that does not differentiate the model.

use burn::tensor::Tensor;

use super::estimator::{Estimator, Step, with_gradient_of};
use crate::Error;

/// The mean of (log p - log q - baseline) ∇ log q. Each draw's baseline is the mean over the other
/// draws, which removes most of the noise and adds no bias. It needs two draws or more a step.
#[derive(Clone, Copy, Debug, Default)]
pub struct ScoreFunction;

impl Estimator for ScoreFunction {
    fn name(&self) -> String {
        "score function".into()
    }

    fn objective(&self, step: &Step) -> Result<Tensor<1>, Error> {
        let points = step.points().without_autodiff();
        let draws = points.dims()[0];
        if draws < 2 {
            return Err(Error::argument(
                "gradient_draws",
                "is 1; the score function's baseline needs at least 2",
            ));
        }
        let log_guide = step.log_guide(points.clone());
        let log_weights = step.log_joint(points)? - log_guide.clone().without_autodiff();
        let advantages = log_weights.clone() - log_weights.clone().mean_dim(0);
        Ok(with_gradient_of(
            log_weights.mean(),
            (advantages * log_guide).sum() / (draws - 1) as f64,
        ))
    }
}
