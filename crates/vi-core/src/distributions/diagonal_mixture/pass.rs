//! The mixture's density and gradient on plain numbers.

use vi_stats::simd::{sum, vectorized};
use vi_stats::special::{LN_SQRT_2PI, ln};

use crate::arrays::{Layout, Values};
use crate::fused::distances::{TOGETHER, WhitenedSquares};
use crate::fused::moments::add_moments;
use crate::fused::softmax::log_sum_exp_in_place;
use crate::fused::{fold_draws, for_each_task, ratio, take_front, weighted};
use crate::support::is_simplex;

pub(super) const ROWS_PER_TASK: usize = 64;
/// A row with a smaller share in a component adds nothing to its gradient that would not round away.
const NEGLIGIBLE: f64 = 1e-20;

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
            let ([means, inverses], mut total) = (self.component(draw, k), 0.0);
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
            for ((first, second), inverse) in in_means.iter_mut().zip(in_sds).zip(inverses) {
                *first *= inverse * inverse;
                *second = (*second * inverse * inverse - total) * inverse;
            }
            *in_weight = ratio(total, self.weights[self.layouts[0].range(draw, 0)][k]);
        });
        std::array::from_fn(|a| {
            fold_draws(
                std::mem::take(&mut gradients[a]),
                self.layouts[a].draws * self.layouts[a].size,
            )
        })
    }
}
