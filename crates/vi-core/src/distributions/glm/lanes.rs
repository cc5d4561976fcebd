//! The fused regression likelihood. SIMD runs across draws, so that a group's effect is one
//! contiguous load rather than a gather, and its gradient has no conflicting writes.

use std::ops::Range;

use vi_stats::simd::vectorized;

use super::links::{Lanes, Link, Running, accumulate};
use super::rows::Rows;
use crate::dense::{add_product, matrix, matrix_mut};
use crate::fused::for_each_task;
use crate::fused::tiles::{TILE, spans};

/// The fewest rows in a thread's task.
const SHORTEST_TASK: usize = 256;
/// The most tasks that one block of draws is cut into; each has a gradient of its own.
const MOST_TASKS: usize = 16;
/// From this many columns on, they go through a product of matrices, this many rows at a time.
const WIDE: usize = 16;
const WIDE_SPAN: usize = 96;

/// The columns that are too few for a product of matrices: all or none.
#[inline(always)]
fn narrow_columns(rows: &Rows) -> usize {
    if rows.columns < WIDE { rows.columns } else { 0 }
}

#[inline(always)]
fn scaled<const L: usize>(factor: f64, mut lanes: Lanes<L>) -> Lanes<L> {
    for lane in &mut lanes {
        *lane *= factor;
    }
    lanes
}

pub(super) fn predict<const L: usize>(
    rows: &Rows,
    range: Range<usize>,
    coefficients: &[Lanes<L>],
    predictors: &mut [Lanes<L>],
) {
    let narrow = &coefficients[..narrow_columns(rows)];
    vectorized(
        #[inline(always)]
        || {
            let dense: &[f64] = &rows.dense;
            for (row, predictor) in range.clone().zip(&mut *predictors) {
                let mut total = [rows.offsets[row]; L];
                for (&x, coefficient) in dense[row * rows.columns..].iter().zip(narrow) {
                    for lane in 0..L {
                        total[lane] = x.mul_add(coefficient[lane], total[lane]);
                    }
                }
                let slots = &rows.slots[row * rows.groups..][..rows.groups];
                if rows.multipliers.is_empty() {
                    for &slot in slots {
                        accumulate(&mut total, &coefficients[slot as usize]);
                    }
                } else {
                    for (&slot, &x) in slots.iter().zip(rows.multipliers_of(row)) {
                        accumulate(&mut total, &scaled(x, coefficients[slot as usize]));
                    }
                }
                *predictor = total;
            }
        },
    );
    if rows.columns >= WIDE {
        add_product(
            matrix_mut(predictors.as_flattened_mut(), range.len()),
            1.0,
            matrix(&rows.dense, rows.count).subrows(range.start, range.len()),
            matrix(coefficients[..rows.columns].as_flattened(), rows.columns),
        );
    }
}

pub(super) fn pull_back<const L: usize>(
    rows: &Rows,
    range: Range<usize>,
    slopes: &[Lanes<L>],
    gradient: &mut [Lanes<L>],
) {
    vectorized(
        #[inline(always)]
        || {
            let dense = &rows.dense[range.start * rows.columns..range.end * rows.columns];
            for (column, total) in gradient[..narrow_columns(rows)].iter_mut().enumerate() {
                let mut updated = *total;
                for (row, slope) in slopes.iter().enumerate() {
                    let x = dense[row * rows.columns + column];
                    for lane in 0..L {
                        updated[lane] = x.mul_add(slope[lane], updated[lane]);
                    }
                }
                *total = updated;
            }
            for (row, &slope) in range.clone().zip(slopes) {
                let slots = &rows.slots[row * rows.groups..][..rows.groups];
                if rows.multipliers.is_empty() {
                    for &slot in slots {
                        accumulate(&mut gradient[slot as usize], &slope);
                    }
                } else {
                    for (&slot, &x) in slots.iter().zip(rows.multipliers_of(row)) {
                        accumulate(&mut gradient[slot as usize], &scaled(x, slope));
                    }
                }
            }
        },
    );
    if rows.columns >= WIDE {
        add_product(
            matrix_mut(gradient[..rows.columns].as_flattened_mut(), rows.columns),
            1.0,
            matrix(&rows.dense, rows.count).subrows(range.start, range.len()).transpose(),
            matrix(slopes.as_flattened(), range.len()),
        );
    }
}

/// A regression's log likelihood, less its normaliser.
pub(super) struct Likelihood<'a> {
    pub rows: &'a Rows,
    pub link: Link<'a>,
    /// `[draws, width]`.
    pub coefficients: &'a [f64],
    pub sds: Option<&'a [f64]>,
    pub with_gradient: bool,
}

/// For each draw: the value, and the gradients in the coefficients and the sd.
pub(super) struct Totals {
    pub values: Vec<f64>,
    pub in_coefficients: Vec<f64>,
    pub in_sd: Vec<f64>,
}

impl Totals {
    pub fn zeros(draws: usize, width: usize) -> Self {
        let in_coefficients = vec![0.0; draws * width];
        Self { values: vec![0.0; draws], in_coefficients, in_sd: vec![0.0; draws] }
    }
}

/// What one task adds up.
struct Partial<const L: usize> {
    value: Lanes<L>,
    in_sd: Lanes<L>,
    in_coefficients: Vec<Lanes<L>>,
}

impl Likelihood<'_> {
    pub fn evaluate(&self) -> Totals {
        match self.coefficients.len() / self.rows.width {
            0..=1 => self.in_blocks::<1>(),
            2..=4 => self.in_blocks::<4>(),
            5..=8 => self.in_blocks::<8>(),
            _ => self.in_blocks::<16>(),
        }
    }

    fn in_blocks<const L: usize>(&self) -> Totals {
        let Rows { count, width, columns, .. } = *self.rows;
        let draws = self.coefficients.len() / width;
        // Spare lanes of the last block repeat the last draw.
        let draw_of = |block: usize, lane: usize| (block * L + lane).min(draws - 1);
        let blocks: Vec<(Vec<Lanes<L>>, Lanes<L>)> = (0..draws.div_ceil(L))
            .map(|block| {
                let across = |values: &[f64], stride: usize, at: usize| {
                    std::array::from_fn(|lane| values[draw_of(block, lane) * stride + at])
                };
                let coefficients = (0..width).map(|at| across(self.coefficients, width, at));
                (coefficients.collect(), self.sds.map_or([1.0; L], |sds| across(sds, 1, 0)))
            })
            .collect();

        let task_rows = count.div_ceil(MOST_TASKS).max(SHORTEST_TASK).max(4 * (width - columns));
        let ranges: Vec<Range<usize>> = spans(0..count, task_rows).collect();
        let mut partials: Vec<Option<Partial<L>>> =
            (0..blocks.len() * ranges.len()).map(|_| None).collect();
        let tasks = partials.iter_mut().enumerate().collect();
        for_each_task(
            tasks,
            draws.max(4) * count * (2 + columns / 8),
            |(task, partial): (usize, &mut Option<Partial<L>>)| {
                let (coefficients, sds) = &blocks[task / ranges.len()];
                let range = ranges[task % ranges.len()].clone();
                *partial = Some(self.over_rows(range, coefficients, sds));
            },
        );

        let mut totals = Totals::zeros(draws, if self.with_gradient { width } else { 0 });
        let mut partials = partials.into_iter().flatten();
        for block in 0..blocks.len() {
            let Some(sum) = partials.by_ref().take(ranges.len()).reduce(Partial::plus) else {
                break;
            };
            for (lane, draw) in (block * L..draws).take(L).enumerate() {
                totals.values[draw] = sum.value[lane];
                totals.in_sd[draw] = sum.in_sd[lane];
                for (at, gradient) in sum.in_coefficients.iter().enumerate() {
                    totals.in_coefficients[draw * width + at] = gradient[lane];
                }
            }
        }
        totals
    }

    fn over_rows<const L: usize>(
        &self,
        range: Range<usize>,
        coefficients: &[Lanes<L>],
        sds: &Lanes<L>,
    ) -> Partial<L> {
        let mut running = Running::new(self.sds.map(|_| sds));
        let mut in_coefficients =
            vec![[0.0; L]; if self.with_gradient { coefficients.len() } else { 0 }];
        let span = if self.rows.columns < WIDE { TILE / L } else { WIDE_SPAN };
        let mut buffer = vec![[0.0; L]; span];
        for range in spans(range, span) {
            let predictors = &mut buffer[..range.len()];
            predict(self.rows, range.clone(), coefficients, predictors);
            running.add(self.link, range.clone(), predictors, self.with_gradient);
            if self.with_gradient {
                pull_back(self.rows, range, predictors, &mut in_coefficients);
            }
        }
        let (value, in_sd) = running.finish();
        Partial { value, in_sd, in_coefficients }
    }
}

impl<const L: usize> Partial<L> {
    fn plus(mut self, other: Self) -> Self {
        accumulate(&mut self.value, &other.value);
        accumulate(&mut self.in_sd, &other.in_sd);
        for (total, term) in self.in_coefficients.iter_mut().zip(&other.in_coefficients) {
            accumulate(total, term);
        }
        self
    }
}
