//! A closure run once on Burn's capture backend, and replayed as a program on plain numbers.
//!
//! On small tensors nearly all of Burn's time goes to dispatch, allocation and building the
//! autodiff graph. A [`Program`] has none of them. The closure's operations are [`record`]ed,
//! lowered to a [`Graph`] of scalars in which constants fold and equal rows are one node, and run
//! with SIMD across draws. Whatever cannot be traced is left to Burn, as is any draw at which
//! the two could differ by more than rounding.

mod array;
mod block;
mod call;
mod cholesky;
mod densities;
mod forward_pass;
mod functions;
mod graph;
mod lowering;
mod machine;
mod markov_chain;
mod normal_mixture;
mod obstacle;
mod operations;
mod program;
mod recorder;
mod structure;
mod sums_of_squares;
mod traced;
mod watch;
mod workspace;

use array::Array;
pub(crate) use call::Pullback;
pub(crate) use cholesky::cholesky;
pub(crate) use densities::{Formula, confined, elementwise, log_sum_exp, map, mixture, normal};
pub(crate) use functions::Function;
use graph::{Graph, Term};
pub(crate) use machine::is_declined;
pub(crate) use markov_chain::declared as markov_chain;
pub(crate) use obstacle::abandon;
pub use obstacle::{Obstacle, Untraced};
pub(crate) use program::Program;
pub(crate) use recorder::{Detail, call, inputs, record, takes_kernels};
pub(crate) use traced::Trace;
