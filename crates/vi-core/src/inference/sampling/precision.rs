//! How many effective draws a posterior needs.

use rayon::prelude::*;
use vi_math::quantiles;
use vi_math::simd::{dot, sum, vectorized};
use vi_stats::Draws;

use crate::Error;
use crate::inference::Target;
use crate::inference::tuning::{DRAWS, MIN_EFFECTIVE, WIDTH_ERROR};

/// The effective size that would pin down every interval, judged from equally weighted `points`. A
/// long tail, as of a group's sd, takes several times as many draws as a normal does.
pub(crate) fn wanted_effective_draws(target: &Target, points: &[f64]) -> Result<f64, Error> {
    Ok(wanted_of(&target.constrain(points)?))
}

/// The same from their `draws`.
pub(crate) fn wanted_of(draws: &Draws) -> f64 {
    const TAIL: f64 = 0.025;
    const WINDOW: f64 = 0.01;
    let wanted = |mut draws: Vec<f64>| {
        let stretch = keep_tails(&mut draws, TAIL + WINDOW);
        let [a, b, c] = [TAIL - WINDOW, TAIL, TAIL + WINDOW].map(|level| level * stretch);
        let [under, lower, over, below, upper, above] =
            quantiles(&mut draws, [a, b, c, 1.0 - c, 1.0 - b, 1.0 - a]);
        // A quantile's error is the binomial error of its share, times the quantile function's slope.
        let slopes = [over - under, above - below].map(|rise| rise / (2.0 * WINDOW));
        TAIL * (1.0 - TAIL) * (slopes[0].hypot(slopes[1]) / (WIDTH_ERROR * (upper - lower))).powi(2)
    };
    let wanted = |draws: Vec<f64>| if is_nearly_normal(&draws) { 0.0 } else { wanted(draws) };
    let columns = draws.variables().par_iter().flat_map(|variable| variable.map_columns(wanted));
    columns.reduce(|| MIN_EFFECTIVE, f64::max).clamp(MIN_EFFECTIVE, DRAWS as f64)
}

/// Whether the kurtosis is within 0.6 of 3, which spares the sorting. A normal needs a quarter of the least
/// effective size that is ever asked for, and a Student-t or a gamma of that kurtosis under a half.
fn is_nearly_normal(draws: &[f64]) -> bool {
    vectorized(
        #[inline(always)]
        || {
            let mean = sum(draws) / draws.len() as f64;
            let squares = Vec::from_iter(draws.iter().map(|x| (x - mean) * (x - mean)));
            let kurtosis = dot(&squares, &squares) * draws.len() as f64 / sum(&squares).powi(2);
            (2.4..3.6).contains(&kurtosis)
        },
    )
}

/// Drops the middle of `draws`, if that leaves more than this `share` of them at each end, which
/// spares most of the sorting. Returns what a tail's share must now be multiplied by.
fn keep_tails(draws: &mut Vec<f64>, share: f64) -> f64 {
    /// In sds. A normal has 8% beyond it on each side.
    const MIDDLE: f64 = 1.4;
    let (count, mean) = (draws.len() as f64, sum(draws) / draws.len() as f64);
    let reach = MIDDLE * (dot(draws, draws) / count - mean * mean).sqrt();
    let (low, high) = (mean - reach, mean + reach);
    let (mut below, mut above) = (0, 0);
    vectorized(
        #[inline(always)]
        || {
            for &x in &*draws {
                below += usize::from(x < low);
                above += usize::from(x > high);
            }
        },
    );
    if below.min(above) as f64 <= share * count + 2.0 {
        return 1.0;
    }
    let mut kept = 0;
    for at in 0..draws.len() {
        let x = draws[at];
        draws[kept] = x;
        kept += usize::from((x < low) | (x > high));
    }
    draws.truncate(kept);
    (count - 1.0) / (kept as f64 - 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropping_the_middle_keeps_the_quantiles_of_the_tails() {
        let normal = vi_stats::Rng::new(0).normals(4000);
        for (mut draws, is_cut) in
            [(normal.clone(), true), (normal.iter().map(|z| z.exp()).collect(), false)]
        {
            let expected = quantiles(&mut draws.clone(), [0.035, 0.985]);
            let stretch = keep_tails(&mut draws, 0.035);
            let found = quantiles(&mut draws, [0.035 * stretch, 1.0 - 0.015 * stretch]);
            assert_eq!(draws.len() < 4000, is_cut);
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-10));
        }
    }
}
