//! Differentiable functions that Burn lacks, each one autodiff node on the CPU.
//!
//! Like Burn's own operations they panic on a wrong shape, which a [`Model`](crate::Model) reports
//! as an error.

mod linear_algebra;
mod rows;
mod special;

pub(crate) use linear_algebra::cholesky_of;
pub use linear_algebra::{cholesky, solve_lower, solve_lower_transposed};
pub use rows::{RowFunction, map_rows};
pub use special::{lgamma, log_phi, logsumexp, softplus};
