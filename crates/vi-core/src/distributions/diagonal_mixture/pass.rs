//! The mixture's density and gradient on plain numbers.

use vi_stats::simd::{add_scaled, sum, vectorized};
use vi_stats::special::{LN_SQRT_2PI, ln};

use crate::arrays::{Layout, Values};
use crate::fused::distances::{TOGETHER, WhitenedSquares};
use crate::fused::mixture_sums::{BLOCK_ROWS, Block, Components, NEGLIGIBLE};
use crate::fused::moments::add_moments;
use crate::fused::softmax::log_sum_exp_in_place;
use crate::fused::tiles::spans;
use crate::fused::{fold_draws, for_each_task, ratio, take_front, weighted};
use crate::support::is_simplex;

pub(super) const ROWS_PER_TASK: usize = 64;
/// A sum is cut into about this many tasks, each with a gradient of its own.
const TASKS: usize = 8;
/// The draws that share each rearranged block of rows.
const DRAWS_PER_TASK: usize = 8;

/// The arguments as plain numbers.
pub(super) struct Pass {
    layouts: [Layout; 4],
    pub draws: usize,
    pub items: usize,
    pub components: usize,
    length: usize,
    weights: Values,
    means: Values,
    /// Of the sds.
    inverses: Vec<f64>,
    /// Each draw's weighted log densities at the components' means.
    peaks: Vec<f64>,
    points: Values,
}

impl Pass {
    /// The arguments are the weights, means, sds and points; a parameter's layout has one item.
    pub fn new(
        layouts: [Layout; 4],
        (draws, items): (usize, usize),
        [weights, means, sds, points]: [Values; 4],
    ) -> Self {
        let (components, length) = (layouts[0].size, layouts[3].size);
        let (mut inverses, mut logs) = (sds.to_vec(), sds.to_vec());
        vectorized(
            #[inline(always)]
            || {
                for (inverse, log) in inverses.iter_mut().zip(&mut logs) {
                    (*inverse, *log) =
                        (1.0 / *inverse, if *log > 0.0 { ln(*log) } else { f64::NAN });
                }
            },
        );
        let mut peaks = Vec::new();
        for draw in 0..draws {
            let weights = &weights[layouts[0].range(draw, 0)];
            let constant = if is_simplex(weights) { length as f64 * LN_SQRT_2PI } else { f64::NAN };
            let logs = logs[layouts[2].range(draw, 0)].chunks_exact(length);
            peaks.extend(
                weights.iter().zip(logs).map(|(weight, logs)| weight.ln() - sum(logs) - constant),
            );
        }
        Self { layouts, draws, items, components, length, weights, means, inverses, peaks, points }
    }

    /// A draw's points, and the distance from one to the next, which is 0 if one repeats.
    fn points(&self, draw: usize) -> (&[f64], usize) {
        let layout = &self.layouts[3];
        (
            &self.points[layout.range(draw, 0).start..],
            if layout.items == 1 { 0 } else { self.length },
        )
    }

    /// The means, and the inverse sds.
    #[inline(always)]
    fn component(&self, draw: usize, k: usize) -> [&[f64]; 2] {
        let start = |argument: usize| self.layouts[argument].range(draw, 0).start + k * self.length;
        [&self.means[start(1)..][..self.length], &self.inverses[start(2)..][..self.length]]
    }

    fn work(&self) -> usize {
        self.draws * self.items * self.components * (2 + self.length / 8)
    }

    /// The log densities, and if asked each component's share of each, as
    /// `[draws, blocks of rows, components, rows]`.
    pub fn forward(&self, with_shares: bool) -> (Vec<f64>, Vec<f64>) {
        let mut densities = vec![0.0; self.draws * self.items];
        let mut shares = vec![0.0; usize::from(with_shares) * densities.len() * self.components];
        let (mut tasks, mut unassigned) = (Vec::new(), shares.as_mut_slice());
        for (draw, densities) in densities.chunks_mut(self.items.max(1)).enumerate() {
            for (block, densities) in densities.chunks_mut(ROWS_PER_TASK).enumerate() {
                let shares = take_front(&mut unassigned, densities.len() * self.components);
                tasks.push((draw, block * ROWS_PER_TASK, densities, shares));
            }
        }
        for_each_task(tasks, self.work(), |(draw, first, densities, shares)| {
            let mut terms = vec![0.0; densities.len() * self.components];
            self.fill_terms(draw, first, &mut terms);
            densities.copy_from_slice(&log_sum_exp_in_place(
                &mut terms,
                self.components,
                densities.len(),
            ));
            shares.copy_from_slice(&terms[..shares.len()]);
        });
        (densities, shares)
    }

    /// Each component's weighted log density, `[components, rows]`, for the rows from `first` on.
    fn fill_terms(&self, draw: usize, first: usize, terms: &mut [f64]) {
        let means = &self.means[self.layouts[1].range(draw, 0)];
        let inverses = &self.inverses[self.layouts[2].range(draw, 0)];
        let peaks = &self.peaks[draw * self.components..][..self.components];
        let mut squares = vec![[0.0; TOGETHER]; self.components];
        let ((points, stride), rows) = (self.points(draw), terms.len() / self.components);
        for group in (0..rows).step_by(TOGETHER) {
            let row = |lane: usize| first + (group + lane).min(rows - 1);
            let points = std::array::from_fn(|lane| &points[row(lane) * stride..][..self.length]);
            WhitenedSquares { points, means, inverses, squares: &mut squares }.fill();
            for (k, (peak, squares)) in peaks.iter().zip(&squares).enumerate() {
                let (found, terms) = (
                    squares.map(|square| peak - 0.5 * square),
                    &mut terms[k * rows..][group..rows],
                );
                match terms.first_chunk_mut() {
                    Some(terms) => *terms = found,
                    None => terms.copy_from_slice(&found[..rows - group]),
                }
            }
        }
    }

    /// Each draw's summed log density of points that all share, and if asked its gradients in the
    /// weights, means and sds.
    pub fn summed(&self, with_gradient: bool) -> (Vec<f64>, [Vec<f64>; 3]) {
        let (components, table) = (self.components, self.components * self.length);
        let groups = Vec::from_iter(spans(0..self.draws, DRAWS_PER_TASK));
        let span =
            self.items.div_ceil(TASKS.div_ceil(groups.len().max(1))).next_multiple_of(BLOCK_ROWS);
        // For each span of rows and each draw: its value, and then its moments.
        let width = 1 + if with_gradient { components + 2 * table } else { 0 };
        let mut sums = vec![0.0; self.items.div_ceil(span) * self.draws * width];
        let (mut tasks, mut unassigned) = (Vec::new(), sums.as_mut_slice());
        for rows in spans(0..self.items, span) {
            for draws in &groups {
                tasks.push((
                    rows.clone(),
                    draws.clone(),
                    take_front(&mut unassigned, draws.len() * width),
                ));
            }
        }
        for_each_task(tasks, self.work(), |(rows, draws, sums)| {
            let mut block = Block::default();
            for rows in spans(rows, BLOCK_ROWS) {
                block.load(
                    &self.points[rows.start * self.length..rows.end * self.length],
                    self.length,
                );
                for (draw, sums) in draws.clone().zip(sums.chunks_exact_mut(width)) {
                    let own = Components {
                        peaks: &self.peaks[draw * components..][..components],
                        means: &self.means[self.layouts[1].range(draw, 0)],
                        inverses: &self.inverses[self.layouts[2].range(draw, 0)],
                    };
                    let (total, moments) = sums.split_at_mut(1);
                    let moments =
                        moments.split_at_mut_checked(components).map(|(weights, rest)| {
                            let (firsts, seconds) = rest.split_at_mut(table);
                            [weights, firsts, seconds]
                        });
                    total[0] += block.add(own, moments);
                }
            }
        });
        let (first, later) = sums.split_at_mut(self.draws * width);
        later.chunks(first.len().max(1)).for_each(|more| add_scaled(first, 1.0, more));
        let (mut totals, mut gradients) = (Vec::new(), <[Vec<f64>; 3]>::default());
        for mut own in first.chunks_exact_mut(width) {
            totals.push(take_front(&mut own, 1)[0]);
            for (gradient, size) in gradients.iter_mut().zip([components, table, table]) {
                gradient.extend_from_slice(take_front(&mut own, size));
            }
        }
        let [in_weights, in_means, in_sds] = &mut gradients;
        let moments =
            in_means.chunks_exact_mut(self.length).zip(in_sds.chunks_exact_mut(self.length));
        for (cell, (in_weight, moments)) in in_weights.iter_mut().zip(moments).enumerate() {
            self.moments_to_slopes(cell, in_weight, moments.into());
        }
        (totals, gradients)
    }

    /// Turns the summed shares and the moments of one draw's one component into its gradients.
    fn moments_to_slopes(&self, cell: usize, total: &mut f64, [firsts, seconds]: [&mut [f64]; 2]) {
        let (draw, k) = (cell / self.components, cell % self.components);
        for ((first, second), inverse) in
            firsts.iter_mut().zip(seconds).zip(self.component(draw, k)[1])
        {
            *first *= inverse * inverse;
            *second = (*second * inverse * inverse - *total) * inverse;
        }
        *total = ratio(*total, self.weights[self.layouts[0].range(draw, 0)][k]);
    }

    /// The gradients in the weights, means and sds.
    pub fn backward(&self, shares: &[f64], upstream: &[f64]) -> [Vec<f64>; 3] {
        let cells = self.draws * self.components;
        let mut gradients = [1, self.length, self.length].map(|width| vec![0.0; cells * width]);
        let [in_weights, in_means, in_sds] = &mut gradients;
        let moments =
            in_means.chunks_exact_mut(self.length).zip(in_sds.chunks_exact_mut(self.length));
        let tasks = in_weights.iter_mut().zip(moments).enumerate().collect();
        for_each_task(tasks, self.work(), |(cell, (in_weight, (in_means, in_sds)))| {
            let (draw, k) = (cell / self.components, cell % self.components);
            let ([means, _], mut total) = (self.component(draw, k), 0.0);
            let ((points, stride), mut members) = (self.points(draw), [(0, 0.0); ROWS_PER_TASK]);
            let upstream = upstream[draw * self.items..][..self.items].chunks(ROWS_PER_TASK);
            for (first, upstream) in (0..).step_by(ROWS_PER_TASK).zip(upstream) {
                let shares =
                    &shares[(draw * self.items + first) * self.components + k * upstream.len()..];
                let (mut weights, mut count) = ([0.0; ROWS_PER_TASK], 0);
                vectorized(
                    #[inline(always)]
                    || {
                        for (weight, (&share, &slope)) in
                            weights.iter_mut().zip(shares.iter().zip(upstream))
                        {
                            *weight = weighted(if share < NEGLIGIBLE { 0.0 } else { slope }, share);
                        }
                        total += sum(&weights);
                    },
                );
                // Listed without a branch, which could not be predicted.
                for (item, &weight) in (first..).zip(&weights[..upstream.len()]) {
                    members[count % ROWS_PER_TASK] = (item * stride, weight);
                    count += usize::from(weight.to_bits() << 1 != 0);
                }
                add_moments(points, &members[..count], means, [in_means, in_sds]);
            }
            *in_weight = total;
            self.moments_to_slopes(cell, in_weight, [in_means, in_sds]);
        });
        std::array::from_fn(|a| {
            fold_draws(
                std::mem::take(&mut gradients[a]),
                self.layouts[a].draws * self.layouts[a].size,
            )
        })
    }
}
