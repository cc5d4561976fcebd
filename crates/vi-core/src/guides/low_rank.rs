//! A Gaussian whose covariance is diagonal but for a few directions.

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::internal::Recipe;

use super::guide::{Guide, block, gaussian_entropy, gaussian_log_prob, recipe};
use crate::Error;
use crate::arrays::identity;
use crate::error::require_positive;
use crate::math::{cholesky, solve_lower};

/// A Gaussian with covariance D (I + BᵀB) D, where D is diagonal and B has a few rows. Its cost is
/// linear in the dimension.
///
/// The parameters are the means, ln D, and the rows of B.
#[derive(Clone, Copy, Debug)]
pub struct LowRank {
    rank: usize,
}

impl LowRank {
    /// With this many directions of extra variance.
    pub fn new(rank: usize) -> Self {
        Self { rank }
    }

    fn rank(&self, dimension: usize) -> usize {
        self.rank.min(dimension)
    }

    /// B.
    fn directions(&self, dimension: usize, parameters: &Tensor<1>) -> Tensor<2> {
        let rank = self.rank(dimension);
        parameters.clone().narrow(0, 2 * dimension, rank * dimension).reshape([rank, dimension])
    }

    /// The Cholesky factor of I + BBᵀ, whose determinant is that of I + BᵀB, and its log determinant.
    fn capacitance(directions: Tensor<2>) -> (Tensor<2>, Tensor<1>) {
        let identity = identity(directions.dims()[0]);
        let factor = cholesky(directions.clone().matmul(directions.transpose()) + identity.clone());
        (factor.clone(), (factor * identity).sum_dim(1).log().sum())
    }
}

impl Guide for LowRank {
    fn name(&self) -> String {
        format!("rank-{} plus diagonal", self.rank)
    }

    fn recipe(&self) -> Recipe {
        recipe("low-rank", &[self.rank as f64])
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        // B = 0 is a saddle.
        let directions = Rng::new(0).normals(self.rank(dimension) * dimension);
        let scale = 0.5 / (dimension as f64).sqrt();
        std::iter::repeat_n(0.0, 2 * dimension)
            .chain(directions.iter().map(|x| scale * x))
            .collect()
    }

    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        rng.normals(dimension + self.rank(dimension))
    }

    fn has_symmetric_noise(&self) -> bool {
        true
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let shared = noise.clone().narrow(1, dimension, self.rank(dimension));
        let mixed =
            noise.narrow(1, 0, dimension) + shared.matmul(self.directions(dimension, &parameters));
        block(&parameters, 0, dimension) + block(&parameters, 1, dimension).exp() * mixed
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        // Woodbury: (I + BᵀB)⁻¹ = I - Bᵀ (I + BBᵀ)⁻¹ B.
        let (log_scales, directions) =
            (block(&parameters, 1, dimension), self.directions(dimension, &parameters));
        let scaled = (points - block(&parameters, 0, dimension)) / log_scales.clone().exp();
        let (factor, log_determinant) = Self::capacitance(directions.clone());
        let explained =
            solve_lower(factor, directions.matmul(scaled.clone().transpose())).transpose();
        gaussian_log_prob(scaled, log_scales) + explained.square().sum_dim(1) * 0.5
            - log_determinant.unsqueeze()
    }

    fn entropy(&self, dimension: usize, parameters: Tensor<1>) -> Option<Tensor<1>> {
        let (_, log_determinant) = Self::capacitance(self.directions(dimension, &parameters));
        Some(gaussian_entropy(block(&parameters, 1, dimension)) + log_determinant)
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("rank", self.rank as f64)
    }
}
