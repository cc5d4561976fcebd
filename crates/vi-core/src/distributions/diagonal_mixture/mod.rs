//! A mixture of Gaussians with diagonal covariances, fused from its parameters to each row's density.

mod pass;

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::special::LN_SQRT_2PI;

use pass::{Pass, ROWS_PER_TASK};

use super::mixture::mixed;
use super::sampling::{draw_index, sample_items};
use super::{Distribution, Vector};
use crate::arrays::{Layout, common_extent};
use crate::composed::fixed;
use crate::composed::sums::{in_blocks, row_sums};
use crate::device::{is_recording, is_remote};
use crate::fused::elementwise::chain;
use crate::fused::{Reduction, fold_draws, node};
use crate::support::require_event_shape;
use crate::trace::{self, Obstacle, Pullback};
use crate::{Batch, Problem, Support};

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

    /// The summed log density of the one draw of a trace, as a step of its program.
    fn call(&self, value: &Batch, items: usize) -> Batch {
        let (components, length) = (self.weights.last_axis(), self.means.last_axis());
        let (table, points) = (components * length, value.values());
        let kernel = move |inputs: Vec<f64>, with_gradient| -> (Vec<f64>, Pullback) {
            let (sizes, rows) =
                ([components, table, table], inputs.chunks_exact(components + 2 * table));
            let (draws, firsts) = (rows.len(), [0, components, components + table]);
            let [weights, means, sds] = [0, 1, 2].map(|a| {
                let parts = Vec::from_iter(rows.clone().map(|row| &row[firsts[a]..][..sizes[a]]));
                Batch::from(parts.concat()).values()
            });
            let [a, b, c] = sizes.map(|size| Layout { name: "", draws, items: 1, size });
            let layouts = [a, b, c, Layout { name: "", draws: 1, items, size: length }];
            let pass = Pass::new(layouts, (draws, items), [weights, means, sds, points.clone()]);
            let (totals, parts) = pass.summed(with_gradient);
            let mut gradients = Vec::with_capacity(inputs.len());
            for draw in 0..if with_gradient { draws } else { 0 } {
                parts
                    .iter()
                    .zip(sizes)
                    .for_each(|(part, size)| gradients.extend(&part[draw * size..][..size]));
            }
            (totals, Box::new(|upstream| chain(gradients, upstream)))
        };
        let nanoseconds = items * components * (4 + length / 4);
        trace::call(&[&self.weights, &self.means, &self.sds], [1, 1], nanoseconds, kernel)
    }

    /// The summed log density of points that all draws share, on the host.
    fn summed(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let (pass, inputs) = (self.pass(value)?, [&self.weights, &self.means, &self.sds]);
        let (totals, gradients) = pass.summed(inputs.iter().any(|input| input.is_tracked()));
        let mut lengths = inputs.map(|input| input.shape().iter().product()).into_iter();
        let pullback = move |upstream: &[f64]| {
            gradients.map(|own| fold_draws(chain(own, upstream), lengths.next().unwrap_or(0)))
        };
        Ok(node(inputs, totals, &[pass.draws, 1], pullback).into_tensor())
    }

    fn pass(&self, value: &Batch) -> Result<Pass, Problem> {
        let (layouts, extent) = self.extent(value)?;
        Ok(Pass::new(
            layouts,
            extent,
            [&self.weights, &self.means, &self.sds, value].map(Batch::values),
        ))
    }

    /// None unless a GPU's kernel applies.
    #[cfg(feature = "wgpu")]
    fn on_gpu(&self, value: &Batch, reduction: Reduction) -> Result<Option<Tensor<2>>, Problem> {
        use super::on_gpu::{density, mixture};

        let (_, (draws, items)) = self.extent(value)?;
        let is_data = value.draws() == 1 && !value.is_tracked() && draws * items > 0;
        let parameters = [&self.weights, &self.means, &self.sds];
        let fused = || mixture(density::<super::Normal, 2>, parameters, (value, items), reduction);
        Ok((crate::device::has_kernels() && is_data).then(fused))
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
        Ok(mixed(densities, self.weights.vectors()?, Reduction::Each))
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
        #[cfg(feature = "wgpu")]
        if let Some(densities) = self.on_gpu(value, Reduction::Each)? {
            return Ok(densities);
        }
        if is_remote() || value.is_tracked() {
            trace::abandon(Obstacle::Operation("DiagonalMixture::log_prob".into()));
            self.extent(value)?;
            return self.composed(value);
        }
        let (pass, inputs) = (self.pass(value)?, [&self.weights, &self.means, &self.sds]);
        let (densities, shares) = pass.forward(inputs.iter().any(|input| input.is_tracked()));
        let shape = [pass.draws, pass.items];
        Ok(node(inputs, densities, &shape, move |upstream| pass.backward(&shares, upstream))
            .into_tensor())
    }

    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        if is_recording()
            && value.flex().is_some()
            && let (_, (1, items @ 1..)) = self.extent(value)?
        {
            return Ok(self.call(value, items).into_tensor());
        }
        #[cfg(feature = "wgpu")]
        if let Some(densities) = self.on_gpu(value, Reduction::Sum)? {
            return Ok(densities);
        }
        if !is_remote() && !value.is_tracked() && value.draws() == 1 && self.extent(value)?.1.1 > 0
        {
            return self.summed(value);
        }
        Ok(row_sums(self.log_prob(value)?))
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        let size = self.layouts()?[1].size;
        let [means, sds] =
            [&self.means, &self.sds].map(|x| x.clone().with_shape(&[x.draws(), size]));
        let parameters = [("weights", &self.weights, 1), ("means", &means, 1), ("sds", &sds, 1)];
        sample_items(&parameters, (draws, items), |item, out| {
            let length = self.means.last_axis();
            let first = length * draw_index(item[0], rng);
            out.extend((first..first + length).map(|at| item[1][at] + item[2][at] * rng.normal()));
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Simplex(self.weights.last_axis()).require_parameter("weights", &self.weights)?;
        Support::Real.require_parameter("means", &self.means)?;
        Support::Positive.require_parameter("sds", &self.sds)
    }
}
