//! A Gaussian with any covariance.

use burn::tensor::Tensor;
use vi_stats::internal::Recipe;

use super::Gaussian;
use super::guide::{Guide, block, gaussian_entropy, gaussian_log_prob, recipe};
use crate::arrays::identity;
use crate::math::solve_lower;
use crate::triangle::Triangle;

/// A Gaussian with any covariance; its cost grows with the square of the dimension.
///
/// The covariance is LLᵀ with L = diag(exp ω) U and U unit lower triangular. The parameters are the
/// means, ω, and √dimension times the entries below U's diagonal, row by row; that scaling keeps a
/// row's noise from growing with its length when every parameter takes steps of one size.
#[derive(Clone, Copy, Debug, Default)]
pub struct FullRank;

/// U.
fn unit_triangle(order: usize, parameters: &Tensor<1>) -> Tensor<2> {
    let identity = identity(order);
    if order == 1 {
        return identity;
    }
    let triangle = Triangle { order, with_diagonal: false };
    let below = parameters.clone().narrow(0, 2 * order, triangle.entries()) / (order as f64).sqrt();
    triangle.unpack(below.unsqueeze()).reshape([order, order]) + identity
}

/// Those of the member that is `gaussian`.
pub(super) fn parameters_of(gaussian: &Gaussian) -> Vec<f64> {
    let order = gaussian.dimension();
    let columns = gaussian.push_forward(&vi_math::dense::identity(order));
    let (entry, root) = (|i: usize, j: usize| columns[j * order + i], (order as f64).sqrt());
    let below = (0..order).flat_map(|i| (0..i).map(move |j| root * entry(i, j) / entry(i, i)));
    gaussian
        .shift
        .iter()
        .copied()
        .chain((0..order).map(|i| entry(i, i).ln()))
        .chain(below)
        .collect()
}

/// L⁻¹ (point - mean) of each point.
pub(super) fn whiten(dimension: usize, parameters: &Tensor<1>, points: Tensor<2>) -> Tensor<2> {
    let scaled = (points - block(parameters, 0, dimension)) / block(parameters, 1, dimension).exp();
    solve_lower(unit_triangle(dimension, parameters), scaled.transpose()).transpose()
}

impl Guide for FullRank {
    fn name(&self) -> String {
        "full-rank".into()
    }

    fn recipe(&self) -> Recipe {
        recipe("full-rank", &[])
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        vec![0.0; dimension * (dimension + 3) / 2]
    }

    fn has_symmetric_noise(&self) -> bool {
        true
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let correlated = noise.matmul(unit_triangle(dimension, &parameters).transpose());
        block(&parameters, 0, dimension) + block(&parameters, 1, dimension).exp() * correlated
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        gaussian_log_prob(whiten(dimension, &parameters, points), block(&parameters, 1, dimension))
    }

    fn entropy(&self, dimension: usize, parameters: Tensor<1>) -> Option<Tensor<1>> {
        Some(gaussian_entropy(block(&parameters, 1, dimension)))
    }

    fn is_affine_invariant(&self) -> bool {
        true
    }
}
