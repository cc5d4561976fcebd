//! Statistics of a sample.

use std::cmp::Ordering;

use crate::simd;

/// The mean and the standard deviation (divisor n - 1; zero for one value).
pub fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = simd::sum(values) / count;
    let squares: f64 = values.iter().map(|x| (x - mean) * (x - mean)).sum();
    (mean, (squares / (count - 1.0).max(1.0)).sqrt())
}

/// The quantile at `probability`, interpolated as in R and NumPy. Reorders `values`.
///
/// NaN when `values` is empty or holds a NaN, or `probability` is outside 0 to 1.
pub fn quantile(values: &mut [f64], probability: f64) -> f64 {
    quantiles(values, [probability])[0]
}

/// [`quantile`] at several probabilities, which share the work.
pub fn quantiles<const N: usize>(values: &mut [f64], probabilities: [f64; N]) -> [f64; N] {
    if values.is_empty() || values.iter().fold(false, |found, x| found | x.is_nan()) {
        return [f64::NAN; N];
    }
    let last = values.len() - 1;
    let positions = probabilities.map(|p| (0.0..=1.0).contains(&p).then_some(p * last as f64));
    let mut ranks: Vec<usize> = positions.iter().flatten().map(|&at| at as usize).collect();
    ranks.sort_unstable();
    ranks.dedup();
    place_ranks(values, 0, &ranks);
    let interpolated = |position: f64| {
        let (rank, fraction) = (position as usize, position.fract());
        let end = ranks.iter().copied().find(|&later| later > rank).unwrap_or(last);
        let (below, next) = (values[rank], smallest(&values[rank + 1..=end]));
        if fraction == 0.0 || next == below {
            below
        } else {
            (1.0 - fraction) * below + fraction * next
        }
    };
    positions.map(|position| position.map_or(f64::NAN, interpolated))
}

/// Puts the values of these sorted `ranks` where a sort would. `values` starts at the rank `first`.
fn place_ranks(values: &mut [f64], first: usize, ranks: &[usize]) {
    let middle = first + values.len() / 2;
    if let Some(split) = (0..ranks.len()).min_by_key(|&at| ranks[at].abs_diff(middle)) {
        // With no NaN the plain comparison is a total order, and the faster one.
        let order = |a: &f64, b: &f64| if a < b { Ordering::Less } else { (a > b).cmp(&false) };
        let (below, _, above) = values.select_nth_unstable_by(ranks[split] - first, order);
        place_ranks(below, first, &ranks[..split]);
        place_ranks(above, ranks[split] + 1, &ranks[split + 1..]);
    }
}

/// Of values with no NaN; infinite if there are none.
fn smallest(values: &[f64]) -> f64 {
    let mut lanes = [f64::INFINITY; 8];
    for block in values.chunks(8) {
        lanes
            .iter_mut()
            .zip(block)
            .for_each(|(least, &x)| *least = if x < *least { x } else { *least });
    }
    lanes.into_iter().fold(f64::INFINITY, f64::min)
}

/// ln Σ exp(values), without overflow.
pub fn log_sum_exp(values: &[f64]) -> f64 {
    let largest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let shift = if largest.is_finite() { largest } else { 0.0 };
    shift + values.iter().map(|x| (x - shift).exp()).sum::<f64>().ln()
}

/// The log of the mean of exp(values).
pub fn log_mean_exp(values: &[f64]) -> f64 {
    log_sum_exp(values) - (values.len() as f64).ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_sum_exp_survives_extremes() {
        assert!((log_sum_exp(&[1000.0, 1000.0]) - 1000.0 - 2f64.ln()).abs() < 1e-12);
        assert_eq!(log_sum_exp(&[f64::NEG_INFINITY; 2]), f64::NEG_INFINITY);
        assert!(log_sum_exp(&[0.0, f64::NAN]).is_nan());
    }
}
