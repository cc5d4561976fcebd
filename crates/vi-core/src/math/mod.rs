//! Indexing, products, recurrences, differential equations, and differentiable functions that Burn lacks.
//!
//! Like Burn's own operations they panic on a wrong shape, which a [`Model`](crate::Model) reports
//! as an error.

mod indexing;
mod linear_algebra;
mod ode;
mod products;
mod recurrence;
mod rows;
mod special;

pub use crate::formula::{Number, Real};
pub use indexing::{At, Place, Positions, Vectors, join, stack};
pub(crate) use linear_algebra::cholesky_of;
pub use linear_algebra::{cholesky, solve_lower, solve_lower_transposed};
pub use ode::Ode;
pub use products::Times;
pub use recurrence::{State, scan};
pub use rows::{RowFunction, map_rows};
pub use special::{lgamma, log_phi, logsumexp, softplus};
