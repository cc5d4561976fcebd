//! Dense algebra on row-major slices, outside the autodiff graph.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, MatMut, MatRef, Par};

/// How far a sum that should be 1, or two entries that should be equal, may be off.
pub const TOLERANCE: f64 = 1e-6;

/// `values` as a matrix of `rows` rows.
pub fn matrix(values: &[f64], rows: usize) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(values, rows, values.len() / rows.max(1))
}

/// `values` as a matrix of `rows` rows.
pub fn matrix_mut(values: &mut [f64], rows: usize) -> MatMut<'_, f64> {
    let columns = values.len() / rows.max(1);
    MatMut::from_row_major_slice_mut(values, rows, columns)
}

/// Adds `factor * left * right` to `target`.
pub fn add_product(target: MatMut<f64>, factor: f64, left: MatRef<f64>, right: MatRef<f64>) {
    faer::linalg::matmul::matmul(target, Accum::Add, left, right, factor, Par::Seq);
}

/// `left * right`, row-major.
pub fn product(left: MatRef<f64>, right: MatRef<f64>) -> Vec<f64> {
    let mut result = vec![0.0; left.nrows() * right.ncols()];
    add_product(matrix_mut(&mut result, left.nrows()), 1.0, left, right);
    result
}

/// Replaces `right` by L⁻¹ `right`.
pub fn solve_lower(lower: MatRef<f64>, right: MatMut<f64>) {
    solve_lower_triangular_in_place(lower, right, Par::Seq);
}

/// Replaces `right` by L⁻ᵀ `right`.
pub fn solve_lower_transposed(lower: MatRef<f64>, right: MatMut<f64>) {
    solve_upper_triangular_in_place(lower.transpose(), right, Par::Seq);
}

/// The lower Cholesky factor, if `square` is symmetric and positive definite.
pub fn cholesky(square: &[f64], order: usize) -> Option<Vec<f64>> {
    let mut factor = vec![0.0; square.len()];
    for i in 0..order {
        for j in 0..=i {
            let (below, above) = (square[i * order + j], square[j * order + i]);
            let scale = square[i * order + i].sqrt() * square[j * order + j].sqrt();
            let symmetric = (below - above).abs() <= TOLERANCE * scale;
            if !symmetric {
                return None;
            }
            factor[i * order + j] = 0.5 * (below + above);
        }
    }
    let scratch = cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default());
    cholesky_in_place(
        matrix_mut(&mut factor, order),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .ok()?;
    clear_upper(&mut factor, order);
    Some(factor)
}

/// Replaces the lower triangle of a symmetric matrix by the Cholesky factor of a positive definite
/// one near it: each pivot becomes its size, or `floor` if that is larger. Returns
/// whether every pivot was above `floor` already.
pub fn modified_cholesky(square: &mut [f64], order: usize, floor: f64) -> bool {
    let mut is_unchanged = true;
    for j in 0..order {
        let (above, row) = square.split_at_mut(j * order);
        for (k, earlier) in above.chunks_exact(order).enumerate() {
            row[k] = (row[k] - crate::simd::dot(&row[..k], &earlier[..k])) / earlier[k];
        }
        let pivot = row[j] - crate::simd::dot(&row[..j], &row[..j]);
        is_unchanged &= pivot > floor;
        row[j] = pivot.abs().max(floor).sqrt();
    }
    is_unchanged
}

/// Sets the entries above the diagonal to zero.
pub fn clear_upper(square: &mut [f64], order: usize) {
    for (i, row) in square.chunks_exact_mut(order.max(1)).enumerate() {
        row[i + 1..].fill(0.0);
    }
}

/// The square matrix with `values` on its diagonal.
pub fn diagonal_matrix(values: impl ExactSizeIterator<Item = f64>) -> Vec<f64> {
    let order = values.len();
    let mut square = vec![0.0; order * order];
    square.iter_mut().step_by(order + 1).zip(values).for_each(|(entry, value)| *entry = value);
    square
}

/// The identity matrix.
pub fn identity(order: usize) -> Vec<f64> {
    diagonal_matrix(std::iter::repeat_n(1.0, order))
}

/// The solution x of LLᵀ x = `right`.
pub fn solve_factored(lower: &[f64], mut right: Vec<f64>) -> Vec<f64> {
    let order = right.len();
    solve_lower(matrix(lower, order), matrix_mut(&mut right, order));
    solve_lower_transposed(matrix(lower, order), matrix_mut(&mut right, order));
    right
}

/// The inverse of LLᵀ.
pub fn invert_factored(lower: &[f64], order: usize) -> Vec<f64> {
    let mut root = identity(order);
    solve_lower(matrix(lower, order), matrix_mut(&mut root, order));
    product(matrix(&root, order).transpose(), matrix(&root, order))
}

/// `square` times `vector`.
pub fn apply(square: &[f64], vector: &[f64]) -> Vec<f64> {
    square.chunks_exact(vector.len().max(1)).map(|row| crate::simd::dot(row, vector)).collect()
}

/// The diagonal of a square matrix.
pub fn diagonal(square: &[f64], order: usize) -> impl Iterator<Item = f64> {
    square.iter().copied().step_by(order + 1)
}

/// The log determinant of a triangular matrix with a positive diagonal.
pub fn log_determinant(triangular: &[f64], order: usize) -> f64 {
    diagonal(triangular, order).map(f64::ln).sum()
}

/// R of the QR factorisation of `rows`, which have `order` columns and are at least as many.
pub fn qr_triangle(rows: &[f64], order: usize) -> Vec<f64> {
    let factors = matrix(rows, rows.len() / order).qr();
    let upper = factors.thin_R();
    (0..order * order).map(|at| upper[(at / order, at % order)]).collect()
}

/// The eigenvalues of a symmetric matrix, ascending, and its eigenvectors as rows.
pub fn eigen(symmetric: &[f64], order: usize) -> Option<(Vec<f64>, Vec<f64>)> {
    let (mut values, mut vectors) =
        (faer::diag::Diag::zeros(order), faer::Mat::zeros(order, order));
    let scratch = self_adjoint_evd_scratch::<f64>(
        order,
        ComputeEigenvectors::Yes,
        Par::Seq,
        Default::default(),
    );
    let mut scratch = MemBuffer::new(scratch);
    let (input, stack) = (matrix(symmetric, order), MemStack::new(&mut scratch));
    self_adjoint_evd(
        input,
        values.as_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        stack,
        Default::default(),
    )
    .ok()?;
    let rows = (0..order).flat_map(|j| vectors.col_as_slice(j)).copied().collect();
    Some(((0..order).map(|j| values[j]).collect(), rows))
}

/// The inverse of a symmetric matrix with each eigenvalue replaced by its size, or by `floor` if that
/// is larger, and the smallest eigenvalue.
pub fn absolute_inverse(symmetric: &[f64], order: usize, floor: f64) -> Option<(Vec<f64>, f64)> {
    let (values, mut roots) = eigen(symmetric, order)?;
    for (vector, value) in roots.chunks_exact_mut(order).zip(&values) {
        vector.iter_mut().for_each(|x| *x /= value.abs().max(floor).sqrt());
    }
    Some((product(matrix(&roots, order).transpose(), matrix(&roots, order)), values[0]))
}

/// Replaces a square matrix by the mean of it and its transpose.
pub fn symmetrise(square: &mut [f64], order: usize) {
    for (i, j) in (0..order).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let mean = 0.5 * (square[i * order + j] + square[j * order + i]);
        (square[i * order + j], square[j * order + i]) = (mean, mean);
    }
}
