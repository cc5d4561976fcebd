//! A mixture of Gaussians.

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::internal::Recipe;

use super::Gaussian;
use super::full_rank::{FullRank, parameters_of};
use super::guide::{Guide, block, recipe};
use crate::Error;
use crate::composed::{fixed, flag};
use crate::error::require_positive;
use crate::math::{At, join, logsumexp};

/// Components that share a mode start this many of its sds apart, in all.
const FIRST_SPREAD: f64 = 0.7;
/// No component starts with less than e to the minus this of the greatest one's weight.
const LIGHTEST: f64 = 5.0;

/// A mixture of full-rank Gaussians, which start at the posterior's modes.
///
/// The parameters are the logits of the weights, and then for each component a fixed shift and sds,
/// and a [`FullRank`] member in those coordinates. So one step size suits modes of any width.
#[derive(Clone, Copy, Debug)]
pub struct GaussianMixture {
    components: usize,
}

impl GaussianMixture {
    /// With this many components.
    pub fn new(components: usize) -> Self {
        Self { components }
    }

    /// `[1, components]`.
    fn log_weights(&self, parameters: &Tensor<1>) -> Tensor<2> {
        let logits = block(parameters, 0, self.components);
        logits.clone() - logsumexp(logits, 1)
    }

    /// Each one's shift, sds and own parameters.
    fn parts(
        &self,
        dimension: usize,
        all: &Tensor<1>,
    ) -> impl Iterator<Item = (Tensor<2>, Tensor<2>, Tensor<1>)> {
        let (first, each) = (self.components, (all.dims()[0] - self.components) / self.components);
        (0..self.components).map(move |k| {
            let place = fixed(all).narrow(0, first + k * each, 2 * dimension);
            let own = all.clone().narrow(0, first + k * each + 2 * dimension, each - 2 * dimension);
            (block(&place, 0, dimension), block(&place, 1, dimension), own)
        })
    }

    /// 1 for the component that each row's first number picks, `[draws, components]`.
    fn chosen(&self, parameters: &Tensor<1>, noise: &Tensor<2>) -> Tensor<2> {
        let weights = fixed(&self.log_weights(parameters)).exp();
        let starts = weights.clone().cumsum(1) - weights;
        let reached = flag(&(noise.at(0) - starts), |gap| gap.greater_equal_elem(0.0), 1.0);
        let never = reached.at(0).zeros_like();
        reached.clone() - join([reached, never]).at(1..)
    }
}

impl Guide for GaussianMixture {
    fn name(&self) -> String {
        format!("mixture of {}", self.components)
    }

    fn recipe(&self) -> Recipe {
        recipe("mixture", &[self.components as f64])
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        self.initial_at(dimension, &[(Gaussian::standard(dimension), 0.0)])
    }

    fn seeks_modes(&self) -> bool {
        true
    }

    fn initial_at(&self, dimension: usize, modes: &[(Gaussian, f64)]) -> Vec<f64> {
        let (mut logits, mut parts, mut rng) = (Vec::new(), Vec::new(), Rng::new(0));
        for k in 0..self.components {
            let (gaussian, log_mass) = &modes[k % modes.len()];
            let sharing = (self.components - k % modes.len()).div_ceil(modes.len());
            logits.push((log_mass - modes[0].1).max(-LIGHTEST) - (sharing as f64).ln());
            let spread = if sharing > 1 { FIRST_SPREAD / (dimension as f64).sqrt() } else { 0.0 };
            let offset = Vec::from_iter((0..dimension).map(|_| spread * rng.normal()));
            let place = Gaussian::diagonal(gaussian.shift.clone(), gaussian.sds());
            let moved = Gaussian { shift: gaussian.apply(&offset), ..gaussian.clone() };
            parts.extend(
                [place.shift.clone(), place.sds(), parameters_of(&moved.within(&place))].concat(),
            );
        }
        [logits, parts].concat()
    }

    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        [vec![rng.uniform()], rng.normals(dimension)].concat()
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let (chosen, normals) = (self.chosen(&parameters, &noise), noise.at(1..));
        let parts = self.parts(dimension, &parameters).enumerate();
        parts.fold(normals.zeros_like(), |all, (k, (shift, sds, own))| {
            all + (shift + sds * FullRank.draw(dimension, own, normals.clone())) * chosen.at(k)
        })
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        let each = self.parts(dimension, &parameters).map(|(shift, sds, own)| {
            FullRank.log_prob(dimension, own, (points.clone() - shift) / sds.clone())
                - sds.log().sum_dim(1)
        });
        logsumexp(join(each) + self.log_weights(&parameters), 1)
    }

    fn log_choice(&self, _: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Option<Tensor<2>> {
        Some((self.chosen(&parameters, &noise) * self.log_weights(&parameters)).sum_dim(1))
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("components", self.components as f64)
    }
}
