//! The densities over vectors and matrices in Burn's operations, for devices other than the CPU.
//! Each argument is `[draws, items, size]`, where a length of 1 repeats, and matrices are factors.

use std::f64::consts::LN_2;

use burn::tensor::Tensor;
use vi_stats::special::LN_SQRT_2PI;

use super::real::LN_PI;
use crate::arrays::tensor;
use crate::composed::linear_algebra::solve_lower;
use crate::composed::special::{ln_gamma, ln_rising, log_sum_exp, x_ln_y};
use crate::composed::violations::{
    as_matrices, failures, item_diagonals, of_counts, of_factor, of_simplex, of_unit_rows, penalty,
    totals,
};
use crate::composed::{fixed, flag};

fn guarded(density: Tensor<2>, of_value: Tensor<2>, of_parameters: Tensor<2>) -> Tensor<2> {
    let density = density + penalty(of_value.clone(), 0.0) + penalty(of_parameters.clone(), 0.0);
    let outside = of_value.expand(density.dims()).greater_elem(0.0);
    density.mask_fill(outside, f64::NEG_INFINITY) + penalty(of_parameters, f64::NAN)
}

/// `[1, 1, length]`.
fn row(length: usize, entry: impl Fn(usize) -> f64) -> Tensor<3> {
    tensor((0..length).map(entry).collect(), [1, 1, length])
}

fn not_positive(x: &Tensor<3>) -> Tensor<2> {
    failures(x, |x| x.greater_elem(0.0))
}

pub(super) fn dirichlet([x, alpha]: [Tensor<3>; 2]) -> Tensor<2> {
    let normaliser = totals(ln_gamma(alpha.clone().sum_dim(2))) - totals(ln_gamma(alpha.clone()));
    let density = totals(x_ln_y(alpha.clone() - 1.0, x.clone())) + normaliser;
    guarded(density, of_simplex(&x), not_positive(&alpha))
}

/// An indicator of each item's category, and where there is none.
fn one_hot(values: &Tensor<3>, categories: usize) -> (Tensor<3>, Tensor<2>) {
    let hot =
        flag(&(fixed(values) - row(categories, |k| k as f64)), |gap| gap.equal_elem(0.0), 1.0);
    (hot.clone(), -totals(hot) + 1.0)
}

pub(super) fn categorical([values, probabilities]: [Tensor<3>; 2]) -> Tensor<2> {
    let (hot, missing) = one_hot(&values, probabilities.dims()[2]);
    let density = (totals(hot * probabilities.clone()) + missing.clone()).log();
    guarded(density, missing, of_simplex(&probabilities))
}

pub(super) fn categorical_logit([values, logits]: [Tensor<3>; 2]) -> Tensor<2> {
    let (hot, missing) = one_hot(&values, logits.dims()[2]);
    totals(hot * logits.clone()) - totals(log_sum_exp(logits, 2))
        + penalty(missing, f64::NEG_INFINITY)
}

pub(super) fn multinomial([counts, trials, probabilities]: [Tensor<3>; 3]) -> Tensor<2> {
    let (counts, trials) = (fixed(&counts), fixed(&trials));
    let orderings = totals(ln_gamma(trials.clone() + 1.0)) - totals(ln_gamma(counts.clone() + 1.0));
    let density = totals(x_ln_y(counts.clone(), probabilities.clone())) + orderings;
    let unspent = failures(&(counts.clone().sum_dim(2) - trials), |left| left.equal_elem(0.0));
    guarded(density, of_counts(&counts) + unspent, of_simplex(&probabilities))
}

fn log_determinants(factors: &Tensor<3>) -> Tensor<2> {
    totals(item_diagonals(factors).log())
}

/// ‖L⁻¹ B‖² of each item, where B has as many rows as L.
fn whitened_squares(factors: &Tensor<3>, sides: Tensor<3>) -> Tensor<2> {
    let ([factor_draws, factor_items, size], [draws, items, length]) =
        (factors.dims(), sides.dims());
    let (draws, items, order) = (draws.max(factor_draws), items.max(factor_items), size.isqrt());
    let factors = as_matrices(factors.clone().expand([draws, items, size]));
    let sides =
        sides.expand([draws, items, length]).reshape([draws * items, order, length / order]);
    totals(solve_lower(factors, sides, false).square().reshape([draws, items, length]))
}

pub(super) fn multivariate_normal([x, mean, factor]: [Tensor<3>; 3]) -> Tensor<2> {
    let normaliser = log_determinants(&factor) + mean.dims()[2] as f64 * LN_SQRT_2PI;
    whitened_squares(&factor, x - mean) * -0.5 - normaliser + penalty(of_factor(&factor), f64::NAN)
}

pub(super) fn lkj<const OF_FACTOR: bool>([factor, concentration]: [Tensor<3>; 2]) -> Tensor<2> {
    let order = factor.dims()[2].isqrt();
    let jacobian = row(order, |i| if OF_FACTOR && i > 0 { (order - i - 1) as f64 } else { 0.0 });
    let powers = (concentration.clone() - 1.0) * 2.0 + jacobian;
    let halves = row(order, |j| 0.5 * j as f64);
    let bases = concentration.clone() + row(order, |j| 0.5 * (order - 1 - j) as f64);
    let normaliser = totals(ln_rising(bases, halves.clone()) - halves * LN_PI);
    let density = totals(item_diagonals(&factor).log() * powers) + normaliser;
    guarded(density, of_factor(&factor) + of_unit_rows(&factor), not_positive(&concentration))
}

pub(super) fn wishart<const INVERSE: bool>([factor, df, scale]: [Tensor<3>; 3]) -> Tensor<2> {
    let order = scale.dims()[2].isqrt();
    let (k, halves) = (order as f64, (df.clone() - row(order, |i| i as f64)) * 0.5);
    let (numerator, denominator) = if INVERSE { (&scale, &factor) } else { (&factor, &scale) };
    let logs = log_determinants(numerator) - log_determinants(denominator) - 0.5 * k * LN_2;
    let density = totals(df) * logs
        - log_determinants(&factor) * (k + 1.0)
        - whitened_squares(denominator, numerator.clone()) * 0.5
        - (totals(ln_gamma(halves.clone())) + 0.25 * k * (k - 1.0) * LN_PI);
    guarded(density, of_factor(&factor), not_positive(&halves) + of_factor(&scale))
}
