//! What the fused kernels compute, composed from Burn's operations for the devices that the kernels
//! cannot reach. Nothing here reads a value back, so a branch is a mask.

pub(crate) mod linear_algebra;
mod masks;
pub(crate) mod special;
pub(crate) mod sums;
pub(crate) mod violations;

pub(crate) use masks::{fixed, flag};
