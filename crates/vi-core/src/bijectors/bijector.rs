//! The trait, and one map after another.

use burn::tensor::Tensor;

use crate::Problem;

/// An invertible map that acts on each row of a tensor alone. A matrix is one row, row-major.
///
/// ```
/// use vi_core::Data;
/// use vi_core::bijectors::{Affine, Bijector, Lower};
///
/// let above_one = Affine::new(0.0, 2.0).then(Lower::new(1.0));
/// let free = Data::from([0.0]).to_tensor()?;
/// assert_eq!(above_one.forward(free.clone())?.into_scalar::<f64>(), 2.0);
/// assert_eq!(above_one.log_jacobian(free)?.into_scalar::<f64>(), 2f64.ln());
/// # Ok::<(), vi_core::Problem>(())
/// ```
pub trait Bijector {
    /// Maps unconstrained rows to constrained ones.
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem>;

    /// Maps constrained rows back.
    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem>;

    /// ln |det ∂forward/∂free| of each row, as `[rows, 1]`.
    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem>;

    /// How many unconstrained numbers make a constrained row of `size`.
    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        Ok(size)
    }

    /// Whether its range is the increasing vectors, so that a sorted draw lies in it. Not part of the
    /// stable API.
    #[doc(hidden)]
    fn is_ordering(&self) -> bool {
        false
    }

    /// This map, followed by `next`.
    fn then<Next: Bijector>(self, next: Next) -> Compose<Self, Next>
    where
        Self: Sized,
    {
        Compose { first: self, next }
    }
}

/// Two bijectors in turn; made by [`Bijector::then`].
#[derive(Clone, Debug)]
pub struct Compose<First, Next> {
    first: First,
    next: Next,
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
