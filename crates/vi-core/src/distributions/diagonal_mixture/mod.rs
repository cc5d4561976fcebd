//! A mixture of Gaussians with diagonal covariances, fused from its parameters to each row's density.

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::simd::{sum, vectorized};
use vi_stats::special::{LN_SQRT_2PI, ln};

use super::mixture::mixed;
use super::scalar::ratio;
use super::{Distribution, Vector, draw_index};
use crate::arrays::{Layout, Values, common_extent};
use crate::composed::fixed;
use crate::composed::sums::in_blocks;
use crate::device::is_remote;
use crate::fused::distances::{TOGETHER, WhitenedSquares};
use crate::fused::moments::add_moments;
use crate::fused::softmax::log_sum_exp_in_place;
use crate::fused::{fold_draws, for_each_task, node, weighted};
use crate::support::{is_simplex, require_event_shape};
use crate::{Batch, Problem, Support};

const ROWS_PER_TASK: usize = 64;
/// A row with a smaller share in a component adds nothing to its gradient that would not round away.
const NEGLIGIBLE: f64 = 1e-20;

/// A mixture of k Gaussians over vectors, each with independent coordinates.
///
/// ```
/// use vi_core::prelude::*;
///
/// let mixture = DiagonalMixture::new([0.3, 0.7], [[-2.0], [2.0]], [[1.0], [1.0]]);
/// let density: f64 = mixture.log_prob(&[[0.0]].into())?.exp().into_scalar();
/// assert!((density - 0.053991).abs() < 1e-6);
/// # Ok::<(), vi_core::Problem>(())
/// ```
#[derive(Clone, Debug)]
pub struct DiagonalMixture {
    weights: Batch,
    means: Batch,
    sds: Batch,
}

impl DiagonalMixture {
    /// `weights` is `[draws, k]` and sums to 1; `means` and `sds` are `[draws, k, length]`.
    pub fn new(weights: impl Into<Batch>, means: impl Into<Batch>, sds: impl Into<Batch>) -> Self {
        Self { weights: weights.into(), means: means.into(), sds: sds.into() }
    }

    /// The probability of each component given each item of `value`, `[draws, items, k]`, without
    /// gradients.
    pub fn responsibilities(&self, value: &Batch) -> Result<Tensor<3>, Problem> {
        let pass = self.pass(value)?;
        let shape = [pass.draws, pass.items, pass.components];
        let (by_block, mut shares) = (pass.forward(true).1, Vec::new());
        let draws = by_block.chunks((pass.items * pass.components).max(1));
        for block in draws.flat_map(|draw| draw.chunks(ROWS_PER_TASK * pass.components)) {
            let rows = block.len() / pass.components;
            (0..rows).for_each(|row| shares.extend(block[row..].iter().step_by(rows)));
        }
        Ok(Batch::from_host(shares, &shape).into_tensor())
    }

    fn layouts(&self) -> Result<[Layout; 3], Problem> {
        let weights = self.weights.layout("weights", 1)?;
        let (means, sds) = (self.means.layout("means", 1)?, self.sds.layout("sds", 1)?);
        if weights.items != 1
            || [means.items, sds.items] != [weights.size; 2]
            || means.size != sds.size
        {
            let [weights, means, sds] =
                [&self.weights, &self.means, &self.sds].map(|x| &x.shape()[1..]);
            return Err(Problem::Shape(format!(
                "weights, means and sds have the shapes {weights:?}, {means:?} and {sds:?}; give \
                 them [k], [k, length] and [k, length]"
            )));
        }
        Ok([weights, means, sds].map(|layout| Layout {
            items: 1,
            size: layout.items * layout.size,
            ..layout
        }))
    }

    /// The layouts of the parameters and the value, and their draws and items.
    fn extent(&self, value: &Batch) -> Result<([Layout; 4], (usize, usize)), Problem> {
        let [weights, means, sds] = self.layouts()?;
        require_event_shape("the value", value, &[self.means.last_axis()])?;
        let layouts = [weights, means, sds, value.layout("the value", 1)?];
        Ok((layouts, common_extent(&layouts)?))
    }

    fn pass(&self, value: &Batch) -> Result<Pass, Problem> {
        let (layouts, (draws, items)) = self.extent(value)?;
        let (weights, sds) = (self.weights.values(), self.sds.values());
        let (components, length) = (self.weights.last_axis(), self.means.last_axis());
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
        let (means, points) = (self.means.values(), value.values());
        Ok(Pass {
            layouts,
            draws,
            items,
            components,
            length,
            weights,
            means,
            inverses,
            peaks,
            points,
        })
    }

    /// The squares are expanded into products of matrices, about the centre of the means.
    fn composed(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let (means, sds) = (self.means.vectors()?, self.sds.vectors()?);
        let centre = fixed(&means).mean_dim(1);
        let (points, means) = (value.vectors()? - centre.clone(), means - centre);
        let precisions = sds.clone().square().recip();
        let pulls = means.clone() * precisions.clone();
        let peaks = (means * pulls.clone() * -0.5 - sds.log() - LN_SQRT_2PI).sum_dim(2).transpose();
        let densities = in_blocks(points, 1, |points| {
            points.clone().matmul(pulls.clone().transpose())
                - points.square().matmul(precisions.clone().transpose()) * 0.5
                + peaks.clone()
        });
        Ok(mixed(densities, self.weights.vectors()?))
    }
}

/// The arguments as plain numbers.
struct Pass {
    layouts: [Layout; 4],
    draws: usize,
    items: usize,
    components: usize,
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
    fn forward(&self, with_shares: bool) -> (Vec<f64>, Vec<f64>) {
        let mut densities = vec![0.0; self.draws * self.items];
        let mut shares = vec![0.0; usize::from(with_shares) * densities.len() * self.components];
        let (mut tasks, mut unassigned) = (Vec::new(), shares.as_mut_slice());
        for (draw, densities) in densities.chunks_mut(self.items.max(1)).enumerate() {
            for (block, densities) in densities.chunks_mut(ROWS_PER_TASK).enumerate() {
                let shares =
                    crate::fused::take_front(&mut unassigned, densities.len() * self.components);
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
    fn backward(&self, shares: &[f64], upstream: &[f64]) -> [Vec<f64>; 3] {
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
                for (weight, (&share, &slope)) in
                    weights.iter_mut().zip(shares.iter().zip(upstream))
                {
                    *weight = if share < NEGLIGIBLE { 0.0 } else { weighted(slope, share) };
                }
                total += sum(&weights);
                // Listed without a branch, which could not be predicted.
                for (item, &weight) in (first..).zip(&weights[..upstream.len()]) {
                    members[count] = (item * stride, weight);
                    count += usize::from(weight != 0.0);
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

impl Distribution for DiagonalMixture {
    type Event = Vector;

    fn support(&self) -> Support {
        Support::RealVector(self.means.last_axis())
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        self.layouts().map(|_| Vec::new())
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        if is_remote() || value.is_tracked() {
            crate::trace::abandon();
            self.extent(value)?;
            return self.composed(value);
        }
        let (pass, inputs) = (self.pass(value)?, [&self.weights, &self.means, &self.sds]);
        let (densities, shares) = pass.forward(inputs.iter().any(|input| input.is_tracked()));
        let shape = [pass.draws, pass.items];
        Ok(node(inputs, densities, &shape, move |upstream| pass.backward(&shares, upstream))
            .into_tensor())
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        let [of_weights, of_means, of_sds] = self.layouts()?;
        common_extent(&[
            of_weights,
            of_means,
            of_sds,
            Layout { name: "the sample", draws, items, size: 1 },
        ])?;
        let [weights, means, sds] = [&self.weights, &self.means, &self.sds].map(Batch::values);
        let (length, mut values) = (self.means.last_axis(), Vec::new());
        for draw in (0..draws * items).map(|at| at / items) {
            let first = length * draw_index(&weights[of_weights.range(draw, 0)], rng);
            let (means, sds) = (&means[of_means.range(draw, 0)], &sds[of_sds.range(draw, 0)]);
            values.extend((first..first + length).map(|at| means[at] + sds[at] * rng.normal()));
        }
        Ok(values)
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Simplex(self.weights.last_axis()).require_parameter("weights", &self.weights)?;
        Support::Real.require_parameter("means", &self.means)?;
        Support::Positive.require_parameter("sds", &self.sds)
    }
}
