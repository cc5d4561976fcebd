//! A sum over the cells of a product of two matrices, which is never stored.

use std::sync::Arc;

use burn::tensor::Tensor;
use cubecl::prelude::*;

use super::evaluation::evaluate;
use super::matrix::{Grid, Matrix, spread_over};
use super::node::node;
use super::program::Program;
use super::sums::{ROUNDS, RUN, gradient, totals};
use super::symbolic::{Formula, program};

/// Up to this rank the loops over the factors are written out, so that their sums stay in registers.
const UNROLLED: usize = 32;

#[derive(CubeLaunch, CubeType)]
struct Extent {
    draws: usize,
    /// The lines of the factor whose gradient is taken, and those of the other.
    lines: usize,
    others: usize,
    run: usize,
}

#[derive(CubeLaunch, CubeType)]
struct Given {
    own: Grid,
    other: Grid,
    counts: Grid,
}

/// A unit for each draw, run of the other factor's lines, and line of its own.
#[cube(launch)]
fn along_lines(
    given: &Given,
    sums: &mut Grid,
    slopes: &mut Grid,
    size: &Extent,
    #[comptime] rank: usize,
    #[comptime] term: Arc<Program>,
) {
    let with_slopes = comptime!(term.outputs.len() > 1);
    let is_unrolled = comptime!(rank <= UNROLLED);
    let width = size.others.div_ceil(size.run) * size.lines;
    let (draw, at) = (ABSOLUTE_POS / width, ABSOLUTE_POS % width);
    if draw < size.draws {
        let (first, line) = (at / size.lines * size.run, at % size.lines);
        let mut own = Array::<f32>::new(rank);
        let mut gradient = Array::<f32>::new(rank);
        #[unroll(is_unrolled)]
        for k in 0..rank {
            own[k] = given.own.at(draw, line * rank + k);
            gradient[k] = 0.0;
        }
        let mut sum = 0.0f32;
        for other in first..size.others.min(first + size.run) {
            let mut rate = 0.0f32;
            #[unroll(is_unrolled)]
            for k in 0..rank {
                rate += own[k] * given.other.at(draw, other * rank + k);
            }
            let mut arguments = Sequence::<f32>::new();
            arguments.push(given.counts.at(line, other));
            arguments.push(rate);
            let results = evaluate(&arguments, term.clone());
            sum += *results.index(0usize);
            if with_slopes {
                #[unroll(is_unrolled)]
                for k in 0..rank {
                    gradient[k] += *results.index(1usize) * given.other.at(draw, other * rank + k);
                }
            }
        }
        sums.set(draw, at, sum);
        if with_slopes {
            #[unroll(is_unrolled)]
            for k in 0..rank {
                slopes.set(draw, at * rank + k, gradient[k]);
            }
        }
    }
}

/// The sum over the cells, `[draws, 1]`, of a `term` of the count and the rate. The two `factors` are
/// `[draws, rows × rank]` and `[draws, columns × rank]`, and `counts` is `[rows, columns]`.
pub(crate) fn total(term: Formula, factors: &[Tensor<2>; 2], counts: &Tensor<2>) -> Tensor<2> {
    let (shapes, counts) = (factors.each_ref().map(Tensor::dims), Matrix::of(counts));
    let (draws, rank) = (shapes[0][0].max(shapes[1][0]), shapes[0][1] / counts.dims()[0]);
    let run = (ROUNDS / (2 * rank)).clamp(1, RUN / 2);
    let pass = |side: usize| {
        let counts = if side == 0 { counts.clone() } else { counts.clone().transposed() };
        let ([lines, others], is_tracked) = (counts.dims(), factors[side].is_tracked());
        let width = others.div_ceil(run) * lines;
        let sums = Matrix::empty(draws, width);
        let slopes = Matrix::empty(draws, if is_tracked { width * rank } else { 1 });
        let [own, other] = [side, 1 - side].map(|at| Matrix::of(&factors[at]).grid());
        let (given, size) = (
            GivenLaunch::new(own, other, counts.grid()),
            ExtentLaunch::new(draws, lines, others, run),
        );
        let ((client, count, dim), term) =
            (spread_over(draws * width), program(term, &[false, is_tracked]));
        along_lines::launch(
            &client,
            count,
            dim,
            given,
            sums.grid(),
            slopes.grid(),
            size,
            rank,
            term,
        );
        (sums, is_tracked.then_some((slopes, shapes[side])))
    };
    let (sums, in_left) = pass(0);
    let in_right = factors[1].is_tracked().then(|| pass(1).1).flatten();
    node(factors, totals(sums), move |upstream| {
        let both = in_left.into_iter().chain(in_right);
        both.map(|(slopes, shape)| gradient(slopes, shape, Some(&upstream))).collect()
    })
}
