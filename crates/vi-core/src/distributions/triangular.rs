//! What the densities that work on Cholesky factors share.

use burn::tensor::Tensor;
use faer::{MatMut, MatRef};
use vi_math::dense::{self, matrix, matrix_mut};
use vi_runtime::Rng;

use super::sampling::draw_gamma;
use crate::composed::violations::{as_matrices, item_diagonals, totals};
use crate::math::solve_lower;

pub(super) fn times_transpose(square: &[f64], order: usize) -> Vec<f64> {
    dense::product(matrix(square, order), matrix(square, order).transpose())
}

/// A normal vector with mean zero, and the covariance that has this `factor`.
pub(super) fn correlated(factor: &[f64], rng: &mut Rng) -> Vec<f64> {
    dense::apply(factor, &rng.normals(factor.len().isqrt()))
}

/// A lower triangle with standard normal entries and √χ²(`degrees(i)`) on the diagonal (Bartlett).
pub(super) fn bartlett(order: usize, degrees: impl Fn(usize) -> f64, rng: &mut Rng) -> Vec<f64> {
    let mut triangle = vec![0.0; order * order];
    for (i, row) in triangle.chunks_exact_mut(order).enumerate() {
        row[..i].fill_with(|| rng.normal());
        row[i] = (2.0 * draw_gamma(0.5 * degrees(i), rng)).sqrt();
    }
    triangle
}

/// For -½ Σ weight ‖z‖² - `power` ln det L, where z = L⁻¹ r: given the columns z and `pulls`, which
/// holds weight × z, adds the gradient in L and leaves in `pulls` minus the gradient in r.
pub(super) fn pull_back_quadratic(
    factor: &[f64],
    whitened: MatRef<f64>,
    mut pulls: MatMut<f64>,
    power: f64,
    in_factor: &mut [f64],
) {
    let order = whitened.nrows();
    dense::solve_lower_transposed(matrix(factor, order), pulls.as_mut());
    if !in_factor.is_empty() {
        dense::add_product(matrix_mut(in_factor, order), 1.0, pulls.as_ref(), whitened.transpose());
        dense::clear_upper(in_factor, order);
        add_log_determinant_gradient(factor, order, -power, in_factor);
    }
}

/// Adds the gradient of `power` ln det L.
pub(super) fn add_log_determinant_gradient(
    factor: &[f64],
    order: usize,
    power: f64,
    gradient: &mut [f64],
) {
    for (slot, entry) in gradient.iter_mut().step_by(order + 1).zip(dense::diagonal(factor, order))
    {
        *slot += power / entry;
    }
}

pub(super) fn log_determinants(factors: &Tensor<3>) -> Tensor<2> {
    totals(item_diagonals(factors).log())
}

/// ‖L⁻¹ B‖² of each item, where B has as many rows as L.
pub(super) fn whitened_squares(factors: &Tensor<3>, sides: Tensor<3>) -> Tensor<2> {
    let ([factor_draws, factor_items, size], [draws, items, length]) =
        (factors.dims(), sides.dims());
    let (draws, items, order) = (draws.max(factor_draws), items.max(factor_items), size.isqrt());
    let factors = as_matrices(factors.clone().expand([draws, items, size]));
    let sides =
        sides.expand([draws, items, length]).reshape([draws * items, order, length / order]);
    totals(solve_lower(factors, sides).square().reshape([draws, items, length]))
}
