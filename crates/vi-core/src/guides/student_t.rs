//! A guide with heavy tails.

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::internal::Recipe;
use vi_stats::special::{digamma_difference, ln_rising};

use super::full_rank::{FullRank, whiten};
use super::guide::{Guide, block, recipe};
use crate::Error;
use crate::distributions::draw_gamma;
use crate::error::require_positive;

/// A multivariate Student-t with any scale matrix and fixed degrees of freedom. Its tails make it a
/// safer proposal for importance sampling than a Gaussian. The parameters are [`FullRank`]'s.
#[derive(Clone, Copy, Debug)]
pub struct MultivariateT {
    df: f64,
}

impl MultivariateT {
    /// With `df` degrees of freedom.
    pub fn new(df: f64) -> Self {
        Self { df }
    }

    /// The standard member's log density at its centre.
    pub(crate) fn log_peak(&self, dimension: usize) -> f64 {
        let half = 0.5 * dimension as f64;
        ln_rising(0.5 * self.df, half) - half * (self.df * std::f64::consts::PI).ln()
    }

    /// A random factor that makes a standard normal vector a draw of the standard member.
    pub(crate) fn stretch(&self, rng: &mut Rng) -> f64 {
        (0.5 * self.df / draw_gamma(0.5 * self.df, rng)).sqrt()
    }

    /// The standard member's density is its peak over (1 + ‖x‖² / df) to this power.
    pub(crate) fn power(&self, dimension: usize) -> f64 {
        0.5 * (self.df + dimension as f64)
    }
}

impl Guide for MultivariateT {
    fn name(&self) -> String {
        format!("Student-t({})", self.df)
    }

    fn recipe(&self) -> Recipe {
        recipe("student-t", &[self.df])
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        FullRank.initial(dimension)
    }

    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        let stretch = self.stretch(rng);
        (0..dimension).map(|_| stretch * rng.normal()).collect()
    }

    fn has_symmetric_noise(&self) -> bool {
        true
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        FullRank.draw(dimension, parameters, noise)
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        let fall = (whiten(dimension, &parameters, points).square().sum_dim(1) / self.df).log1p();
        fall * -self.power(dimension) - block(&parameters, 1, dimension).sum_dim(1)
            + self.log_peak(dimension)
    }

    fn entropy(&self, dimension: usize, parameters: Tensor<1>) -> Option<Tensor<1>> {
        let mean_fall =
            self.power(dimension) * digamma_difference(0.5 * self.df, 0.5 * dimension as f64);
        Some(block(&parameters, 1, dimension).sum() + (mean_fall - self.log_peak(dimension)))
    }

    fn is_affine_invariant(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("df", self.df)
    }
}
