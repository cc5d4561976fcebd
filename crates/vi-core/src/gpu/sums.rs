//! How long sums are cut into runs, and the kernels that add the runs up.

use burn::tensor::Tensor;
use cubecl::prelude::*;

use super::evaluation::weighted;
use super::ledger;
use super::matrix::{Grid, Matrix, spread_over};
use super::node::{ARITY, node};

/// The most terms that a unit adds one by one.
pub(super) const RUN: usize = 256;
/// The most that it adds in runs of `STRIDE`.
const FOLDED: usize = 1024;
const STRIDE: usize = 32;
/// The rounds of all a unit's loops. Mesa's software driver ends them at twice this, without a word.
pub(super) const ROUNDS: usize = 1 << 15;

/// How many units share a draw's `items`, each of which takes `rounds` of an inner loop.
pub(super) fn runs(items: usize, rounds: usize) -> usize {
    if items * rounds <= RUN {
        return 1;
    }
    let (short, long) = ((64 / rounds).clamp(1, 16), (ROUNDS / rounds).clamp(1, RUN));
    items.div_ceil(short).min(FOLDED).max(items.div_ceil(long))
}

/// Of `count` terms in a row, each `step` after the last.
#[cube]
fn sum_of(terms: &Grid, row: usize, first: usize, step: usize, count: usize) -> f32 {
    let mut total = 0.0f32;
    for block in 0..count.div_ceil(STRIDE) {
        let mut run = 0.0f32;
        for at in block * STRIDE..count.min((block + 1) * STRIDE) {
            run += terms.at(row, first + at * step);
        }
        total += run;
    }
    total
}

#[derive(CubeLaunch, CubeType)]
struct Folding {
    rows: usize,
    /// The blocks in a row before and after, and their width.
    from: usize,
    to: usize,
    width: usize,
    scale: f32,
}

#[cube(launch)]
fn fold_blocks(
    terms: &Grid,
    weights: &Grid,
    sums: &mut Grid,
    size: &Folding,
    #[comptime] is_weighted: bool,
) {
    let (row, column) =
        (ABSOLUTE_POS / (size.to * size.width), ABSOLUTE_POS % (size.to * size.width));
    if row < size.rows {
        let count = (size.from - column / size.width).div_ceil(size.to);
        let mut sum = sum_of(terms, row, column, size.to * size.width, count) * size.scale;
        if is_weighted {
            sum = weighted(weights.at(row, 0), sum);
        }
        sums.set(row, column, sum);
    }
}

/// One round: adds each row's blocks of `width` into as few as a launch can.
fn folded_once(terms: &Matrix, width: usize, weights: Option<&Matrix>, scale: f64) -> Matrix {
    let [rows, columns] = terms.dims();
    let (from, to) = (columns / width, (columns / width).div_ceil(FOLDED));
    let sums = Matrix::empty(rows, to * width);
    let (client, count, dim) = spread_over(rows * to * width);
    let size = FoldingLaunch::new(rows, from, to, width, scale as f32);
    let [terms, by, out] = [terms, weights.unwrap_or(terms), &sums].map(Matrix::grid);
    fold_blocks::launch(&client, count, dim, terms, by, out, size, weights.is_some());
    sums
}

/// The gradient in an input of this `shape`, from contiguous `partials` that have a row for each draw
/// and one or more blocks in it. Each row is multiplied by its entry of `weights`.
pub(super) fn gradient(
    mut partials: Matrix,
    shape: [usize; 2],
    weights: Option<&Matrix>,
) -> Matrix {
    if weights.is_some() {
        partials = folded_once(&partials, shape[1], weights, 1.0);
    }
    if shape[0] == 1 {
        partials = partials.flattened();
    }
    while partials.dims() != shape {
        partials = folded_once(&partials, shape[1], None, 1.0);
    }
    partials
}

#[derive(CubeLaunch, CubeType)]
struct Addend {
    terms: Grid,
    count: usize,
    scale: f32,
}

#[cube(launch)]
fn add_rows(addends: &Sequence<Addend>, totals: &mut Grid, rows: usize, constant: f32) {
    if ABSOLUTE_POS < rows {
        let mut total = 0.0f32;
        #[unroll]
        for a in 0..addends.len() {
            let addend = addends.index(a);
            total += sum_of(&addend.terms, ABSOLUTE_POS, 0, 1, addend.count) * addend.scale;
        }
        totals.set(ABSOLUTE_POS, 0, total + constant);
    }
}

/// `constant` plus the row sums of at most [`ARITY`] matrices, each with its scale.
fn added(mut terms: Vec<(Matrix, f64)>, rows: usize, constant: f64) -> Matrix {
    if let [(only, 1.0)] = &terms[..]
        && only.dims() == [rows, 1]
        && constant == 0.0
    {
        return only.clone();
    }
    let (totals, mut parts) = (Matrix::empty(rows, 1), Vec::new());
    for (term, _) in &mut terms {
        parts.push(term.clone());
        while term.dims()[1] > FOLDED {
            *term = folded_once(term, 1, None, 1.0);
        }
    }
    let addend = |(term, scale): &(Matrix, f64)| {
        AddendLaunch::new(term.grid(), term.dims()[1], *scale as f32)
    };
    let ((client, count, dim), addends) = (spread_over(rows), terms.iter().map(addend).collect());
    add_rows::launch(&client, count, dim, addends, totals.grid(), rows, constant as f32);
    if terms.iter().all(|&(_, scale)| scale == 1.0) {
        ledger::note(&totals, &parts, constant);
    }
    totals
}

/// The sum of each row, as a column.
pub(super) fn totals(parts: Matrix) -> Matrix {
    let rows = parts.dims()[0];
    added(vec![(parts, 1.0)], rows, 0.0)
}

/// `constant` plus the row sums of `terms`, each with its scale: `[rows, 1]`. A term of one row serves
/// them all, and none is empty.
pub(crate) fn add_up(terms: &[(Tensor<2>, f64)], rows: usize, constant: f64) -> Tensor<2> {
    if terms.len() > ARITY {
        let parts = terms.chunks(ARITY).map(|terms| (add_up(terms, rows, 0.0), 1.0));
        return add_up(&Vec::from_iter(parts), rows, constant);
    }
    let matrices = terms.iter().map(|(term, scale)| (Matrix::of(term), *scale));
    let tracked = terms.iter().filter(|(term, _)| term.is_tracked());
    let tracked = Vec::from_iter(tracked.map(|(term, scale)| (term.dims(), *scale)));
    let inputs = Vec::from_iter(terms.iter().map(|(term, _)| term.clone()));
    node(&inputs, added(matrices.collect(), rows, constant), move |upstream| {
        let of_term = |([own_rows, columns], scale): ([usize; 2], f64)| {
            let slopes =
                if own_rows == rows { upstream.clone() } else { upstream.clone().transposed() };
            let is_ready = scale == 1.0 && own_rows == rows;
            let slopes = if is_ready { slopes } else { folded_once(&slopes, 1, None, scale) };
            gradient(slopes, [own_rows, 1], None).widened(columns)
        };
        tracked.into_iter().map(of_term).collect()
    })
}
