//! Membership of a support, as counts of broken conditions.

use burn::tensor::{Bool, Tensor};

use super::linear_algebra::{cholesky, diagonals, pattern};
use super::{fixed, flag};
use crate::{Device, Problem, Support, dense};

/// How far from 1 a sum may be.
pub(crate) fn tolerance() -> f64 {
    dense::TOLERANCE.max(1000.0 * Device::current().epsilon())
}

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
    failures(&x, |x| (x - 1.0).abs().lower_equal_elem(tolerance()))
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
    failures(&item_diagonals(&fixed(x)), |entry| entry.greater_elem(0.0))
        + failures(&above, |entry| entry.equal_elem(0.0))
}

pub(crate) fn of_unit_rows(x: &Tensor<3>) -> Tensor<2> {
    let [draws, items, size] = x.dims();
    off_one(as_matrices(fixed(x)).square().sum_dim(2).reshape([draws, items, size.isqrt()]))
}

/// For the supports that a flat prior can have; others are only checked to be finite.
pub(crate) fn of_support(support: &Support, x: &Tensor<3>) -> Result<Tensor<2>, Problem> {
    let (x, size) = (fixed(x), x.dims()[2]);
    let mut count = failures(&x, Tensor::is_finite);
    for (bound, sign) in support.bounds().into_iter().zip([1.0, -1.0]) {
        if let Some(bound) = bound {
            let gap = (x.clone() - fixed(&bound.scalars()?).unsqueeze_dim(2)) * sign;
            count = count + failures(&gap, |gap| gap.greater_equal_elem(0.0));
        }
    }
    if matches!(support, Support::Ordered(2..) | Support::PositiveOrdered(2..)) {
        // A gap may round to zero.
        let gaps = x.clone().narrow(2, 1, size - 1) - x.clone().narrow(2, 0, size - 1);
        count = count + failures(&gaps, |gap| gap.greater_equal_elem(0.0));
    }
    Ok(match support {
        Support::Positive | Support::PositiveOrdered(_) => {
            count + failures(&x, |x| x.greater_elem(0.0))
        }
        Support::Simplex(_) => count + of_simplex(&x),
        Support::CholeskyCovariance(_) => count + of_factor(&x),
        Support::Covariance(_) => {
            count + of_factor(&cholesky(as_matrices(x.clone())).reshape(x.dims()))
        }
        _ => count,
    })
}
