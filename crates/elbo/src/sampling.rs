//! Keeping the checks and pictures of a large fit cheap.

use vi_stats::internal::DrawBudget;
use vi_stats::{Rng, Variable};

/// The draws of a mixture, a factorisation or topics in closed form.
pub const SPARING: DrawBudget = DrawBudget { numbers: 100_000, fewest: 10, most: 4000 };

/// How many replicates a check of this many values gets.
pub fn replicates(values: usize) -> usize {
    DrawBudget { numbers: 1_000_000, fewest: 20, most: 200 }.count(values)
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
