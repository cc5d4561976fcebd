//! Your own function and gradient on plain numbers, as one autodiff node.

use std::ops::Deref;
use std::sync::Arc;

use burn::tensor::Tensor;

use crate::Batch;
use crate::device::is_recording;
use crate::fused::{for_each_task, node};
use crate::trace::{self, Pullback};

/// A function of one draw, with a hand-written gradient; see [`map_rows`].
pub trait RowFunction: Send + Sync + 'static {
    /// What `forward` leaves for `backward`; `()` if nothing.
    type Saved: Send + 'static;

    /// The length of the output, at least 1.
    fn output_size(&self) -> usize;

    /// The most rows that `forward` and `backward` get at once, end to end (1). More let SIMD run
    /// across draws, which must still not affect each other.
    fn rows_together(&self) -> usize {
        1
    }

    /// Roughly the nanoseconds that `forward` takes for a row, which decides whether threads are
    /// worth waking. If unknown, it is guessed from the row's length.
    fn cost(&self) -> Option<usize> {
        None
    }

    /// Writes the function of `input`.
    fn forward(&self, input: &[f64], output: &mut [f64]) -> Self::Saved;

    /// [`forward`](Self::forward), where `backward` will not follow, for a function that is then cheaper.
    fn forward_only(&self, input: &[f64], output: &mut [f64]) {
        self.forward(input, output);
    }

    /// Writes the gradient in `input` of `upstream` · output. `gradient` starts at zero.
    fn backward(&self, input: &[f64], saved: Self::Saved, upstream: &[f64], gradient: &mut [f64]);
}

/// Applies `function` to each row, on threads. It suits work that would take many small tensor
/// operations, such as a recursion over time. It runs on the CPU, so on another device each call
/// reads its rows back.
pub fn map_rows<F: RowFunction>(function: &Arc<F>, rows: Tensor<2>) -> Tensor<2> {
    let ([draws, width], size) = (rows.dims(), function.output_size());
    assert!(width > 0 && size > 0, "map_rows: the input and the output need at least one column");
    let (function, rows) = (Arc::clone(function), Batch::from(rows));
    if is_recording() {
        let nanoseconds = draws.saturating_mul(cost(&*function, width));
        let kernel = move |inputs, with_gradient| apply(&function, inputs, width, with_gradient);
        return trace::call(&[&rows], [draws, size], nanoseconds, kernel).into_tensor();
    }
    let (outputs, pullback) = apply(&function, rows.values(), width, rows.is_tracked());
    node([&rows], outputs, &[draws, size], |upstream| [pullback(upstream)]).into_tensor()
}

/// Nanoseconds for a row of this `width`.
fn cost(function: &impl RowFunction, width: usize) -> usize {
    /// A row is taken to cost this much for each number in and out.
    const EACH: usize = 32;
    function.cost().unwrap_or(EACH * (width + function.output_size()))
}

fn apply(
    function: &Arc<impl RowFunction>,
    inputs: impl Deref<Target = [f64]> + Send + 'static,
    width: usize,
    with_gradient: bool,
) -> (Vec<f64>, Pullback) {
    let (function, draws) = (Arc::clone(function), inputs.len() / width);
    let (size, cost) = (function.output_size(), draws.saturating_mul(cost(&*function, width)));
    let together = function.rows_together().clamp(1, draws.max(1));
    let (width, length) = (together * width, together * size);
    let mut outputs = vec![0.0; draws * size];
    let mut saved = Vec::from_iter((0..draws.div_ceil(together)).map(|_| None));
    let tasks = inputs.chunks(width).zip(outputs.chunks_mut(length)).zip(&mut saved);
    for_each_task(tasks.collect(), cost, |((input, output), saved)| {
        if with_gradient {
            *saved = Some(function.forward(input, output));
        } else {
            function.forward_only(input, output);
        }
    });
    let pullback = move |upstream: &[f64]| {
        let mut gradients = vec![0.0; inputs.len()];
        let forward = inputs.chunks(width).zip(saved.into_iter().flatten());
        let tasks = forward.zip(upstream.chunks(length).zip(gradients.chunks_mut(width)));
        for_each_task(tasks.collect(), cost, |((input, saved), (upstream, gradient))| {
            function.backward(input, saved, upstream, gradient);
        });
        gradients
    };
    (outputs, Box::new(pullback))
}
