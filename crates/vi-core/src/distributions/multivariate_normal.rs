//! The multivariate normal distribution.

use burn::tensor::Tensor;
use faer::MatMut;
use vi_stats::Rng;
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::LN_SQRT_2PI;

use super::items::{Items, Parameter, distribution_of_items, spread};
use super::triangular::{correlated, log_determinants, pull_back_quadratic, whitened_squares};
use crate::composed::violations::{of_factor, penalty};
use crate::dense::{self, matrix, matrix_mut};
use crate::fused::itemwise::ItemKernel;
use crate::math::cholesky_of;
use crate::support::is_cholesky_factor;
use crate::{Batch, Problem, Support};

/// The multivariate normal distribution.
#[derive(Clone, Debug)]
pub struct MultivariateNormal {
    mean: Batch,
    /// The covariance, or its Cholesky factor if `factored`.
    spread: Batch,
    factored: bool,
}

impl MultivariateNormal {
    /// By a mean vector and a covariance matrix.
    pub fn new(mean: impl Into<Batch>, covariance: impl Into<Batch>) -> Self {
        Self { mean: mean.into(), spread: covariance.into(), factored: false }
    }

    /// By a mean vector and the lower Cholesky factor of the covariance.
    pub fn with_cholesky(mean: impl Into<Batch>, factor: impl Into<Batch>) -> Self {
        Self { mean: mean.into(), spread: factor.into(), factored: true }
    }
}

/// L⁻¹ (value - mean) of each item, end to end.
#[inline(always)]
fn whitened([values, mean, factor]: [&[f64]; 3]) -> Vec<f64> {
    let mut residuals = values.to_vec();
    for residual in residuals.chunks_exact_mut(mean.len()) {
        add_scaled(residual, -1.0, mean);
    }
    dense::solve_lower(matrix(factor, mean.len()), as_columns(&mut residuals, mean.len()));
    residuals
}

fn as_columns(items: &mut [f64], length: usize) -> MatMut<'_, f64> {
    matrix_mut(items, items.len() / length).transpose_mut()
}

impl ItemKernel<3> for MultivariateNormal {
    fn composed([x, mean, factor]: [Tensor<3>; 3]) -> Tensor<2> {
        let normaliser = log_determinants(&factor) + mean.dims()[2] as f64 * LN_SQRT_2PI;
        whitened_squares(&factor, x - mean) * -0.5 - normaliser
            + penalty(of_factor(&factor), f64::NAN)
    }

    #[inline(always)]
    fn values(arguments @ [_, mean, factor]: [&[f64]; 3], densities: &mut [f64]) {
        let length = mean.len();
        if !is_cholesky_factor(factor, length) {
            return densities.fill(f64::NAN);
        }
        let normaliser = -dense::log_determinant(factor, length) - length as f64 * LN_SQRT_2PI;
        for (density, z) in densities.iter_mut().zip(whitened(arguments).chunks_exact(length)) {
            *density = normaliser - 0.5 * dot(z, z);
        }
    }

    #[inline(always)]
    fn gradients(
        arguments @ [_, mean, factor]: [&[f64]; 3],
        weights: &[f64],
        [in_values, in_mean, in_factor]: [&mut [f64]; 3],
    ) {
        let length = mean.len();
        let mut whitened = whitened(arguments);
        let mut pulls = vec![0.0; whitened.len()];
        let items = whitened.chunks_exact_mut(length).zip(pulls.chunks_exact_mut(length));
        for ((z, pull), &weight) in items.zip(weights) {
            if weight == 0.0 {
                z.fill(0.0);
            }
            add_scaled(pull, weight, z);
        }
        let columns = matrix(&whitened, weights.len()).transpose();
        pull_back_quadratic(
            factor,
            columns,
            as_columns(&mut pulls, length),
            weights.iter().sum(),
            in_factor,
        );
        if !in_values.is_empty() {
            add_scaled(in_values, -1.0, &pulls);
        }
        if !in_mean.is_empty() {
            for pull in pulls.chunks_exact(length) {
                add_scaled(in_mean, 1.0, pull);
            }
        }
    }
}

impl Items<3> for MultivariateNormal {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::RealVector(self.spread.last_axis())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        let mean = ("mean", &self.mean, self.value_support());
        vec![mean, spread("covariance", &self.spread, self.factored)]
    }

    fn of_noise(&self, noise: Tensor<3>) -> Result<Option<Batch>, Problem> {
        let factor = if self.factored { self.spread.clone() } else { cholesky_of(&self.spread) };
        let correlated = (factor.matrices()? * noise.unsqueeze_dim(2)).sum_dim(3).squeeze_dim(3);
        Ok(Some((self.mean.vectors()? + correlated).into()))
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        out.extend(
            parameters[0].iter().zip(correlated(parameters[1], rng)).map(|(mean, x)| mean + x),
        );
    }
}

distribution_of_items!(MultivariateNormal: Vector);
