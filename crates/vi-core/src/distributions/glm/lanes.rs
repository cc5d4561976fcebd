//! The fused regression likelihood. SIMD runs across draws, so that a group's effect is one
//! contiguous load rather than a gather, and its gradient has no conflicting writes.

use std::ops::Range;

use vi_stats::simd::vectorized;

use super::design::Rows;
use crate::fused::for_each_task;
use crate::fused::tiles::{TILE, TileFn, spans, tiles_for};

/// One number for each of `L` draws.
pub(super) type Lanes<const L: usize> = [f64; L];

/// The fewest rows in a thread's task.
const SHORTEST_TASK: usize = 512;
/// The most tasks that one block of draws is cut into; each has a gradient of its own.
const MOST_TASKS: usize = 16;

#[inline(always)]
pub(super) fn predict<const L: usize>(
    rows: &Rows,
    range: Range<usize>,
    coefficients: &[Lanes<L>],
    predictors: &mut [Lanes<L>],
) {
    for (row, predictor) in range.zip(predictors) {
        let mut total = [rows.offsets[row]; L];
        for (&x, coefficient) in
            rows.dense[row * rows.columns..][..rows.columns].iter().zip(coefficients)
        {
            for lane in 0..L {
                total[lane] = x.mul_add(coefficient[lane], total[lane]);
            }
        }
        for &slot in &rows.slots[row * rows.groups..][..rows.groups] {
            let effect = &coefficients[slot as usize];
            for lane in 0..L {
                total[lane] += effect[lane];
            }
        }
        *predictor = total;
    }
}

#[inline(always)]
pub(super) fn pull_back<const L: usize>(
    rows: &Rows,
    range: Range<usize>,
    slopes: &[Lanes<L>],
    gradient: &mut [Lanes<L>],
) {
    for (row, &slope) in range.zip(slopes) {
        for (&x, total) in
            rows.dense[row * rows.columns..][..rows.columns].iter().zip(&mut *gradient)
        {
            let mut updated = *total;
            for lane in 0..L {
                updated[lane] = x.mul_add(slope[lane], updated[lane]);
            }
            *total = updated;
        }
        for &slot in &rows.slots[row * rows.groups..][..rows.groups] {
            accumulate(&mut gradient[slot as usize], &slope);
        }
    }
}

#[inline(always)]
fn accumulate<const L: usize>(total: &mut Lanes<L>, term: &Lanes<L>) {
    let mut updated = *total;
    for lane in 0..L {
        updated[lane] += term[lane];
    }
    *total = updated;
}

/// A regression's log likelihood, less its normaliser.
pub(super) struct Likelihood<'a> {
    pub rows: &'a Rows,
    pub response: &'a [f64],
    pub counts: Option<&'a [f64]>,
    /// Takes the response, the predictor and, if there are `sds`, the draw's sd.
    pub kernel: TileFn,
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
            2..=16 => self.in_blocks::<8>(),
            _ => self.in_blocks::<32>(),
        }
    }

    fn in_blocks<const L: usize>(&self) -> Totals {
        let Rows { count, width, .. } = *self.rows;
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

        let task_rows = count.div_ceil(MOST_TASKS).max(SHORTEST_TASK).max(4 * width);
        let ranges: Vec<Range<usize>> = spans(0..count, task_rows).collect();
        let mut partials: Vec<Option<Partial<L>>> =
            (0..blocks.len() * ranges.len()).map(|_| None).collect();
        let tasks = partials.iter_mut().enumerate().collect();
        for_each_task(
            tasks,
            2 * draws * count,
            |(task, partial): (usize, &mut Option<Partial<L>>)| {
                let (coefficients, sds) = &blocks[task / ranges.len()];
                let range = ranges[task % ranges.len()].clone();
                *partial = Some(vectorized(
                    #[inline(always)]
                    || self.over_rows(range, coefficients, sds),
                ));
            },
        );

        let mut totals = Totals {
            values: vec![0.0; draws],
            in_coefficients: vec![0.0; if self.with_gradient { draws * width } else { 0 }],
            in_sd: vec![0.0; draws],
        };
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

    #[inline(always)]
    fn over_rows<const L: usize>(
        &self,
        range: Range<usize>,
        coefficients: &[Lanes<L>],
        sds: &Lanes<L>,
    ) -> Partial<L> {
        let arity = if self.sds.is_some() { 3 } else { 2 };
        let (values, slopes, sd_slopes) = (arity, arity + 2, arity + 3);
        let mut tiles = tiles_for(arity);
        if self.sds.is_some() {
            tiles[2].0.as_chunks_mut().0.fill(*sds);
        }
        let in_coefficients =
            vec![[0.0; L]; if self.with_gradient { coefficients.len() } else { 0 }];
        let mut partial = Partial { value: [0.0; L], in_sd: [0.0; L], in_coefficients };
        for range in spans(range, TILE / L) {
            let length = range.len();
            for (lanes, &y) in
                tiles[0].0.as_chunks_mut::<L>().0.iter_mut().zip(&self.response[range.clone()])
            {
                *lanes = [y; L];
            }
            predict(self.rows, range.clone(), coefficients, tiles[1].0.as_chunks_mut().0);
            (self.kernel)(&mut tiles, length * L, self.with_gradient);
            if let Some(counts) = self.counts {
                let used = if self.with_gradient { tiles.len() } else { values + 1 };
                for result in (values..used).filter(|&result| result != values + 1) {
                    for (lanes, count) in tiles[result]
                        .0
                        .as_chunks_mut::<L>()
                        .0
                        .iter_mut()
                        .zip(&counts[range.clone()])
                    {
                        *lanes = lanes.map(|x| x * count);
                    }
                }
            }
            let rows_of = |result: usize| &tiles[result].0.as_chunks::<L>().0[..length];
            for term in rows_of(values) {
                accumulate(&mut partial.value, term);
            }
            if self.with_gradient {
                pull_back(self.rows, range, rows_of(slopes), &mut partial.in_coefficients);
                if self.sds.is_some() {
                    for term in rows_of(sd_slopes) {
                        accumulate(&mut partial.in_sd, term);
                    }
                }
            }
        }
        partial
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
