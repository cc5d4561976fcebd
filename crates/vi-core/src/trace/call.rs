//! A fused kernel as one step of a program.

use std::fmt;

/// From the gradients in a kernel's outputs to those in its inputs, each a row for each draw.
pub(crate) type Pullback = Box<dyn FnOnce(&[f64]) -> Vec<f64> + Send>;
type Kernel = dyn Fn(Vec<f64>, bool) -> (Vec<f64>, Pullback) + Send + Sync;

pub(super) struct Call {
    /// Takes a row for each draw, and whether its pullback will be used. Gives a row for each draw.
    pub kernel: Box<Kernel>,
    pub outputs: usize,
    pub nanoseconds: usize,
    /// Whether the kernel instead takes blocks of eight draws, in which each argument's eight numbers
    /// are together. It then has one output.
    pub by_lanes: bool,
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").finish_non_exhaustive()
    }
}
