//! Your own function and gradient on plain numbers, as one autodiff node.

use std::sync::Arc;

use burn::tensor::Tensor;

use crate::Batch;
use crate::fused::{for_each_task, node};

/// A function of one draw, with a hand-written gradient; see [`map_rows`].
pub trait RowFunction: Send + Sync + 'static {
    /// The length of the output, at least 1.
    fn output_size(&self) -> usize;

    /// Writes the function of `input`.
    fn forward(&self, input: &[f64], output: &mut [f64]);

    /// Writes the gradient in `input` of `upstream` · output. `gradient` starts at zero.
    fn backward(&self, input: &[f64], upstream: &[f64], gradient: &mut [f64]);
}

/// Applies `function` to each row, on threads. It suits work that would take many small tensor
/// operations, such as a recursion over time.
pub fn map_rows<F: RowFunction>(function: &Arc<F>, rows: Tensor<2>) -> Tensor<2> {
    /// A row is taken to cost this much for each number in and out.
    const COST: usize = 32;
    let ([draws, width], size) = (rows.dims(), function.output_size());
    assert!(width > 0 && size > 0, "map_rows: the input and the output need at least one column");
    let (function, rows) = (Arc::clone(function), Batch::from(rows));
    let (inputs, cost) = (rows.values(), COST * draws * (width + size));
    let mut outputs = vec![0.0; draws * size];
    let tasks = inputs.chunks_exact(width).zip(outputs.chunks_exact_mut(size)).collect();
    for_each_task(tasks, cost, |(input, output)| function.forward(input, output));
    let pullback = move |upstream: &[f64]| {
        let mut gradients = vec![0.0; draws * width];
        let tasks = inputs.chunks_exact(width).zip(upstream.chunks_exact(size));
        let tasks = tasks.zip(gradients.chunks_exact_mut(width)).collect();
        for_each_task(tasks, cost, |((input, upstream), gradient)| {
            function.backward(input, upstream, gradient)
        });
        [gradients]
    };
    node([&rows], outputs, &[draws, size], pullback).into_tensor()
}
