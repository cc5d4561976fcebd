//! Triangular matrices, a column at a time. The first axis lists the matrices.

use burn::tensor::{Tensor, s};

use super::{fixed, flag};
use crate::arrays::{indices, tensor};
use crate::device::is_recording;
use crate::{Device, trace};

/// Each matrix's diagonal, `[count, order]`.
pub(crate) fn diagonals(matrices: Tensor<3>) -> Tensor<2> {
    let [count, order, _] = matrices.dims();
    let positions = Vec::from_iter((0..order).map(|i| i * (order + 1)));
    matrices.reshape([count, order * order]).select(1, indices(&positions))
}

/// `[1, order, order]`, with 1 in the cells whose row and column pass `test`.
pub(crate) fn pattern(order: usize, test: impl Fn(usize, usize) -> bool) -> Tensor<3> {
    let cells = (0..order * order).map(|at| f64::from(test(at / order, at % order)));
    tensor(cells.collect(), [1, order, order])
}

/// The mean of each matrix and its transpose, with NaN where the two differ by more than rounding.
fn symmetrised(matrices: Tensor<3>) -> Tensor<3> {
    if is_recording() {
        return trace::symmetrised(&matrices.into()).into_tensor();
    }
    let (plain, tolerance) = (fixed(&matrices), Device::current().tolerance());
    let roots = diagonals(plain.clone()).sqrt().unsqueeze_dim::<3>(2);
    let skew = (plain.clone() - plain.transpose()).abs() / (roots.clone() * roots.transpose());
    let differ = flag(&skew, |skew| skew.lower_equal_elem(tolerance).bool_not(), f64::NAN);
    (matrices.clone() + matrices.transpose()) * 0.5 + differ
}

/// The lower factors; NaN for a matrix that is not symmetric and positive definite. Only the lower
/// triangle is computed, so that a trace of it holds no more than the arithmetic it needs.
pub(crate) fn cholesky(matrices: Tensor<3>) -> Tensor<3> {
    let (order, matrices) = (matrices.dims()[1], symmetrised(matrices));
    let zeros = fixed(&matrices).narrow(2, 0, 1).zeros_like();
    // A column of the factor, from its entries less what the earlier columns explain.
    let scaled = |rest: Tensor<3>, j: usize| {
        let root = rest.clone().narrow(1, 0, 1).sqrt();
        let above = (j > 0).then(|| zeros.clone().narrow(1, 0, j));
        let below = (j + 1 < order).then(|| rest.slice(s![.., 1.., ..]) * root.clone().recip());
        Tensor::cat(above.into_iter().chain([root]).chain(below).collect(), 1)
    };
    let mut factors = scaled(matrices.clone().narrow(2, 0, 1), 0);
    for j in 1..order {
        let earlier = factors.clone().slice(s![.., j.., ..]);
        let explained = earlier.clone().matmul(earlier.narrow(1, 0, 1).transpose());
        let column = scaled(matrices.clone().slice(s![.., j.., j..=j]) - explained, j);
        factors = Tensor::cat(vec![factors, column], 2);
    }
    // Any failure reaches a pivot.
    let failed =
        flag(&diagonals(fixed(&factors)), |pivot| pivot.greater_elem(0.0).bool_not(), f64::NAN);
    factors + failed.sum_dim(1).unsqueeze_dim::<3>(2) * pattern(order, |i, j| i >= j)
}

/// L⁻¹ B or L⁻ᵀ B. Either side may hold a single matrix.
pub(crate) fn solve_lower(lower: Tensor<3>, mut right: Tensor<3>, transposed: bool) -> Tensor<3> {
    let order = lower.dims()[1];
    let triangle = if transposed { lower.transpose() } else { lower };
    let mut rows = Vec::new();
    for step in 0..order {
        let j = if transposed { order - 1 - step } else { step };
        let column = triangle.clone().narrow(2, j, 1);
        let row = right.clone().narrow(1, j, 1) / column.clone().narrow(1, j, 1);
        right = right - column * row.clone();
        rows.push(row);
    }
    if transposed {
        rows.reverse();
    }
    Tensor::cat(rows, 1)
}
