//! Smooth one-to-one maps from unconstrained numbers onto a support.
//!
//! A prior's support picks one by itself; [`Context::sample_via`](crate::Context::sample_via) takes
//! any other.

mod compose;
mod matrices;
mod scalars;
mod vectors;

use burn::tensor::Tensor;

pub use compose::Compose;
pub use matrices::{CholeskyCorrelation, CholeskyCovariance, Correlation, Covariance};
pub use scalars::{Affine, Interval, Lower, Softplus, Upper};
pub use vectors::{Ordered, PositiveOrdered, Simplex};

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

    /// This map, followed by `next`.
    fn then<Next: Bijector>(self, next: Next) -> Compose<Self, Next>
    where
        Self: Sized,
    {
        Compose { first: self, next }
    }
}

/// `[rows, columns]` of one value, for the rows that have nothing free to compute from.
fn filled(rows: usize, columns: usize, value: f64) -> Tensor<2> {
    crate::arrays::tensor(vec![value; rows * columns], [rows, columns])
}

/// A constant row.
fn row(values: impl IntoIterator<Item = f64>) -> Tensor<2> {
    let values: Vec<f64> = values.into_iter().collect();
    let length = values.len();
    crate::arrays::tensor(values, [1, length])
}
