//! The copies that a fit makes of its rows.

use std::sync::Arc;

use vi_design::RegressionData;
use vi_design::internal::{DesignMatrix, Units};

/// A design of fewer numbers is always sorted, so that the order of its rows cannot change a digit.
const ALWAYS_SORTED: usize = 1 << 23;
/// A larger one is copied only if this share of its rows, or fewer, are distinct.
const WORTH_COPYING: f64 = 0.9;
const COMPARED_AT_ONCE: usize = 1 << 12;

/// Whether a fit by gradients takes a sorted copy of the distinct rows of `data` in its place.
pub fn merges_rows(data: &RegressionData) -> bool {
    data.rows() * data.columns().len() < ALWAYS_SORTED
        || (data.is_weighted() && data.counts().contains(&0.0))
        || distinct_rows(data) as f64 <= WORTH_COPYING * data.rows() as f64
}

/// How many rows differ, by their hashes.
pub fn distinct_rows(data: &RegressionData) -> usize {
    fn add(hashes: &mut [u64], words: impl Iterator<Item = u64>) {
        for (hash, word) in hashes.iter_mut().zip(words) {
            let mixed = (*hash ^ word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            *hash = mixed ^ mixed >> 29;
        }
    }
    let mut hashes = vec![1; data.rows()];
    let columns = data.columns().iter().chain([data.response()]).map(|column| &column.values);
    let slopes = data.groups().iter().flat_map(|group| &group.slope);
    let columns = columns.chain(slopes).chain(data.smooth_columns()).map(Vec::as_slice);
    for values in columns.chain(data.offsets()) {
        add(&mut hashes, values.iter().map(|value| value.to_bits()));
    }
    add(&mut hashes, (0..data.rows()).map(|row| data.companion_at(row).to_bits()));
    for group in data.groups() {
        add(&mut hashes, group.codes.iter().map(|&code| code as u64));
    }
    hashes.sort_unstable();
    hashes.dedup();
    hashes.len()
}

/// The standardised columns and those of the smooths, row-major. They are shared with what is `held`, if
/// that starts with them.
pub(super) fn cells(
    data: &RegressionData,
    units: &Units,
    held: Option<&Arc<Vec<f64>>>,
) -> Arc<Vec<f64>> {
    let is_held = |held: &&Arc<Vec<f64>>| {
        (0..data.rows()).step_by(COMPARED_AT_ONCE).all(|first| {
            let own = units.regressors(data, first..data.rows().min(first + COMPARED_AT_ONCE));
            held.get(first * data.columns().len()..).is_some_and(|held| held.starts_with(&own))
        })
    };
    let shared = held.filter(|_| data.smooths().is_empty()).filter(is_held).cloned();
    shared.unwrap_or_else(|| Arc::new(DesignMatrix::new(data, units).with_smooths(data).cells))
}

/// The part of each row's predictor that no parameter changes.
pub(super) fn known(data: &RegressionData, units: &Units) -> Vec<f64> {
    (0..data.rows()).map(|row| units.level + data.offset_at(row)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_design_is_copied_only_where_its_rows_repeat() {
        let rows = ALWAYS_SORTED / 8;
        let bits = |period: usize| {
            let column =
                |bit: usize| (0..rows).map(move |row| (((row % period) >> (3 * bit)) & 7) as f64);
            (0..7).fold(RegressionData::new("y", vec![0.0; rows]), |data, bit| {
                data.column("x", column(bit))
            })
        };
        for (period, merges) in [(rows, false), (rows / 2, true)] {
            let data = bits(period);
            assert_eq!((distinct_rows(&data), merges_rows(&data)), (period, merges));
        }
    }

    #[test]
    fn only_the_same_cells_are_shared() {
        let data = |last: f64| RegressionData::new("y", [0, 1]).column("x", [1.0, last]);
        let units = Units::raw(2);
        let held = cells(&data(2.0), &units, None);
        assert!(Arc::ptr_eq(&cells(&data(2.0), &units, Some(&held)), &held));
        assert_eq!(*cells(&data(3.0), &units, Some(&held)), [1.0, 1.0, 1.0, 3.0]);
    }
}
