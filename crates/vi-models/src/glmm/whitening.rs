//! Coordinates in which the coefficients are nearly independent, and start at their mode.
//!
//! Noisy steps crawl along the ridge of two correlated columns, and a mean-field guide cannot span
//! it. A few passes of Newton's method remove both faults. Any linear map is exact, so a rough one
//! costs only time.

use vi_core::prelude::*;
use vi_core::{InputError, Share};
use vi_stats::dense::{self, add_product, matrix, matrix_mut};
use vi_stats::internal::Units;
use vi_stats::simd::{add_scaled, dot};

use super::row_terms::{NEARLY_FLAT, expected_term, guess};
use super::{Family, Glmm, RegressionData};

/// A pass costs the square of the columns for each row.
const MOST_COLUMNS: usize = 1000;
const MOST_PASSES: usize = 8;
/// A step of Newton's that is shorter than this, in sds, is the last.
const CLOSE: f64 = 3.0;
const BLOCK: usize = 256;

/// standardised coefficients = `mode` + whitened ones × `matrix`.
pub(super) struct Whitening {
    mode: Data,
    matrix: Data,
    log_determinant: f64,
}

impl Whitening {
    /// Of the model without its groups, unless it has too many columns or no finite curvature.
    pub fn new(
        settings: &Glmm,
        rows: &Share<RegressionData>,
        units: &Units,
    ) -> Result<Option<Self>, InputError> {
        let order = units.columns.len();
        if !(1..=MOST_COLUMNS).contains(&order) {
            return Ok(None);
        }
        let prior = units.quadratic(settings.coefficient_prior, NEARLY_FLAT);
        let mut best: Option<(Vec<f64>, Vec<f64>)> = None;
        for _ in 0..MOST_PASSES {
            let last = best.as_ref().map(|(mode, _)| &mode[..]);
            let mut curvature = expansion(rows, units, settings.family, last)?;
            let mut pull = curvature.split_off(order * order);
            add_scaled(&mut curvature, 1.0, &prior.0);
            add_scaled(&mut pull, 1.0, &prior.1);
            dense::symmetrise(&mut curvature, order);
            let Some(lower) = dense::cholesky(&curvature, order) else { break };
            let mode = dense::solve_factored(&lower, pull);
            let mut step = mode.clone();
            last.iter().for_each(|last| add_scaled(&mut step, -1.0, last));
            let length = dot(&step, &dense::apply(&curvature, &step)).sqrt();
            if !length.is_finite() {
                break;
            }
            let is_last = settings.family == Family::Gaussian || (last.is_some() && length < CLOSE);
            best = Some((mode, lower));
            if is_last {
                break;
            }
        }
        Ok(best.map(|(mode, lower)| {
            let mut inverse = dense::identity(order);
            dense::solve_lower(matrix(&lower, order), matrix_mut(&mut inverse, order));
            Self {
                mode: Data::from(mode),
                matrix: Data::from(Vec::from_iter(inverse.chunks(order).map(<[f64]>::to_vec))),
                log_determinant: -dense::log_determinant(&lower, order),
            }
        }))
    }

    pub fn standardised(&self, m: &Context, whitened: Tensor<2>) -> Tensor<2> {
        m.factor("Jacobian of the whitening", m.constant(self.log_determinant));
        whitened.matmul(m.constant(&self.matrix)) + m.constant(&self.mode)
    }
}

/// The log likelihood about `at` as -xᵀAx / 2 + bᵀx, over all ranks: A, row-major, and then b. A
/// Gaussian response is taken to be all noise.
fn expansion(
    rows: &Share<RegressionData>,
    units: &Units,
    family: Family,
    at: Option<&[f64]>,
) -> Result<Vec<f64>, InputError> {
    let order = units.columns.len();
    let variance = if family == Family::Gaussian { units.response.powi(2) } else { 1.0 };
    let mut sums = vec![0.0; order * order + order];
    let (curvature, pull) = sums.split_at_mut(order * order);
    rows.check(|data| {
        let counts = data.counts();
        for (first, counts) in (0..).step_by(BLOCK).zip(counts.chunks(BLOCK)) {
            let mut block = units.regressors(data, first..first + counts.len());
            for ((x, count), row) in block.chunks_exact_mut(order).zip(counts).zip(first..) {
                let (y, known) = (data.response().values[row], units.level + data.offset_at(row));
                let predictor = at.map_or(guess(family, y), |at| known + dot(x, at));
                let (term, weight) = (expected_term(family, y, &[predictor]), count / variance);
                add_scaled(pull, weight * (term.pull - term.curvature * known), x);
                x.iter_mut().for_each(|x| *x *= (weight * term.curvature).sqrt());
            }
            let weighted = matrix(&block, counts.len());
            add_product(matrix_mut(curvature, order), 1.0, weighted.transpose(), weighted);
        }
        Ok(())
    })?;
    rows.team().sum(&mut sums).map(|()| sums)
}
