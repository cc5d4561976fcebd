//! Factorisation and solves on the last two axes of a tensor.

use burn::tensor::Tensor;

use crate::arrays::{Batch, Values};
use crate::composed::linear_algebra as composed;
use crate::dense::{self, matrix, matrix_mut};
use crate::device::is_remote;
use crate::fused::{fold_draws, for_each_task, node};

/// The lower Cholesky factor of each matrix in the last two axes.
///
/// A matrix that is not symmetric and positive definite gives NaN, which rejects its draw alone.
///
/// ```
/// use vi_core::{Data, math::cholesky};
///
/// let covariance = Data::from([[4.0, 2.0], [2.0, 10.0]]).to_tensor::<2>()?;
/// assert_eq!(Data::from(&cholesky(covariance)).to_vec(), [2.0, 0.0, 1.0, 3.0]);
/// # Ok::<(), vi_core::Problem>(())
/// ```
pub fn cholesky<const D: usize>(matrices: Tensor<D>) -> Tensor<D> {
    require_square("cholesky", &matrices.dims());
    cholesky_of(&Batch::verbatim(matrices)).into_tensor()
}

/// [`cholesky`] of a batch that is known to hold square matrices.
pub(crate) fn cholesky_of(matrices: &Batch) -> Batch {
    let order = matrices.last_axis();
    let size = order * order;
    if is_remote() {
        return Batch::from(composed::cholesky(listed(matrices))).with_shape(matrices.shape());
    }
    let mut factors = matrices.to_vec();
    each_matrix(&mut factors, size, order, |_, square| match dense::cholesky(square, order) {
        Some(factor) => square.copy_from_slice(&factor),
        None => square.fill(f64::NAN),
    });
    let saved = if matrices.is_tracked() { factors.clone() } else { Vec::new() };
    node([matrices], factors, matrices.shape(), move |upstream| {
        let mut gradients = upstream.to_vec();
        each_matrix(&mut gradients, size, order, |index, gradient| {
            pull_back_cholesky(&saved[index * size..][..size], gradient, order);
        });
        [gradients]
    })
}

/// Turns the gradient G in L into that in LLᵀ: L⁻ᵀ S L⁻¹ / 2, where S is the lower triangle of
/// LᵀG mirrored.
fn pull_back_cholesky(factor: &[f64], gradient: &mut [f64], order: usize) {
    if gradient.iter().all(|&entry| entry == 0.0) {
        return;
    }
    dense::clear_upper(gradient, order);
    let factor = matrix(factor, order);
    let inner = dense::product(factor.transpose(), matrix(gradient, order));
    for i in 0..order {
        for j in 0..order {
            gradient[i * order + j] = 0.5 * inner[i.max(j) * order + i.min(j)];
        }
    }
    dense::solve_lower_transposed(factor, matrix_mut(gradient, order));
    dense::solve_lower_transposed(factor, matrix_mut(gradient, order).transpose_mut());
}

/// L⁻¹ B, for lower triangular `lower` of shape `[..., k, k]` and `right` of shape `[..., k, m]`.
///
/// The leading axes must agree, or one side must hold a single matrix. Entries above the diagonal
/// are not read.
pub fn solve_lower<const D: usize>(lower: Tensor<D>, right: Tensor<D>) -> Tensor<D> {
    solve(lower, right, false)
}

/// L⁻ᵀ B; see [`solve_lower`].
pub fn solve_lower_transposed<const D: usize>(lower: Tensor<D>, right: Tensor<D>) -> Tensor<D> {
    solve(lower, right, true)
}

fn solve<const D: usize>(lower: Tensor<D>, right: Tensor<D>, transposed: bool) -> Tensor<D> {
    let (lower_shape, right_shape) = (lower.dims(), right.dims());
    require_square("solve_lower", &lower_shape);
    let order = lower_shape[D - 1];
    let single = |shape: &[usize; D]| shape[..D - 2].iter().all(|&n| n == 1);
    let leading_agree = lower_shape[..D - 2] == right_shape[..D - 2];
    assert!(
        right_shape[D - 2] == order
            && right_shape[D - 1] > 0
            && (leading_agree || single(&lower_shape) || single(&right_shape)),
        "solve_lower: the shapes {lower_shape:?} and {right_shape:?} do not go together"
    );
    let mut shape = if single(&lower_shape) { right_shape } else { lower_shape };
    shape[D - 1] = right_shape[D - 1];
    let size = order * shape[D - 1];

    let (lower, right) = (Batch::verbatim(lower), Batch::verbatim(right));
    if is_remote() {
        let solutions = composed::solve_lower(listed(&lower), listed(&right), transposed);
        return solutions.reshape(shape);
    }
    let factors = lower.values();
    let right_length = right.values().len();
    let mut solutions =
        right.values().repeat(shape.iter().product::<usize>() / right_length.max(1));
    solve_each(&factors, &mut solutions, size, order, transposed);
    let saved = if lower.is_tracked() { solutions.clone() } else { Vec::new() };
    let result = node([&lower, &right], solutions, &shape, move |upstream| {
        let mut in_right = upstream.to_vec();
        solve_each(&factors, &mut in_right, size, order, !transposed);
        let mut in_lower = vec![0.0; saved.len() / size * order * order];
        each_matrix(&mut in_lower, order * order, order, |index, gradient| {
            let [x, g] = [&saved, &in_right].map(|all| matrix(&all[index * size..][..size], order));
            let (left, right) = if transposed { (x, g) } else { (g, x) };
            dense::add_product(matrix_mut(gradient, order), -1.0, left, right.transpose());
            dense::clear_upper(gradient, order);
        });
        [fold_draws(in_lower, factors.len()), fold_draws(in_right, right_length)]
    });
    result.into_tensor()
}

/// The matrices in the last two axes, along one leading axis.
fn listed(matrices: &Batch) -> Tensor<3> {
    let (leading, last) = matrices.shape().split_at(matrices.shape().len() - 2);
    matrices.reshaped([leading.iter().product(), last[0], last[1]])
}

fn solve_each(factors: &Values, sides: &mut [f64], size: usize, order: usize, transposed: bool) {
    let solve = if transposed { dense::solve_lower_transposed } else { dense::solve_lower };
    each_matrix(sides, size, order, |index, side| {
        let factor = &factors[index * order * order % factors.len()..][..order * order];
        solve(matrix(factor, order), matrix_mut(side, order));
    });
}

fn each_matrix(
    all: &mut [f64],
    size: usize,
    order: usize,
    work: impl Fn(usize, &mut [f64]) + Sync + Send,
) {
    let cost = all.len() * order.div_ceil(8);
    let tasks = all.chunks_exact_mut(size).enumerate().collect();
    for_each_task(tasks, cost, |(index, one)| work(index, one));
}

fn require_square(operation: &str, shape: &[usize]) {
    assert!(
        matches!(shape, [.., rows, columns] if rows == columns && *rows > 0),
        "{operation}: the last two axes of {shape:?} are not a square matrix"
    );
}
