//! The trait of estimators, and what one works with.

use burn::tensor::Tensor;

use crate::Error;
use crate::guides::Guide;

/// One step's estimate of the objective.
pub trait Estimator: Send + Sync {
    /// A few words for [`Fit::method`](crate::Fit::method).
    fn name(&self) -> String;

    /// A tensor of one element whose value estimates the objective, and whose gradient in the
    /// guide's parameters is the direction to climb.
    fn objective(&self, step: &Step) -> Result<Tensor<1>, Error>;

    /// Whether the gradient is the mean over the draws of the log joint's own, plus terms of the
    /// guide. Only then does it stay unbiased with minibatches, and with draws in opposite pairs.
    fn is_linear(&self) -> bool {
        false
    }
}

/// The log joint density of rows of points, differentiable in them.
pub(crate) type LogJointOf<'a> = &'a dyn Fn(Tensor<2>) -> Result<Tensor<2>, Error>;

/// What an [`Estimator`] works with: the guide at its current parameters, fresh noise, and the model.
pub struct Step<'a> {
    pub(crate) guide: &'a dyn Guide,
    pub(crate) dimension: usize,
    pub(crate) parameters: Tensor<1>,
    pub(crate) noise: Tensor<2>,
    pub(crate) target: LogJointOf<'a>,
}

impl Step<'_> {
    /// This step's draws from the guide, `[draws, dimension]`, differentiable in its parameters.
    pub fn points(&self) -> Tensor<2> {
        self.guide.draw(self.dimension, self.parameters.clone(), self.noise.clone())
    }

    /// The model's log joint density at each point, `[draws, 1]`.
    pub fn log_joint(&self, points: Tensor<2>) -> Result<Tensor<2>, Error> {
        (self.target)(points)
    }

    /// The guide's log density at each point, `[draws, 1]`.
    pub fn log_guide(&self, points: Tensor<2>) -> Tensor<2> {
        self.guide.log_prob(self.dimension, self.parameters.clone(), points)
    }

    /// [`log_guide`](Self::log_guide) with gradients through the points alone.
    pub fn log_guide_frozen(&self, points: Tensor<2>) -> Tensor<2> {
        self.guide.log_prob(self.dimension, self.parameters.clone().without_autodiff(), points)
    }

    /// The guide's entropy, if it has a closed form.
    pub fn entropy(&self) -> Option<Tensor<1>> {
        self.guide.entropy(self.dimension, self.parameters.clone())
    }
}

/// A tensor with the value of `value` and the gradient of `surrogate`.
pub(super) fn with_gradient_of(value: Tensor<1>, surrogate: Tensor<1>) -> Tensor<1> {
    surrogate.clone() - surrogate.without_autodiff() + value.without_autodiff()
}
