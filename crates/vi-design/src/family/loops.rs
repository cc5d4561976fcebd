//! A family's formulas over many rows, in loops that compile to SIMD.
//!
//! With a fixed number of parameters, what depends on them alone is computed once.

use vi_math::simd::{add_scaled, dot, vectorized};

use super::rows::{Given, Observed};

/// Rows whose slopes are held at once.
const TILE: usize = 64;

// Only a closure that is an argument can be marked `#[inline(always)]`; these two pass one through.
pub(super) fn inlined<F: Fn(f64, Given) -> [f64; 3]>(formula: F) -> F {
    formula
}

pub(super) fn inlined_slopes<F: Fn(f64, Given, &mut [f64])>(formula: F) -> F {
    formula
}

pub(super) fn log_likelihoods(
    formula: impl Fn(f64, Given) -> [f64; 3],
    rows: Observed,
    predictors: &[f64],
    parameters: impl AsRef<[f64]>,
    [values, slopes, curvatures]: [&mut [f64]; 3],
) {
    vectorized(
        #[inline(always)]
        move || {
            let (parts, parameters) = (values.iter_mut().zip(slopes).zip(curvatures), parameters);
            let rows = rows.y.iter().zip(rows.companions).zip(predictors);
            for (((value, slope), curvature), ((&y, &companion), &at)) in parts.zip(rows) {
                let given = Given::new(at, parameters.as_ref()).with_companion(companion);
                [*value, *slope, *curvature] = formula(y, given);
            }
        },
    );
}

/// For a family of one or two parameters.
pub(super) fn add_few_slopes<const N: usize>(
    formula: impl Fn(f64, Given, &mut [f64]),
    rows: Observed,
    [predictors, weights]: [&[f64]; 2],
    parameters: [f64; N],
    totals: &mut [f64],
) {
    vectorized(
        #[inline(always)]
        move || {
            let (parameters, [mut firsts, mut lasts]) = (parameters, [[0.0; TILE]; 2]);
            for (start, weights) in (0..).step_by(TILE).zip(weights.chunks(TILE)) {
                let own = rows.y[start..].iter().zip(&rows.companions[start..]);
                let slots = firsts.iter_mut().zip(&mut lasts).zip(&predictors[start..]);
                for (((first, last), &at), (&y, &companion)) in slots.zip(own) {
                    let mut slopes = [0.0; N];
                    let given = Given::new(at, &parameters).with_companion(companion);
                    formula(y, given, &mut slopes);
                    (*first, *last) = (slopes[0], slopes[N - 1]);
                }
                for (total, slopes) in totals.iter_mut().zip([&firsts, &lasts]) {
                    *total += dot(weights, &slopes[..weights.len()]);
                }
            }
        },
    );
}

pub(super) fn add_many_slopes(
    formula: impl Fn(f64, Given, &mut [f64]),
    rows: Observed,
    [predictors, weights]: [&[f64]; 2],
    parameters: &[f64],
    totals: &mut [f64],
) {
    let mut slopes = vec![0.0; parameters.len()];
    for (row, &weight) in weights.iter().enumerate() {
        let given = Given::new(predictors[row], parameters).with_companion(rows.companions[row]);
        formula(rows.y[row], given, &mut slopes);
        add_scaled(totals, weight, &slopes);
    }
}
