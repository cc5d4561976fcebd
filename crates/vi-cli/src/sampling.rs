//! Keeping the checks and pictures of a large fit cheap.

use vi_stats::{Rng, Variable};

/// A check draws about this many numbers, within these counts of replicates.
const REPLICATED_NUMBERS: usize = 1_000_000;
const REPLICATES: (usize, usize) = (20, 200);

/// How many replicates a check of this many values gets.
pub fn replicates(values: usize) -> usize {
    (REPLICATED_NUMBERS / values.max(1)).clamp(REPLICATES.0, REPLICATES.1)
}

/// At most `most` positions below `count`, at random and in order.
pub fn sample_of(count: usize, most: usize, rng: &mut Rng) -> Vec<usize> {
    let mut positions = rand::seq::index::sample(rng, count, most.min(count)).into_vec();
    positions.sort_unstable();
    positions
}

pub fn posterior_means(variable: &Variable) -> Vec<f64> {
    variable.summaries().iter().map(|summary| summary.mean).collect()
}
