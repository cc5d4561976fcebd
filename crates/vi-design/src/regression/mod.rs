//! The rows of a regression.

pub(crate) mod data;
mod pooled;
mod rearranged;
pub(crate) mod smooth;
pub(crate) mod term;
