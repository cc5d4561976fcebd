//! Membership of a support, as counts of broken conditions.

use burn::tensor::{Bool, Tensor};

use super::linear_algebra::{diagonals, pattern};
use super::{fixed, flag};
use crate::Device;

/// For items `[draws, items, size]`: how many elements of each fail `test`, `[draws, items]`.
pub(crate) fn failures(
    x: &Tensor<3>,
    test: impl FnOnce(Tensor<3>) -> Tensor<3, Bool>,
) -> Tensor<2> {
    totals(flag(x, |x| test(x).bool_not(), 1.0))
}

/// The sum over each item, `[draws, items]`.
pub(crate) fn totals(x: Tensor<3>) -> Tensor<2> {
    let [draws, items, size] = x.dims();
    if size == 1 { x } else { x.sum_dim(2) }.reshape([draws, items])
}

/// `value` where anything is broken, and 0 elsewhere.
pub(crate) fn penalty(violations: Tensor<2>, value: f64) -> Tensor<2> {
    flag(&violations, |count| count.greater_elem(0.0), value)
}

fn off_one(x: Tensor<3>) -> Tensor<2> {
    failures(&x, |x| (x - 1.0).abs().lower_equal_elem(Device::current().tolerance()))
}

pub(crate) fn of_positive(x: &Tensor<3>) -> Tensor<2> {
    failures(x, |x| x.greater_elem(0.0))
}

pub(crate) fn of_simplex(x: &Tensor<3>) -> Tensor<2> {
    failures(x, |x| x.greater_equal_elem(0.0)) + off_one(fixed(x).sum_dim(2))
}

pub(crate) fn of_counts(x: &Tensor<3>) -> Tensor<2> {
    failures(x, |x| x.clone().trunc().abs().equal(x))
}

/// Items that are square matrices, as `[draws × items, order, order]`.
pub(crate) fn as_matrices(x: Tensor<3>) -> Tensor<3> {
    let [draws, items, size] = x.dims();
    x.reshape([draws * items, size.isqrt(), size.isqrt()])
}

/// The diagonals of items that are square matrices, `[draws, items, order]`.
pub(crate) fn item_diagonals(x: &Tensor<3>) -> Tensor<3> {
    let [draws, items, size] = x.dims();
    diagonals(as_matrices(x.clone())).reshape([draws, items, size.isqrt()])
}

pub(crate) fn of_factor(x: &Tensor<3>) -> Tensor<2> {
    let size = x.dims()[2];
    let above = fixed(x) * pattern(size.isqrt(), |i, j| i < j).reshape([1, 1, size]);
    of_positive(&item_diagonals(&fixed(x))) + failures(&above, |entry| entry.equal_elem(0.0))
}

pub(crate) fn of_unit_rows(x: &Tensor<3>) -> Tensor<2> {
    let [draws, items, size] = x.dims();
    off_one(as_matrices(fixed(x)).square().sum_dim(2).reshape([draws, items, size.isqrt()]))
}

/// `density`, with -∞ where the value breaks a condition and NaN where the parameters do.
pub(crate) fn guarded(
    density: Tensor<2>,
    of_value: Tensor<2>,
    of_parameters: Tensor<2>,
) -> Tensor<2> {
    let density = density + penalty(of_value.clone(), 0.0) + penalty(of_parameters.clone(), 0.0);
    let outside = of_value.expand(density.dims()).greater_elem(0.0);
    density.mask_fill(outside, f64::NEG_INFINITY) + penalty(of_parameters, f64::NAN)
}
