//! Triangular matrices, a column at a time. The first axis lists the matrices.

use burn::tensor::Tensor;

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

/// The lower factors; all NaN for a matrix that is not symmetric and positive definite.
pub(crate) fn cholesky(matrices: Tensor<3>) -> Tensor<3> {
    if is_recording() {
        return trace::cholesky(&matrices.into()).into_tensor();
    }
    let [count, order, _] = matrices.dims();
    let lower = pattern(order, |i, j| i >= j);
    let mut left = (matrices.clone() + matrices.clone().transpose()) * 0.5;
    let mut columns = Vec::new();
    for j in 0..order {
        let column = left.clone().narrow(2, j, 1) * lower.clone().narrow(2, j, 1);
        let column = column.clone() / column.narrow(1, j, 1).sqrt();
        left = left - column.clone() * column.clone().transpose();
        columns.push(column);
    }
    let factors = Tensor::cat(columns, 2);

    let roots = diagonals(fixed(&matrices)).sqrt().reshape([count, order, 1]);
    let skew = (fixed(&matrices) - fixed(&matrices).transpose()).abs()
        / (roots.clone() * roots.transpose());
    let failed =
        flag(&skew, |skew| skew.lower_equal_elem(Device::current().tolerance()).bool_not(), 1.0)
            + flag(&factors, |factors| factors.is_finite().bool_not(), 1.0);
    factors + flag(&failed.sum_dim(1).sum_dim(2), |failed| failed.greater_elem(0.0), f64::NAN)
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
