//! Split R-hat and effective sample size, on ranks so that heavy tails do not fool them.

use rayon::prelude::*;
use vi_math::simd::{dot, sum, vectorized};
use vi_math::special::ln_phi;
use vi_math::{mean_and_sd, quantiles};

/// How well several chains have mixed in one quantity.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mixing {
    /// The larger of the split R-hats of the values and of their distances from the median.
    pub r_hat: f64,
    /// The smallest effective sample size: of the bulk, the 5% quantile or the 95% quantile.
    pub effective_draws: f64,
    /// The relative Monte Carlo error of the sd. Ranks cannot see a rare, long excursion; this can.
    pub sd_error: f64,
}

impl Mixing {
    /// What is reported where nothing moved, or there is too little to judge.
    const NONE: Self = Self { r_hat: f64::INFINITY, effective_draws: 0.0, sd_error: f64::INFINITY };

    /// The mixing of each column of `draws`, which is `[iterations, chains, columns]`.
    pub fn of_columns(draws: &[f64], chains: usize, columns: usize) -> Vec<Self> {
        let half = draws.len().checked_div(2 * chains * columns).unwrap_or(0);
        if half < 4 {
            return vec![Self::NONE; columns];
        }
        let scores = normal_scores(2 * half * chains);
        let column = |column: usize| {
            let mut values = Vec::with_capacity(scores.len());
            for chain in 0..chains {
                values.extend(
                    (0..2 * half).map(|at| draws[(at * chains + chain) * columns + column]),
                );
            }
            Self::of_split_chains(&values, half, &scores)
        };
        (0..columns).into_par_iter().map(column).collect()
    }

    /// `values` holds half chain after half chain.
    fn of_split_chains(values: &[f64], length: usize, scores: &[f64]) -> Self {
        let [low, median, high] = quantiles(&mut values.to_vec(), [0.05, 0.5, 0.95]);
        let order = sorted(values);
        let bulk = SplitChains::new(rank_normalised(&order, scores), length);
        let folded =
            SplitChains::new(rank_normalised(&by_distance(&order, median), scores), length);
        let below = |edge: f64| values.iter().map(|&x| f64::from(x <= edge)).collect();
        let tails = [low, high].map(|edge| SplitChains::new(below(edge), length));
        if !tails.iter().chain([&bulk, &folded]).all(|halves| halves.within > 0.0) {
            return Self::NONE;
        }
        let (mean, sd) = mean_and_sd(values);
        let squares =
            SplitChains::new(values.iter().map(|x| ((x - mean) / sd).powi(2)).collect(), length);
        let sd_error = 0.5 * (squares.pooled / squares.effective_draws()).sqrt();
        let sizes = tails.iter().chain([&bulk]).map(SplitChains::effective_draws);
        Self {
            r_hat: bulk.r_hat().max(folded.r_hat()),
            effective_draws: sizes.fold(f64::INFINITY, f64::min),
            sd_error,
        }
    }
}

/// Φ⁻¹((rank - ⅜) / (count + ¼)) of each rank, by Newton's method from the one before.
fn normal_scores(count: usize) -> Vec<f64> {
    let mut score = -6.0;
    let next = |rank: usize| {
        let target = ((rank as f64 + 0.625) / (count as f64 + 0.25)).ln();
        loop {
            let (value, slope) = ln_phi(score);
            let step = (target - value) / slope;
            score += step;
            if step.abs() < 1e-4 {
                return score;
            }
        }
    };
    // The upper half mirrors the lower.
    let mut scores: Vec<f64> = (0..count.div_ceil(2)).map(next).collect();
    scores.extend(Vec::from_iter(scores[..count / 2].iter().rev().map(|score| -score)));
    scores
}

/// The values in order, each with its position.
fn sorted(values: &[f64]) -> Vec<(f64, usize)> {
    // Integers in the same order as the floats, which sort faster.
    let key = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let mut order = Vec::from_iter(values.iter().map(|x| key(x.to_bits() as i64)).zip(0..));
    order.sort_unstable_by_key(|entry| entry.0);
    order.into_iter().map(|(bits, position)| (f64::from_bits(key(bits) as u64), position)).collect()
}

/// As [`sorted`], of the distances from `centre`.
fn by_distance(order: &[(f64, usize)], centre: f64) -> Vec<(f64, usize)> {
    let (below, above) = order.split_at(order.partition_point(|entry| entry.0 < centre));
    let distance = |&(x, position): &(f64, usize)| ((x - centre).abs(), position);
    let mut distances = Vec::from_iter(below.iter().rev().chain(above).map(distance));
    // This sort merges the two runs that are in order already.
    distances.sort_by(|a, b| a.0.total_cmp(&b.0));
    distances
}

/// The score of each position's rank; equal values share their middle rank.
fn rank_normalised(order: &[(f64, usize)], scores: &[f64]) -> Vec<f64> {
    let (mut result, mut rank) = (vec![0.0; order.len()], 0);
    for equal in order.chunk_by(|a, b| a.0 == b.0) {
        equal.iter().for_each(|&(_, position)| result[position] = scores[rank + equal.len() / 2]);
        rank += equal.len();
    }
    result
}

/// Half chains, each centred on its own mean.
struct SplitChains {
    centred: Vec<f64>,
    length: usize,
    /// The mean variance within a half.
    within: f64,
    /// The estimate of the variance that also counts differences between halves.
    pooled: f64,
}

impl SplitChains {
    fn new(mut centred: Vec<f64>, length: usize) -> Self {
        let centre = |half: &mut [f64]| {
            let mean = sum(half) / length as f64;
            half.iter_mut().for_each(|x| *x -= mean);
            mean
        };
        let means: Vec<f64> = centred.chunks_exact_mut(length).map(centre).collect();
        let squares = dot(&centred, &centred);
        let within = squares / (centred.len() - means.len()) as f64;
        let pooled = squares / centred.len() as f64 + mean_and_sd(&means).1.powi(2);
        Self { centred, length, within, pooled }
    }

    fn r_hat(&self) -> f64 {
        (self.pooled / self.within).sqrt()
    }

    /// Sums autocorrelations in pairs for as long as the pairs are positive, and never lets them rise.
    fn effective_draws(&self) -> f64 {
        let count = self.centred.len() as f64;
        let correlation = |lag: usize| {
            let mut products = 0.0;
            vectorized(
                #[inline(always)]
                || {
                    for half in self.centred.chunks_exact(self.length) {
                        products += dot(&half[lag..], &half[..self.length - lag]);
                    }
                },
            );
            1.0 - (self.within - products / count) / self.pooled
        };
        let (mut time, mut previous) = (-1.0, f64::INFINITY);
        for lag in (0..self.length - 1).step_by(2) {
            previous = previous.min(correlation(lag) + correlation(lag + 1));
            if previous <= 0.0 {
                break;
            }
            time += 2.0 * previous;
        }
        count / time.max(1.0 / count.log10())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    /// Four AR(1) chains with unit variance, the last one then transformed.
    fn mixing(correlation: f64, change_last: fn(f64) -> f64) -> Mixing {
        let mut rng = Rng::new(3);
        let (mut states, mut draws) = (rng.normals(4), Vec::new());
        for _ in 0..10_000 {
            states.iter_mut().for_each(|x| {
                *x = correlation * *x + (1.0 - correlation * correlation).sqrt() * rng.normal()
            });
            draws.extend([states[0], states[1], states[2], change_last(states[3])]);
        }
        Mixing::of_columns(&draws, 4, 1)[0]
    }

    #[test]
    fn an_autoregression_has_its_known_effective_size() {
        for correlation in [0.0, 0.5, 0.9] {
            let Mixing { r_hat, effective_draws, sd_error } = mixing(correlation, |x| x);
            let square = correlation * correlation;
            assert!(
                (sd_error / ((1.0 + square) / (1.0 - square) / 80_000.0).sqrt() - 1.0).abs() < 0.15
            );
            let expected = 40_000.0 * (1.0 - correlation) / (1.0 + correlation);
            assert!(
                (effective_draws / expected - 1.0).abs() < 0.15 && r_hat < 1.005,
                "{effective_draws} {r_hat}"
            );
        }
    }

    #[test]
    fn r_hat_sees_a_chain_that_is_shifted_wider_or_stuck() {
        for change in [|x| x + 1.0, |x| 3.0 * x, |_| 0.0] {
            assert!(mixing(0.0, change).r_hat > 1.05);
        }
        assert_eq!(Mixing::of_columns(&[1.0; 400], 4, 1), [Mixing::NONE]);
    }
}
