//! A closure run once on Burn's capture backend, and replayed as a program on plain numbers.
//!
//! On small tensors nearly all of Burn's time goes to dispatch, allocation and building the
//! autodiff graph. A [`Program`] has none of them. The closure's operations are [`record`]ed,
//! lowered to a [`Graph`] of scalars in which constants fold and equal rows are one node, and run
//! with SIMD across draws. Whatever cannot be traced is left to Burn, as is any draw at which
//! the two could differ by more than rounding.

mod array;
mod call;
mod densities;
mod factorisation;
mod functions;
mod graph;
mod lowering;
mod machine;
mod normal_mixture;
mod program;
mod recorder;
mod traced;
mod watch;

use array::Array;
pub(crate) use call::{Pullback, call};
pub(crate) use densities::{Formula, confined, elementwise, log_sum_exp, map, mixture, normal};
pub(crate) use factorisation::cholesky;
pub(crate) use functions::Function;
use graph::{Graph, Term};
pub(crate) use machine::is_declined;
pub(crate) use program::Program;
pub(crate) use recorder::{abandon, capture_device, inputs, is_recording, paused, record};
pub(crate) use traced::Trace;
