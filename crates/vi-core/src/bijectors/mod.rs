//! Smooth one-to-one maps from unconstrained numbers onto a support.
//!
//! A prior's support picks one by itself; [`Context::sample_via`](crate::Context::sample_via) takes
//! any other.

mod bijector;
mod matrices;
mod of_support;
mod scalars;
pub(crate) mod sinh_arcsinh;
mod vectors;

pub use bijector::{Bijector, Compose};
pub use matrices::{CholeskyCorrelation, CholeskyCovariance, Correlation, Covariance};
pub use scalars::{Affine, Interval, Lower, Softplus, Upper};
pub use vectors::{Ordered, PositiveOrdered, Simplex};
