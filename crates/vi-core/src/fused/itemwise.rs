//! A log density of vectors or matrices, as one autodiff node.

use burn::tensor::Tensor;
use vi_stats::simd::{sum, vectorized};

use super::{Reduction, fold_draws, for_each_task, node, take_front};
use crate::Problem;
use crate::arrays::{Argument, Batch, Layout, Values, filled, laid_out};
use crate::composed::sums::reduced;
use crate::device::is_remote;

/// A log density on a run of items that share their parameters, so that work on the parameters is
/// done once. Argument 0 holds the run's values end to end; the others hold one item each.
pub(crate) trait ItemKernel<const N: usize>: 'static {
    /// The density in Burn's operations, for traces and other devices: from `[draws, items, size]`,
    /// where a length of 1 repeats, to `[draws, items]`.
    fn composed(arguments: [Tensor<3>; N]) -> Tensor<2>;

    /// Whether it has the next two. If not, the composed form serves on the CPU as well.
    const IS_FUSED: bool = true;

    /// Writes each item's log density.
    fn values(_arguments: [&[f64]; N], densities: &mut [f64]) {
        densities.fill(f64::NAN);
    }

    /// Adds the gradient of Σ weight × log density. An unwanted gradient is an empty slice.
    fn gradients(_arguments: [&[f64]; N], _weights: &[f64], _gradients: [&mut [f64]; N]) {}
}

/// The arguments of a kernel, cut into runs.
struct Runs<const N: usize> {
    values: [Values; N],
    layouts: [Layout; N],
    draws: usize,
    items: usize,
    /// Items in a run: all of a draw if the parameters are shared, else one.
    length: usize,
}

impl<const N: usize> Runs<N> {
    #[inline(always)]
    fn range(&self, argument: usize, draw: usize, run: usize) -> std::ops::Range<usize> {
        let first = self.layouts[argument].range(draw, run);
        first.start..first.start + first.len() * if argument == 0 { self.length } else { 1 }
    }

    #[inline(always)]
    fn arguments(&self, draw: usize, run: usize) -> [&[f64]; N] {
        std::array::from_fn(|a| &self.values[a][self.range(a, draw, run)])
    }

    fn elements(&self) -> usize {
        self.draws * self.items * self.layouts.iter().map(|layout| layout.size).sum::<usize>()
    }

    fn densities<K: ItemKernel<N>>(&self) -> Vec<f64> {
        let mut densities = vec![0.0; self.draws * self.items];
        let tasks = densities.chunks_exact_mut(self.items).enumerate().collect();
        for_each_task(tasks, self.elements(), |(draw, row): (usize, &mut [f64])| {
            vectorized(
                #[inline(always)]
                || {
                    for (run, densities) in row.chunks_exact_mut(self.length).enumerate() {
                        K::values(self.arguments(draw, run), densities);
                    }
                },
            );
        });
        densities
    }

    fn gradients<K: ItemKernel<N>>(&self, weights: &[f64], wanted: [bool; N]) -> [Vec<f64>; N] {
        let widths = self.layouts.map(|layout| layout.items * layout.size);
        let mut gradients: [Vec<f64>; N] =
            std::array::from_fn(|a| vec![0.0; usize::from(wanted[a]) * self.draws * widths[a]]);
        let mut unassigned = gradients.each_mut().map(Vec::as_mut_slice);
        let tasks = (0..self.draws)
            .map(|draw| (draw, std::array::from_fn(|a| take_front(&mut unassigned[a], widths[a]))))
            .collect();
        for_each_task(tasks, self.elements(), |(draw, mut rows): (usize, [&mut [f64]; N])| {
            let weights = &weights[draw * self.items..][..self.items];
            vectorized(
                #[inline(always)]
                || {
                    for (run, weights) in weights.chunks_exact(self.length).enumerate() {
                        if weights == [0.0] {
                            continue;
                        }
                        let mut ranges = (0..N).map(|a| self.range(a, 0, run));
                        let targets = rows.each_mut().map(|row| {
                            ranges.next().and_then(|range| row.get_mut(range)).unwrap_or_default()
                        });
                        K::gradients(self.arguments(draw, run), weights, targets);
                    }
                },
            );
        });
        std::array::from_fn(|a| fold_draws(std::mem::take(&mut gradients[a]), self.values[a].len()))
    }
}

/// `K` on `inputs`: `[draws, items]`, or `[draws, 1]` when summed.
pub(crate) fn log_density<K: ItemKernel<N>, const N: usize>(
    inputs: [Argument; N],
    reduction: Reduction,
) -> Result<Tensor<2>, Problem> {
    let (layouts, (draws, items)) = laid_out(&inputs)?;
    let (layouts, inputs) = (std::array::from_fn(|a| layouts[a]), inputs.map(|input| input.1));
    let summed = reduction == Reduction::Sum;
    let shape = [draws, if summed { 1 } else { items }];
    if draws == 0 || items == 0 {
        return Ok(filled(shape[0], shape[1], 0.0));
    }
    if is_remote() || !K::IS_FUSED {
        let shape = |Layout { draws, items, size, .. }| [draws, items, size];
        let arguments = std::array::from_fn(|a| inputs[a].reshaped(shape(layouts[a])));
        return Ok(reduced(K::composed(arguments), reduction));
    }
    let shared = layouts[1..].iter().all(|layout| layout.items == 1);
    let length = if shared { items } else { 1 };
    let runs = Runs { values: inputs.map(Batch::values), layouts, draws, items, length };
    let mut densities = runs.densities::<K>();
    if summed {
        densities = densities.chunks_exact(items).map(sum).collect();
    }
    let wanted = inputs.map(Batch::is_tracked);
    Ok(node(inputs, densities, &shape, move |upstream| {
        let repeats = if summed { items } else { 1 };
        let weights = upstream.iter().flat_map(|&weight| std::iter::repeat_n(weight, repeats));
        runs.gradients::<K>(&weights.collect::<Vec<_>>(), wanted)
    })
    .into_tensor())
}
