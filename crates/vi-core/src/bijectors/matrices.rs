//! Maps onto covariance and correlation matrices and their Cholesky factors.
//!
//! The free numbers fill a lower triangle row by row. Jacobians are with respect to the entries of
//! that triangle.

use std::f64::consts::LN_2;

use burn::tensor::Tensor;

use super::Bijector;
use crate::arrays::{filled, identity, row};
use crate::math::{cholesky, softplus};
use crate::triangle::Triangle;
use crate::{Batch, Problem, Support};

/// LLᵀ of each row.
fn times_transpose(factors: Tensor<2>, order: usize) -> Tensor<2> {
    let rows = factors.dims()[0];
    let factors = factors.reshape([rows, order, order]);
    factors.clone().matmul(factors.transpose()).reshape([rows, order * order])
}

/// Checks that each row is a matrix in the support, and returns them as matrices.
fn matrices_in(support: fn(usize) -> Support, rows: Tensor<2>) -> Result<Tensor<3>, Problem> {
    let [count, size] = rows.dims();
    let order = Triangle::of_matrix(size, true)?.order;
    let matrices = rows.reshape([count, order, order]);
    support(order).require(&Batch::from(&matrices))?;
    Ok(matrices)
}

/// Onto lower triangular matrices with a positive diagonal, which is given in logs.
#[derive(Clone, Copy, Debug, Default)]
pub struct CholeskyCovariance;

impl CholeskyCovariance {
    /// Σ weight(i) ln Lᵢᵢ.
    fn weighted_log_diagonal(
        free: Tensor<2>,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Result<Tensor<2>, Problem> {
        let triangle = Triangle::of_entries(free.dims()[1], true)?;
        let weights =
            triangle.cells().map(|(i, j)| if i == j { weight(i, triangle.order) } else { 0.0 });
        Ok((free * row::<2>(weights)).sum_dim(1))
    }
}

impl Bijector for CholeskyCovariance {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let triangle = Triangle::of_entries(free.dims()[1], true)?;
        let diagonal = row::<2>(triangle.cells().map(|(i, j)| f64::from(i == j)));
        let on_diagonal = free.clone() * diagonal.clone();
        Ok(triangle.unpack(free - on_diagonal.clone() + on_diagonal.exp() * diagonal))
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let order = matrices_in(Support::CholeskyCovariance, constrained.clone())?.dims()[1];
        let triangle = Triangle { order, with_diagonal: true };
        let off_diagonal = row::<2>(triangle.cells().map(|(i, j)| f64::from(i != j)));
        let entries = triangle.pack(constrained);
        let below = entries.clone() * off_diagonal.clone();
        Ok(below.clone() + (entries - below + off_diagonal).log())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Self::weighted_log_diagonal(free, |_, _| 1.0)
    }

    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        Ok(Triangle::of_matrix(size, true)?.entries())
    }
}

/// Onto symmetric positive definite matrices, as LLᵀ with L from [`CholeskyCovariance`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Covariance;

impl Bijector for Covariance {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let order = Triangle::of_entries(free.dims()[1], true)?.order;
        Ok(times_transpose(CholeskyCovariance.forward(free)?, order))
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let matrices = matrices_in(Support::Covariance, constrained)?;
        CholeskyCovariance.inverse(cholesky(matrices).flatten(1, 2))
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        // L to LLᵀ contributes 2ᵏ Π Lᵢᵢ^(k - i), counting i from 0.
        let order = Triangle::of_entries(free.dims()[1], true)?.order;
        let logs = CholeskyCovariance::weighted_log_diagonal(free, |i, k| (k - i + 1) as f64)?;
        Ok(logs + order as f64 * LN_2)
    }

    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        CholeskyCovariance.free_size(size)
    }
}

/// Onto Cholesky factors of correlation matrices; the tanh of each free number is a partial
/// correlation z.
#[derive(Clone, Copy, Debug, Default)]
pub struct CholeskyCorrelation;

impl CholeskyCorrelation {
    /// ln(1 - z²), which would round to ln 0 in the tails if it were computed from z.
    fn log_unexplained(free: Tensor<2>) -> Tensor<2> {
        (free.clone() + softplus(free * -2.0)) * -2.0 + 2.0 * LN_2
    }

    /// Σ power(i, j) ln(1 - zᵢⱼ²).
    fn weighted_logs(
        free: Tensor<2>,
        power: impl Fn(usize, usize, usize) -> f64,
    ) -> Result<Tensor<2>, Problem> {
        let [rows, entries] = free.dims();
        if entries == 0 {
            return Ok(filled(rows, 1, 0.0));
        }
        let triangle = Triangle::of_entries(entries, false)?;
        let powers = row::<2>(triangle.cells().map(|(i, j)| power(i, j, triangle.order)));
        Ok((Self::log_unexplained(free) * powers).sum_dim(1))
    }
}

impl Bijector for CholeskyCorrelation {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let [rows, entries] = free.dims();
        if entries == 0 {
            return Ok(filled(rows, 1, 1.0));
        }
        let triangle = Triangle::of_entries(entries, false)?;
        let order = triangle.order;
        // Lᵢⱼ = zᵢⱼ √(the row's length that earlier entries left), with z = 1 on the diagonal.
        let logs = triangle.unpack(Self::log_unexplained(free.clone()));
        let through = logs.clone().reshape([rows * order, order]).cumsum(1);
        let left = ((through.reshape([rows, order * order]) - logs) * 0.5).exp();
        let identity = identity(order).reshape([1, order * order]);
        Ok((triangle.unpack(free.tanh()) + identity) * left)
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let factors = matrices_in(Support::CholeskyCorrelation, constrained.clone())?;
        let [rows, order, _] = factors.dims();
        if order == 1 {
            return Ok(filled(rows, 0, 0.0));
        }
        let triangle = Triangle { order, with_diagonal: false };
        let left = factors.square().flip([2]).cumsum(2).flip([2]).flatten(1, 2);
        Ok((triangle.pack(constrained) / triangle.pack(left).sqrt()).atanh())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        // Once for the tanh, and a square root for each later entry below the diagonal.
        Self::weighted_logs(free, |i, j, _| 0.5 * (i - j + 1) as f64)
    }

    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        Ok(Triangle::of_matrix(size, false)?.entries())
    }
}

/// Onto correlation matrices, as LLᵀ with L from [`CholeskyCorrelation`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Correlation;

impl Bijector for Correlation {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let order = Triangle::of_entries(free.dims()[1], false)?.order;
        Ok(times_transpose(CholeskyCorrelation.forward(free)?, order))
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let matrices = matrices_in(Support::Correlation, constrained)?;
        CholeskyCorrelation.inverse(cholesky(matrices).flatten(1, 2))
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        // L to LLᵀ adds Lᵢᵢ^(k - i - 1) to the factor's own Jacobian.
        CholeskyCorrelation::weighted_logs(free, |_, j, k| 0.5 * (k - j) as f64)
    }

    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        CholeskyCorrelation.free_size(size)
    }
}
