//! A fused kernel as one step of a program.

use std::fmt;

use super::recorder::{abandon, custom};
use super::{Array, Graph};
use crate::Batch;

/// Beside a kernel that takes more nanoseconds than this for a draw, Burn's overhead is nothing,
/// and it gives the kernel more draws at once than a program does.
const DEAREST: usize = 300_000;

/// From the gradients in a kernel's outputs to those in its inputs, each a row for each draw.
pub(crate) type Pullback = Box<dyn FnOnce(&[f64]) -> Vec<f64> + Send>;
type Kernel = dyn Fn(Vec<f64>, bool) -> (Vec<f64>, Pullback) + Send + Sync;

pub(super) struct Call {
    /// Takes a row for each draw, and whether its pullback will be used. Gives a row for each draw.
    pub kernel: Box<Kernel>,
    pub outputs: usize,
    pub nanoseconds: usize,
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").finish_non_exhaustive()
    }
}

/// Records `kernel` on the elements of `inputs`, end to end. It takes about `nanoseconds` a draw.
pub(crate) fn call(
    inputs: &[&Batch],
    shape: [usize; 2],
    nanoseconds: usize,
    kernel: impl Fn(Vec<f64>, bool) -> (Vec<f64>, Pullback) + Send + Sync + 'static,
) -> Batch {
    if nanoseconds > DEAREST {
        abandon();
    }
    let call = Call { kernel: Box::new(kernel), outputs: shape[0] * shape[1], nanoseconds };
    custom(inputs, &shape, move |graph: &mut Graph, inputs: Vec<Array>| {
        let arguments = inputs.iter().flat_map(|input| input.terms.iter().copied());
        Some(Array::new(&shape, graph.call(call, arguments)))
    })
}
