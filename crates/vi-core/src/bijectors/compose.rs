//! One map after another.

use burn::tensor::Tensor;

use super::Bijector;
use crate::Problem;

/// Two bijectors in turn; made by [`Bijector::then`].
#[derive(Clone, Debug)]
pub struct Compose<First, Next> {
    pub(super) first: First,
    pub(super) next: Next,
}

impl<First: Bijector, Next: Bijector> Bijector for Compose<First, Next> {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        self.next.forward(self.first.forward(free)?)
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        self.first.inverse(self.next.inverse(constrained)?)
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let between = self.first.forward(free.clone())?;
        Ok(self.first.log_jacobian(free)? + self.next.log_jacobian(between)?)
    }

    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        self.first.free_size(self.next.free_size(size)?)
    }
}
