//! Coordinates in which the coefficients are nearly independent, and start at their mode.
//!
//! Noisy steps crawl along the ridge of two correlated columns, and a mean-field guide cannot span
//! it. A few passes of Newton's method remove both faults. Any linear map is exact, so a rough one
//! costs only time.

use vi_core::prelude::*;
use vi_core::{InputError, Share};
use vi_design::internal::{DesignMatrix, Units};
use vi_design::{AnyFamily, RegressionData};
use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot};

use super::row_terms::prior_terms;
use crate::regression::glmm::Settings;

/// A pass costs the square of the columns for each row.
const MOST_COLUMNS: usize = 1000;
const MOST_PASSES: usize = 8;
/// A step of Newton's that is shorter than this, in sds, is the last.
const CLOSE: f64 = 3.0;
const BLOCK: usize = 256;

/// standardised coefficients = `mode` + whitened ones × `matrix`.
pub(crate) struct Whitening {
    mode: Data,
    matrix: Data,
    log_determinant: f64,
}

impl Whitening {
    /// Of the model without its groups, unless it has too many columns or no finite curvature.
    pub fn new(
        settings: &Settings,
        rows: &Share<RegressionData>,
        units: &Units,
    ) -> Result<Option<Self>, InputError> {
        let order = units.columns.len();
        if !(1..=MOST_COLUMNS).contains(&order) {
            return Ok(None);
        }
        let prior = prior_terms(settings.coefficient_prior, units);
        let mut best: Option<(Vec<f64>, Vec<f64>)> = None;
        for _ in 0..MOST_PASSES {
            let last = best.as_ref().map(|(mode, _)| &mode[..]);
            let mut curvature = expansion(rows, units, &settings.family, last)?;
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
            let is_last = settings.family.is_gaussian() || (last.is_some() && length < CLOSE);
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
    family: &AnyFamily,
    at: Option<&[f64]>,
) -> Result<Vec<f64>, InputError> {
    let order = units.columns.len();
    let parameters = family.typical_parameters(units.response);
    let mut sums = vec![0.0; order * order + order];
    let (curvature, pull) = sums.split_at_mut(order * order);
    rows.check(|data| {
        let counts = data.counts();
        for (first, counts) in (0..).step_by(BLOCK).zip(counts.chunks(BLOCK)) {
            let x = DesignMatrix::of_rows(data, units, first..first + counts.len());
            let predictor = |row: usize| {
                at.map_or_else(|| family.starting_predictor(x.y[row]), |at| x.predictor(row, at))
            };
            let (predictors, mut parts) =
                (Vec::from_iter((0..counts.len()).map(predictor)), [[0.0; BLOCK]; 3]);
            let outputs = parts.each_mut().map(|part| &mut part[..counts.len()]);
            family.log_likelihoods(x.observed(), &predictors, &parameters, outputs);
            x.add_normal_equations(curvature, pull, |row| {
                let (slope, weight) =
                    (counts[row] * parts[1][row], counts[row] * parts[2][row].max(0.0));
                (weight, slope + weight * (predictors[row] - x.known[row]))
            });
        }
        Ok(())
    })?;
    rows.team().sum(&mut sums).map(|()| sums)
}
