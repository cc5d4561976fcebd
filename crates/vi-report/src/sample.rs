//! Cutting raw numbers down to what a plot needs.

use vi_math::quantiles;

use crate::text::magnitude;

/// Whether `value` is finite, with room for the sums and differences that drawing takes.
pub fn drawable(value: f64) -> bool {
    value.abs() <= 1e300
}

/// Those of `values` that are [`drawable`].
pub fn drawables(values: &[f64]) -> Vec<f64> {
    values.iter().copied().filter(|&value| drawable(value)).collect()
}

/// Whether every value is a whole number, small enough to have a half added.
pub fn all_whole(values: &[f64]) -> bool {
    values.iter().all(|value| value.fract() == 0.0 && value.abs() < 1e15)
}

/// Whether every value is 0 or 1.
pub fn all_binary(values: &[f64]) -> bool {
    values.iter().all(|&value| value == 0.0 || value == 1.0)
}

/// The least and greatest of the drawable values.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let ranges = values.into_iter().filter(|&value| drawable(value)).map(|value| [value; 2]);
    ranges.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

/// The extent of drawable `values`, less outliers that would squeeze the rest. Reorders them.
pub fn bulk(values: &mut [f64]) -> Option<[f64; 2]> {
    let [least, greatest] = extent(values.iter().copied())?;
    let [low, high] = quantiles(values, [0.01, 0.99]);
    let reach = if high > low { (high - low) / 2.0 } else { f64::INFINITY };
    Some([least.max(low - reach), greatest.min(high + reach)])
}

/// At most `most` of `items`, in order, one from each of as many equal stretches.
pub fn thin<T: Copy>(items: &[T], most: usize) -> Vec<T> {
    // A fixed place in each stretch would miss a group in rows that take turns.
    const GOLDEN: f64 = 0.618_033_988_749_895;
    if items.len() <= most {
        return items.to_vec();
    }
    let pick = |stretch: usize| {
        let [start, end] = [stretch, stretch + 1].map(|edge| edge * items.len() / most);
        items[start + ((stretch as f64 * GOLDEN).fract() * (end - start) as f64) as usize]
    };
    (0..most).map(pick).collect()
}

/// `value` without digits below a ten-thousandth of `spread`, so that it is short in JSON. Zero if
/// it is not drawable.
pub fn rounded(value: f64, spread: f64) -> f64 {
    if !drawable(value) || value == 0.0 {
        return 0.0;
    }
    if !spread.is_normal() {
        return value;
    }
    let decimals = (magnitude(value) - magnitude(spread) + 4).clamp(0, 16) as usize;
    format!("{value:.decimals$e}").parse().unwrap_or(value)
}

/// `points`, [`rounded`] to the spread of each coordinate.
pub fn rounded_points(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let spreads = [0, 1].map(|axis| {
        extent(points.iter().map(|point| point[axis])).map_or(0.0, |[low, high]| high - low)
    });
    points.iter().map(|point| [0, 1].map(|axis| rounded(point[axis], spreads[axis]))).collect()
}

/// The positions of the `most` values of greatest size, greatest first.
pub fn largest(values: &[f64], most: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).filter(|&at| drawable(values[at])).collect();
    order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    order.truncate(most);
    order
}

/// More points than this would only overlap.
pub const MOST_POINTS: usize = 2000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_groups_that_take_turns() {
        let groups: Vec<usize> = (0..10_000).map(|row| row % 2).collect();
        let kept = thin(&groups, 1000);
        assert_eq!(kept.len(), 1000);
        assert!(kept.iter().sum::<usize>().abs_diff(500) < 20);
    }

    #[test]
    fn rounding_follows_the_spread_not_the_size() {
        assert_eq!(rounded(0.123_456_789, 1.0), 0.1235);
        assert_eq!(rounded(1_700_000_000.123_456, 10.0), 1_700_000_000.123);
    }

    #[test]
    fn the_bulk_leaves_out_a_far_outlier() {
        let mut values: Vec<f64> = (0..1000).map(f64::from).chain([1e9]).collect();
        assert_eq!(bulk(&mut values), Some([0.0, 1480.0]));
    }
}
