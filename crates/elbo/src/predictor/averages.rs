//! The expected value, summed over rows in each draw.

use rayon::prelude::*;
use vi_math::simd::add_scaled;
use vi_models::RowDraws;

use crate::error::Result;

/// Rows whose draws are held at once.
const TOGETHER: usize = 64;

/// `parts` has each row's bin and its weight. Gives for each of these many `bins` the draws of each
/// outcome, of which only categories have several.
pub fn weighted_sums(
    rows: &RowDraws,
    parts: &[(usize, f64)],
    bins: usize,
) -> Result<Vec<Vec<Vec<f64>>>> {
    let mut sums: Vec<Vec<Vec<f64>>> = vec![Vec::new(); bins];
    for (first, parts) in (0..).step_by(TOGETHER).zip(parts.chunks(TOGETHER)) {
        let expected: Vec<_> =
            (first..first + parts.len()).into_par_iter().map(|row| rows.expected(row)).collect();
        for (outcomes, &(bin, weight)) in expected.into_iter().zip(parts) {
            let outcomes = outcomes?;
            sums[bin].resize_with(outcomes.len(), || vec![0.0; outcomes[0].len()]);
            sums[bin]
                .iter_mut()
                .zip(&outcomes)
                .for_each(|(total, draws)| add_scaled(total, weight, draws));
        }
    }
    Ok(sums)
}
