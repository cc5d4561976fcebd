//! A formula on every item of several arrays: one launch for its values, and one for its gradients.

use std::sync::Arc;

use burn::tensor::Tensor;
use cubecl::prelude::*;

use super::evaluation::{evaluate, weighted};
use super::matrix::{Grid, Matrix, spread_over};
use super::node::node;
use super::program::Program;
use super::sums::{add_up, gradient, runs, totals};
use super::symbolic::{Formula, program};
use crate::arrays::{Argument, filled, laid_out};
use crate::device::longest_piece;
use crate::fused::Reduction;
use crate::{Batch, Problem};

/// Each of a draw's `runs` units takes every `runs`th item, so that neighbours read neighbours.
#[derive(CubeLaunch, CubeType)]
struct Extent {
    draws: usize,
    items: usize,
    runs: usize,
}

#[cube]
fn arguments(inputs: &Sequence<Grid>, draw: usize, item: usize) -> Sequence<f32> {
    let mut arguments = Sequence::<f32>::new();
    #[unroll]
    for a in 0..inputs.len() {
        arguments.push(inputs.index(a).at(draw, item));
    }
    arguments
}

#[cube(launch)]
fn values(
    inputs: &Sequence<Grid>,
    sums: &mut Grid,
    size: &Extent,
    #[comptime] program: Arc<Program>,
) {
    let (draw, run) = (ABSOLUTE_POS / size.runs, ABSOLUTE_POS % size.runs);
    if draw < size.draws {
        let mut sum = 0.0f32;
        for item in range_stepped(run, size.items, size.runs) {
            let results = evaluate(&arguments(inputs, draw, item), program.clone());
            sum += *results.index(0usize);
        }
        sums.set(draw, run, sum);
    }
}

/// An output has a column for each run if its bit of `summed` is set, and otherwise for each item.
#[cube(launch)]
fn slopes(
    inputs: &Sequence<Grid>,
    upstream: &Grid,
    outputs: &mut Sequence<Grid>,
    size: &Extent,
    summed: u32,
    #[comptime] program: Arc<Program>,
) {
    let (draw, run) = (ABSOLUTE_POS / size.runs, ABSOLUTE_POS % size.runs);
    let count = comptime!(program.outputs.len() - 1);
    if draw < size.draws {
        let mut sums = Array::<f32>::new(count);
        #[unroll]
        for a in 0..count {
            sums[a] = 0.0;
        }
        for item in range_stepped(run, size.items, size.runs) {
            let results = evaluate(&arguments(inputs, draw, item), program.clone());
            #[unroll]
            for a in 0..count {
                let slope = weighted(upstream.at(draw, item), *results.index(a + 1));
                sums[a] += slope;
                if summed & comptime!(1u32 << a) == 0 {
                    outputs.index_mut(a).set(draw, item, slope);
                }
            }
        }
        #[unroll]
        for a in 0..count {
            if summed & comptime!(1u32 << a) != 0 {
                outputs.index_mut(a).set(draw, run, sums[a]);
            }
        }
    }
}

/// `formula` on `inputs`, which broadcast and are not empty: `[draws, items]`, or `[draws, 1]` when summed.
pub(crate) fn apply(formula: Formula, inputs: &[Tensor<2>], reduction: Reduction) -> Tensor<2> {
    let matrices = Vec::from_iter(inputs.iter().map(Matrix::of));
    let longest =
        |axis: usize| matrices.iter().map(|matrix| matrix.dims()[axis]).fold(1, usize::max);
    let (draws, items, is_summed) = (longest(0), longest(1), reduction == Reduction::Sum);
    let grids = |matrices: &[Matrix]| matrices.iter().map(Matrix::grid).collect();
    let units = move |is_summed: bool| {
        let runs = if is_summed { runs(items, 1) } else { items };
        (runs, spread_over(draws * runs), ExtentLaunch::new(draws, items, runs))
    };

    let (runs, (client, count, dim), size) = units(is_summed);
    let (output, plain) =
        (Matrix::empty(draws, runs), program(formula, &vec![false; inputs.len()]));
    values::launch(&client, count, dim, grids(&matrices), output.grid(), size, plain);

    let wanted = Vec::from_iter(inputs.iter().map(Tensor::is_tracked));
    let shapes = Vec::from_iter(inputs.iter().filter(|input| input.is_tracked()).map(Tensor::dims));
    node(inputs, if is_summed { totals(output) } else { output }, move |upstream| {
        let summed =
            shapes.iter().rev().fold(0, |bits, shape| bits << 1 | u32::from(shape[1] < items));
        let (runs, (client, count, dim), size) = units(summed != 0);
        let room =
            |shape: &[usize; 2]| Matrix::empty(draws, if shape[1] < items { runs } else { items });
        let outputs = Vec::from_iter(shapes.iter().map(room));
        let (inputs, program) = (grids(&matrices), program(formula, &wanted));
        slopes::launch(
            &client,
            count,
            dim,
            inputs,
            upstream.grid(),
            grids(&outputs),
            size,
            summed,
            program,
        );
        outputs.into_iter().zip(shapes).map(|(own, shape)| gradient(own, shape, None)).collect()
    })
}

/// The same on arrays read as `[draws, items]`. A sum takes long ones in pieces.
pub(crate) fn combine(
    formula: Formula,
    inputs: &[Argument],
    reduction: Reduction,
) -> Result<Tensor<2>, Problem> {
    let (layouts, (draws, items)) = laid_out(inputs)?;
    let is_summed = reduction == Reduction::Sum;
    if draws == 0 || items == 0 {
        return Ok(filled(draws, if is_summed { 1 } else { items }, 0.0));
    }
    let length = if is_summed { longest_piece() } else { items };
    let cut =
        inputs.iter().zip(&layouts).map(|(input, layout)| input.1.pieces(layout.items, length));
    let cut = Vec::from_iter(cut);
    let of_piece = |at: usize| {
        let piece = cut.iter().map(|pieces| pieces[at.min(pieces.len() - 1)].as_rows());
        (apply(formula, &Vec::from_iter(piece), reduction), 1.0)
    };
    Ok(match items.div_ceil(length) {
        1 => of_piece(0).0,
        count => add_up(&Vec::from_iter((0..count).map(of_piece)), draws, 0.0),
    })
}

/// `formula` on every element of `x`, keeping its shape.
pub(crate) fn map<const D: usize>(formula: Formula, x: Tensor<D>) -> Tensor<D> {
    let shape = x.dims();
    match shape.iter().product() {
        0 => x,
        size => apply(formula, &[Batch::verbatim(x).reshaped([1, size])], Reduction::Each)
            .reshape(shape),
    }
}
