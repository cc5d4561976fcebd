//! A mixed model's sparse structure, which it knows without a trace.

mod rows;
mod structure;

pub(super) use structure::Mixed;
