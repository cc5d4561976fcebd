//! Rows with one predictor, counted once whatever their responses.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use vi_stats::special::ln_gamma;

use super::rows::Rows;
use crate::distributions::density::Domain;

/// The rows are copied only if this share of them, or fewer, are distinct.
const WORTH_COPYING: f64 = 0.9;

pub(super) struct Cells {
    /// One row for each cell, unless the design's own rows are the cells.
    pub rows: Option<Rows>,
    /// Of each cell: its summed responses, and then its failures (logit) or its rows (Poisson).
    pub totals: Vec<[f64; 2]>,
    /// The part of the log likelihood that the predictors do not change.
    pub constant: f64,
}

/// What a row of a design holds, as bits.
fn contents(rows: &Rows, at: usize) -> ([&[u64]; 2], &[u32], u64) {
    let dense = bytemuck::cast_slice(&rows.dense[at * rows.columns..][..rows.columns]);
    let numbers = [dense, bytemuck::cast_slice(rows.multipliers_of(at))];
    (numbers, &rows.slots[at * rows.groups..][..rows.groups], rows.offsets[at].to_bits())
}

/// For each row, the first that equals it. Empty if too few repeat to be worth a copy.
pub(super) fn first_equal_rows(rows: &Rows) -> Vec<usize> {
    // Counting by hashes takes a tenth of the memory of the map.
    let mut hashes =
        Vec::from_iter((0..rows.count).map(|row| FxBuildHasher.hash_one(contents(rows, row))));
    hashes.sort_unstable();
    hashes.dedup();
    if hashes.len() as f64 > WORTH_COPYING * rows.count as f64 {
        return Vec::new();
    }
    let mut seen = FxHashMap::default();
    (0..rows.count).map(|row| *seen.entry(contents(rows, row)).or_insert(row)).collect()
}

impl Cells {
    /// None unless every response is 0 or 1.
    pub fn binary(
        rows: &Rows,
        first_equal: &[usize],
        response: &[f64],
        counts: Option<&[f64]>,
    ) -> Option<Self> {
        let is_valid = response.iter().all(|&y| Domain::Binary.contains(y));
        is_valid.then(|| {
            Self::new(rows, first_equal, counts, |row| ([response[row], 1.0 - response[row]], 0.0))
        })
    }

    /// None unless every response is a count.
    pub fn counted(
        rows: &Rows,
        first_equal: &[usize],
        response: &[f64],
        counts: Option<&[f64]>,
    ) -> Option<Self> {
        let is_valid = response.iter().all(|&y| Domain::Count.contains(y));
        let terms = |row: usize| ([response[row], 1.0], -ln_gamma(response[row] + 1.0));
        is_valid.then(|| Self::new(rows, first_equal, counts, terms))
    }

    /// `terms` gives what a row adds to its cell's totals and to the constant.
    fn new(
        rows: &Rows,
        first_equal: &[usize],
        counts: Option<&[f64]>,
        terms: impl Fn(usize) -> ([f64; 2], f64),
    ) -> Self {
        let mut distinct =
            Vec::from_iter((0..first_equal.len()).filter(|&row| first_equal[row] == row));
        let merges = !first_equal.is_empty();
        let (mut totals, mut constant) = (vec![[0.0; 2]; rows.count], 0.0);
        for row in 0..rows.count {
            let (([first, second], own), count) =
                (terms(row), counts.map_or(1.0, |counts| counts[row]));
            let total = &mut totals[if merges { first_equal[row] } else { row }];
            *total = [total[0] + count * first, total[1] + count * second];
            constant += count * own;
        }
        if !merges {
            return Self { rows: None, totals, constant };
        }
        // Neighbours with as many trials share one logarithm.
        let trials = |row: usize| totals[row][0] + totals[row][1];
        distinct.sort_by(|&a, &b| trials(a).total_cmp(&trials(b)));
        let totals = distinct.iter().map(|&row| totals[row]).collect();
        Self { rows: Some(rows.select(&distinct)), totals, constant }
    }
}
