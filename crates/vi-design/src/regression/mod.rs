//! The rows of a regression.

pub(crate) mod data;
mod pooled;
mod rearranged;
pub(crate) mod term;
