//! The columns of a long run that are worth ranking.
//!
//! Rank-normalised R-hat and effective sizes would cost more than the chains did, for thousands of
//! columns. So every column gets four measures from its moments, and the worst by each get the rest.

use rayon::prelude::*;
use vi_math::simd::vectorized;

use crate::inference::tuning::CHAINS;

/// Columns that each measure sends on.
const WORST: usize = 8;
/// Columns that are read together.
const STRIP: usize = 256;

/// `points` is `[transitions, chains, dimension]`. The result has the `governing` columns too, and ascends.
pub(super) fn worst_columns(points: &[f64], dimension: usize, governing: &[usize]) -> Vec<usize> {
    let strips = (0..dimension.div_ceil(STRIP)).into_par_iter().map(|strip| {
        vectorized(
            #[inline(always)]
            || measures(points, dimension, strip * STRIP..dimension.min((strip + 1) * STRIP)),
        )
    });
    let (all, mut columns) = (strips.collect::<Vec<_>>().concat(), governing.to_vec());
    for measure in 0..4 {
        let mut order = Vec::from_iter(all.iter().map(|column| column[measure]).zip(0..));
        // A column that never moved is the worst of all.
        order.iter_mut().filter(|entry| entry.0.is_nan()).for_each(|entry| entry.0 = f64::INFINITY);
        order.sort_by(|a, b| b.0.total_cmp(&a.0));
        columns.extend(order.iter().take(WORST).map(|entry| entry.1));
    }
    columns.sort_unstable();
    columns.dedup();
    columns
}

/// Of each column: the autocorrelation at one transition; the spread between half chains of the means,
/// which decides the plain split R-hat, and of the variances; and the kurtosis.
#[inline(always)]
fn measures(points: &[f64], dimension: usize, columns: std::ops::Range<usize>) -> Vec<[f64; 4]> {
    let (width, half) = (columns.len(), points.len() / (2 * CHAINS * dimension));
    let row = |at: usize| &points[at * dimension..][columns.clone()];
    // Moments are taken about the mean of the last states, which is near enough to lose no digits.
    let (count, mut origin) = (2 * half * CHAINS, vec![0.0; width]);
    for at in count - CHAINS..count {
        vi_math::simd::add_scaled(&mut origin, 1.0 / CHAINS as f64, row(at));
    }
    let [mut firsts, mut seconds] = [(); 2].map(|()| vec![0.0; 2 * CHAINS * width]);
    let [mut thirds, mut fourths, mut jumps] = [(); 3].map(|()| vec![0.0; width]);
    for at in 0..count {
        let own = (at / CHAINS / half * CHAINS + at % CHAINS) * width;
        let (firsts, seconds) = (&mut firsts[own..][..width], &mut seconds[own..][..width]);
        let (now, before) =
            (&row(at)[..width], &row(if at < CHAINS { at } else { at - CHAINS })[..width]);
        for j in 0..width {
            let (x, jump) = (now[j] - origin[j], now[j] - before[j]);
            firsts[j] += x;
            seconds[j] += x * x;
            thirds[j] += x * x * x;
            fourths[j] += (x * x) * (x * x);
            jumps[j] += jump * jump;
        }
    }
    let column = |j: usize| {
        let halves = || {
            (0..2 * CHAINS).map(|own| [&firsts, &seconds].map(|x| x[own * width + j] / half as f64))
        };
        let average =
            |of: &dyn Fn([f64; 2]) -> f64| halves().map(of).sum::<f64>() / (2 * CHAINS) as f64;
        let (mean, square) = (average(&|[first, _]| first), average(&|[_, second]| second));
        let variance = square - mean * mean;
        let fourth = (fourths[j] - 4.0 * mean * thirds[j]) / count as f64
            + mean * mean * (6.0 * square - 3.0 * mean * mean);
        [
            1.0 - 0.5 * jumps[j] / (count as f64 * variance),
            average(&|[first, _]| (first - mean).powi(2)) / variance,
            average(&|[first, second]| {
                ((second - 2.0 * mean * first + mean * mean) / variance - 1.0).powi(2)
            }),
            fourth / (variance * variance),
        ]
    };
    (0..width).map(column).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_bad_column_is_found_among_many() {
        const DIMENSION: usize = 600;
        let mut points = vi_runtime::Rng::new(0).normals(100 * CHAINS * DIMENSION);
        for at in 0..100 * CHAINS {
            let before = points[at.saturating_sub(CHAINS) * DIMENSION + 7];
            let (row, is_odd_one) = (&mut points[at * DIMENSION..], at % CHAINS == 3);
            row[7] = 0.5 * (row[7] + before);
            row[300] += f64::from(is_odd_one);
            row[301] *= if is_odd_one { 0.1 } else { 1.0 };
            (row[598], row[599]) = (row[598].powi(3), 4.0);
        }
        let found = worst_columns(&points, DIMENSION, &[1]);
        assert!(
            [1, 7, 300, 301, 598, 599].iter().all(|column| found.contains(column)),
            "{found:?}"
        );
    }
}
