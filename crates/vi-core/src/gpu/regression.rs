//! A regression's log likelihood. One pass over the rows gives the values and the slope in each
//! predictor, and a second takes those slopes to the coefficients.

use std::sync::Arc;

use burn::tensor::Tensor;
use cubecl::prelude::*;

use super::evaluation::{evaluate, weighted};
use super::matrix::{Grid, Matrix, Positions, spread_over};
use super::node::node;
use super::program::Program;
use super::sums::{RUN, gradient, runs, totals};
use super::symbolic::{Formula, program};

/// Some rows of a design, on the device.
///
/// A coefficient's gradient is a sum over rows, which is cut into *segments* of at most [`RUN`]. Those
/// of the columns come first, a run of rows at a time. A level's are runs of `entries`.
#[derive(Clone)]
pub(crate) struct Piece {
    columns: usize,
    groups: usize,
    /// For each row: its columns, the multiplier of each of its levels, and its offset.
    table: Matrix,
    /// `[rows, groups]`: the coefficient of each level.
    slots: Positions,
    /// The positions in `slots`, sorted by what they hold.
    entries: Positions,
    /// Where each of the levels' segments starts in `entries`, and where the last ends.
    bounds: Positions,
    /// Each level's first segment, and the end of the last level's.
    firsts: Positions,
    level_segments: usize,
}

impl Piece {
    /// `width` counts the columns and the levels.
    pub fn new(table: &[f32], slots: &[u32], [columns, groups, width]: [usize; 3]) -> Self {
        let mut entries = Vec::from_iter(0..slots.len() as u32);
        entries.sort_by_key(|&entry| slots[entry as usize]);
        let (mut bounds, mut firsts, mut end) = (Vec::new(), Vec::new(), 0);
        for slot in columns..width {
            let start = end;
            end +=
                entries[start..].partition_point(|&entry| slots[entry as usize] as usize == slot);
            firsts.push(bounds.len() as u32);
            bounds.extend((start as u32..end as u32).step_by(RUN));
        }
        let level_segments = bounds.len();
        firsts.push(level_segments as u32);
        bounds.push(end as u32);
        let length = columns + groups + 1;
        let table = Matrix::new(table, table.len() / length, length);
        let [slots, entries, bounds, firsts] =
            [slots, &entries, &bounds, &firsts].map(Positions::new);
        Self { columns, groups, table, slots, entries, bounds, firsts, level_segments }
    }

    fn extent(&self, draws: usize, units: usize) -> ExtentLaunch {
        ExtentLaunch::new(draws, self.table.dims()[0], self.columns, self.groups, units)
    }

    /// The sum over its rows, `[draws, 1]`, of `counts` times `density`, which takes the `response`, the
    /// predictor and the `sd`. Those that are None are 1.
    pub fn log_likelihood(
        &self,
        density: Formula,
        [coefficients, response]: [Tensor<2>; 2],
        [sd, counts]: [Option<Tensor<2>>; 2],
    ) -> Tensor<2> {
        let ([draws, width], rows) = (coefficients.dims(), self.table.dims()[0]);
        let runs = runs(rows, self.columns + self.groups + 1);
        let sd_shape = sd.as_ref().filter(|sd| sd.is_tracked()).map(Tensor::dims);
        let wanted = [false, coefficients.is_tracked(), sd_shape.is_some()];
        let room = |is_needed: bool, rows, columns| {
            if is_needed { Matrix::empty(rows, columns) } else { Matrix::empty(1, 1) }
        };
        let (sums, in_sd) = (Matrix::empty(draws, runs), room(wanted[2], draws, runs));
        let in_predictors = room(wanted[1], rows, draws);

        let one = Matrix::new(&[1.0], 1, 1);
        let grid = |tensor: Option<&Tensor<2>>| tensor.map_or(one.clone(), Matrix::of).grid();
        let given = [Some(&coefficients), Some(&response), sd.as_ref(), counts.as_ref()].map(grid);
        let [weights, response, sds, counts] = given;
        let given = GivenLaunch::new(
            self.table.grid(),
            self.slots.buffer(),
            weights,
            response,
            sds,
            counts,
        );
        let found = FoundLaunch::new(sums.grid(), in_predictors.grid(), in_sd.grid());
        let ((client, count, dim), size) = (spread_over(draws * runs), self.extent(draws, runs));
        let program = program(density, &wanted);
        over_rows::launch(&client, count, dim, given, found, size, program, wanted[1], wanted[2]);

        // Now, so that only one piece's slopes are held at a time.
        let segments = wanted[1].then(|| (self.clone(), self.segments(&in_predictors)));
        let inputs = Vec::from_iter([coefficients].into_iter().chain(sd));
        node(&inputs, totals(sums), move |upstream| {
            let in_coefficients = segments.map(|(piece, segments)| {
                let (out, (client, count, dim)) =
                    (Matrix::empty(draws, width), spread_over(draws * width));
                let [sums, by, to] = [&segments, &upstream, &out].map(Matrix::grid);
                let (firsts, size) = (piece.firsts.buffer(), piece.extent(draws, width));
                over_segments::launch(&client, count, dim, sums, firsts, by, to, size);
                out
            });
            let in_sd = sd_shape.map(|shape| gradient(in_sd, shape, Some(&upstream)));
            in_coefficients.into_iter().chain(in_sd).collect()
        })
    }

    /// `[segments, draws]`, from the `slopes` in the predictors.
    fn segments(&self, slopes: &Matrix) -> Matrix {
        let [rows, draws] = slopes.dims();
        let segments = rows.div_ceil(RUN) * self.columns + self.level_segments;
        let (sums, (client, count, dim)) =
            (Matrix::empty(segments, draws), spread_over(segments * draws));
        let [table, slopes, out] = [&self.table, slopes, &sums].map(Matrix::grid);
        let (entries, bounds) = (self.entries.buffer(), self.bounds.buffer());
        let size = self.extent(draws, segments);
        within_segments::launch(&client, count, dim, table, entries, bounds, slopes, out, size);
        sums
    }
}

/// The draws vary fastest among the units, which therefore read the same row at once.
#[derive(CubeLaunch, CubeType)]
struct Extent {
    draws: usize,
    rows: usize,
    columns: usize,
    groups: usize,
    /// For each draw.
    units: usize,
}

#[derive(CubeLaunch, CubeType)]
struct Given {
    table: Grid,
    slots: Box<[u32]>,
    coefficients: Grid,
    response: Grid,
    sds: Grid,
    counts: Grid,
}

#[derive(CubeLaunch, CubeType)]
struct Found {
    sums: Grid,
    in_predictors: Grid,
    in_sd: Grid,
}

#[cube(launch)]
fn over_rows(
    given: &Given,
    found: &mut Found,
    size: &Extent,
    #[comptime] density: Arc<Program>,
    #[comptime] with_predictors: bool,
    #[comptime] with_sd: bool,
) {
    let (run, draw) = (ABSOLUTE_POS / size.draws, ABSOLUTE_POS % size.draws);
    if run < size.units {
        let mut sum = 0.0f32;
        let mut in_sd = 0.0f32;
        for row in range_stepped(run, size.rows, size.units) {
            let mut predictor = given.table.at(row, size.columns + size.groups);
            for column in 0..size.columns {
                predictor += given.table.at(row, column) * given.coefficients.at(draw, column);
            }
            for group in 0..size.groups {
                let effect =
                    given.coefficients.at(draw, given.slots[row * size.groups + group] as usize);
                predictor += given.table.at(row, size.columns + group) * effect;
            }
            let mut arguments = Sequence::<f32>::new();
            arguments.push(given.response.at(0, row));
            arguments.push(predictor);
            arguments.push(given.sds.at(draw, 0));
            let (results, count) = (evaluate(&arguments, density.clone()), given.counts.at(0, row));
            sum += count * *results.index(0usize);
            if with_predictors {
                found.in_predictors.set(row, draw, count * *results.index(1usize));
            }
            if with_sd {
                in_sd += count * *results.index(comptime!(density.outputs.len() - 1));
            }
        }
        found.sums.set(draw, run, sum);
        if with_sd {
            found.in_sd.set(draw, run, in_sd);
        }
    }
}

#[cube(launch)]
fn within_segments(
    table: &Grid,
    entries: &[u32],
    bounds: &[u32],
    slopes: &Grid,
    sums: &mut Grid,
    size: &Extent,
) {
    let (segment, draw) = (ABSOLUTE_POS / size.draws, ABSOLUTE_POS % size.draws);
    let of_columns = size.rows.div_ceil(RUN) * size.columns;
    if segment < size.units {
        let mut sum = 0.0f32;
        if segment < of_columns {
            let (first, column) = (segment / size.columns * RUN, segment % size.columns);
            for row in first..size.rows.min(first + RUN) {
                sum += table.at(row, column) * slopes.at(row, draw);
            }
        } else {
            for at in bounds[segment - of_columns]..bounds[segment - of_columns + 1] {
                let entry = entries[at as usize] as usize;
                let (row, group) = (entry / size.groups, entry % size.groups);
                sum += table.at(row, size.columns + group) * slopes.at(row, draw);
            }
        }
        sums.set(segment, draw, sum);
    }
}

#[cube(launch)]
fn over_segments(
    sums: &Grid,
    firsts: &[u32],
    upstream: &Grid,
    gradients: &mut Grid,
    size: &Extent,
) {
    let (coefficient, draw) = (ABSOLUTE_POS / size.draws, ABSOLUTE_POS % size.draws);
    let of_columns = size.rows.div_ceil(RUN) * size.columns;
    if coefficient < size.units {
        let mut sum = 0.0f32;
        if coefficient < size.columns {
            for segment in range_stepped(coefficient, of_columns, size.columns) {
                sum += sums.at(segment, draw);
            }
        } else {
            for segment in
                firsts[coefficient - size.columns]..firsts[coefficient - size.columns + 1]
            {
                sum += sums.at(of_columns + segment as usize, draw);
            }
        }
        gradients.set(draw, coefficient, weighted(upstream.at(draw, 0), sum));
    }
}
