//! A Gaussian regression's sum of squares from XᵀX, at a cost that does not depend on the rows.
//!
//! It is expanded about the least-squares fit, so nothing large cancels however well that fits.

use std::sync::Arc;

use vi_stats::simd::{add_scaled, dot, sum, vectorized};

use super::lanes::Totals;
use super::rows::Rows;
use crate::dense::{self, add_product, matrix, matrix_mut};
use crate::fused::for_each_task;
use crate::fused::tiles::spans;

/// The sum of squares loses about as many digits as the largest variance inflation factor has.
const LARGEST_INFLATION: f64 = 1e5;
/// Columns of XᵀX, and draws, in a thread's task.
const COLUMNS_PER_TASK: usize = 48;
const DRAWS_PER_TASK: usize = 16;

/// XᵀX and its inverse.
pub(super) struct Gram {
    products: Vec<f64>,
    inverse: Vec<f64>,
}

impl Gram {
    /// None if it would save little, or the columns are too nearly collinear.
    pub fn of(rows: &Rows) -> Option<Self> {
        let order = rows.columns;
        if rows.groups > 0 || rows.count < 2 * order {
            return None;
        }
        let (columns, mut products) = (matrix(&rows.dense, rows.count), vec![0.0; order * order]);
        let tasks =
            products.chunks_mut(COLUMNS_PER_TASK * order).zip(spans(0..order, COLUMNS_PER_TASK));
        for_each_task(tasks.collect(), rows.dense.len(), |(products, own)| {
            let target = matrix_mut(products, own.len()).subcols_mut(0, own.end);
            add_product(
                target,
                1.0,
                columns.subcols(own.start, own.len()).transpose(),
                columns.subcols(0, own.end),
            );
        });
        for (i, j) in (0..order).flat_map(|i| (0..i).map(move |j| (i, j))) {
            products[j * order + i] = products[i * order + j];
        }
        let inverse = dense::invert_factored(&dense::cholesky(&products, order)?, order);
        let is_precise = (dense::diagonal(&products, order).zip(dense::diagonal(&inverse, order)))
            .all(|(square, inverse)| square * inverse < LARGEST_INFLATION);
        is_precise.then_some(Self { products, inverse })
    }
}

pub(super) struct LeastSquares {
    gram: Arc<Gram>,
    fitted: Vec<f64>,
    /// rᵀr and Xᵀr, for the residuals r of `fitted`. Only rounding keeps the second from zero.
    squares: f64,
    pulls: Vec<f64>,
}

impl LeastSquares {
    /// None unless everything is finite.
    pub fn new(gram: Arc<Gram>, rows: &Rows, response: &[f64]) -> Option<Self> {
        let residuals = |fitted: &[f64]| {
            let (mut squares, mut pulls) = (0.0, vec![0.0; rows.columns]);
            vectorized(
                #[inline(always)]
                || {
                    for ((row, offset), y) in
                        rows.dense.chunks_exact(rows.columns).zip(&rows.offsets).zip(response)
                    {
                        let residual = y - offset - dot(row, fitted);
                        squares += residual * residual;
                        add_scaled(&mut pulls, residual, row);
                    }
                },
            );
            (squares, pulls)
        };
        let fitted = dense::apply(&gram.inverse, &residuals(&vec![0.0; rows.columns]).1);
        let (squares, pulls) = residuals(&fitted);
        (squares + dot(&pulls, &pulls)).is_finite().then_some(Self { gram, fitted, squares, pulls })
    }

    /// The log likelihood of each draw, less its normaliser.
    pub fn evaluate(&self, coefficients: &[f64], sds: &[f64]) -> Totals {
        let (order, draws) = (self.fitted.len(), sds.len());
        let mut totals = Totals::zeros(draws, order);
        let Totals { values, in_coefficients, in_sd } = &mut totals;
        let outputs = values.chunks_mut(DRAWS_PER_TASK).zip(in_sd.chunks_mut(DRAWS_PER_TASK));
        let inputs = coefficients.chunks(DRAWS_PER_TASK * order).zip(sds.chunks(DRAWS_PER_TASK));
        let tasks = outputs.zip(in_coefficients.chunks_mut(DRAWS_PER_TASK * order)).zip(inputs);
        for_each_task(
            tasks.collect(),
            draws * order * order / 16,
            |(((values, in_sd), slopes), (coefficients, sds))| {
                let mut gaps = coefficients.to_vec();
                gaps.chunks_exact_mut(order).for_each(|gap| add_scaled(gap, -1.0, &self.fitted));
                add_product(
                    matrix_mut(slopes, sds.len()),
                    1.0,
                    matrix(&gaps, sds.len()),
                    matrix(&self.gram.products, order),
                );
                for (draw, (slopes, gap)) in
                    slopes.chunks_exact_mut(order).zip(gaps.chunks_exact(order)).enumerate()
                {
                    let squares = self.squares + dot(gap, slopes) - 2.0 * dot(gap, &self.pulls);
                    let inverse = if sds[draw] > 0.0 && (sds[draw] + sum(gap)).is_finite() {
                        1.0 / sds[draw]
                    } else {
                        f64::NAN
                    };
                    // Rounding, or an overflow, must not make a sum of squares negative.
                    let scaled = squares.abs() * inverse * inverse;
                    (values[draw], in_sd[draw]) = (-0.5 * scaled, scaled * inverse);
                    for (slope, pull) in slopes.iter_mut().zip(&self.pulls) {
                        *slope = (pull - *slope) * inverse * inverse;
                    }
                }
            },
        );
        totals
    }
}
