//! The fused kernels of a GPU, in CubeCL. Each is one node of Burn's graph, and reads nothing back.
//!
//! A unit of a kernel adds a short run of terms in a fixed order, and another kernel adds the runs.
//! So sums stay accurate in f32, need no atomics, and come out the same every time.

pub(crate) mod elementwise;
mod evaluation;
pub(crate) mod ledger;
mod matrix;
pub(crate) mod mixture;
mod node;
pub(crate) mod product;
mod program;
pub(crate) mod regression;
mod special;
pub(crate) mod sums;
mod symbolic;

pub(crate) use symbolic::{Formula, Symbolic};
