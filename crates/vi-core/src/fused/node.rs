//! The one place that knows how to add a node to Burn's autodiff graph.

use std::fmt;

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops};
use burn::backend::flex::FlexTensor;
use burn::backend::tensor::FloatTensor;
use burn::backend::{
    Autodiff, AutodiffBackend, BackendTensor, DispatchTensor, DispatchTensorKind, Flex,
};
use burn::tensor::{Shape, TensorData};

use crate::arrays::{Batch, Values};
use crate::device::is_remote;

type Pullback<const N: usize> = Box<dyn FnOnce(&[f64]) -> [Vec<f64>; N] + Send>;

struct HostBackward<const N: usize> {
    pullback: Pullback<N>,
    shapes: [Shape; N],
}

impl<const N: usize> fmt::Debug for HostBackward<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostBackward").finish_non_exhaustive()
    }
}

impl<const N: usize> Backward<Flex, N> for HostBackward<N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let upstream = Values::of(&grads.consume::<Flex>(&ops.node));
        let gradients = (self.pullback)(&upstream).into_iter().zip(self.shapes);
        for (parent, (gradient, shape)) in ops.parents.into_iter().zip(gradients) {
            if let Some(parent) = parent {
                let gradient = FlexTensor::from_data(TensorData::new(gradient, shape));
                grads.register::<Flex>(parent.id, gradient);
            }
        }
    }
}

fn in_graph(input: &Batch) -> FloatTensor<Autodiff<Flex>> {
    if let DispatchTensorKind::Autodiff(inner) = &input.dispatch().kind
        && let DispatchTensorKind::Flex(BackendTensor::Autodiff(tensor)) = &**inner
    {
        return tensor.clone();
    }
    Autodiff::<Flex>::from_inner(input.flex().expect("`node` moved it to the host").clone())
}

/// Makes `output` a differentiable function of `inputs`.
///
/// `pullback` turns the output's gradient into each input's; it may leave that of an untracked
/// input empty. Both are on the host, so an input on another device is read back.
pub(crate) fn node<const N: usize>(
    inputs: [&Batch; N],
    output: Vec<f64>,
    shape: &[usize],
    pullback: impl FnOnce(&[f64]) -> [Vec<f64>; N] + Send + 'static,
) -> Batch {
    let moved = is_remote().then(|| inputs.map(Batch::on_host));
    let inputs = moved.as_ref().map_or(inputs, |moved| moved.each_ref());
    let mut tracked = (0..N).filter(|&at| inputs[at].is_tracked());
    let Some(first) = tracked.next() else {
        return Batch::from_host(output, shape);
    };
    let output = FlexTensor::from_data(TensorData::new(output, Shape::from(shape)));
    if N == 1 || tracked.next().is_some() {
        return record(inputs, inputs[first], output, Box::new(pullback));
    }
    // Burn would make a node for each constant.
    let only = move |upstream: &[f64]| [std::mem::take(&mut pullback(upstream)[first])];
    record([inputs[first]], inputs[first], output, Box::new(only))
}

fn record<const N: usize>(
    inputs: [&Batch; N],
    tracked: &Batch,
    output: FlexTensor,
    pullback: Pullback<N>,
) -> Batch {
    let shapes = inputs.map(|input| Shape::from(input.shape()));
    let output = HostBackward { pullback, shapes }
        .prepare::<NoCheckpointing>(inputs.map(|input| in_graph(input).node()))
        .compute_bound()
        .stateless(output);
    let on_flex = DispatchTensorKind::Flex(BackendTensor::Autodiff(output));
    Batch::from_dispatch(DispatchTensor {
        kind: DispatchTensorKind::Autodiff(Box::new(on_flex)),
        autodiff: tracked.dispatch().autodiff,
    })
}

/// These `columns` of each row, none twice. The others get a gradient of exactly zero.
pub(crate) fn select_columns(rows: &Batch, columns: Vec<usize>) -> Batch {
    let (values, width) = (rows.values(), rows.last_axis());
    let (length, shape) = (values.len(), [rows.draws(), columns.len()]);
    let picked = values.chunks_exact(width).flat_map(|row| columns.iter().map(|&at| row[at]));
    node([rows], picked.collect(), &shape, move |upstream| {
        let (mut gradient, mut slopes) = (vec![0.0; length], upstream.iter());
        for row in gradient.chunks_exact_mut(width) {
            columns.iter().zip(&mut slopes).for_each(|(&at, &slope)| row[at] = slope);
        }
        [gradient]
    })
}

/// The sum of every element of `terms`, as few nodes as Burn's fixed arity allows.
pub(crate) fn sum_of_all(terms: &[&Batch]) -> Batch {
    fn sum<const N: usize>(terms: [&Batch; N]) -> Batch {
        let values = terms.map(Batch::values);
        let total = values.iter().map(|term| vi_stats::simd::sum(term)).sum();
        let lengths = values.map(|term| term.len());
        node(terms, vec![total], &[1], move |upstream| lengths.map(|n| vec![upstream[0]; n]))
    }
    match *terms {
        [] => sum([]),
        [a] => sum([a]),
        [a, b] => sum([a, b]),
        [a, b, c] => sum([a, b, c]),
        [a, b, c, d] => sum([a, b, c, d]),
        [a, b, c, d, e] => sum([a, b, c, d, e]),
        _ => {
            let parts: Vec<Batch> = terms.chunks(5).map(sum_of_all).collect();
            sum_of_all(&parts.iter().collect::<Vec<_>>())
        }
    }
}
