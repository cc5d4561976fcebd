//! Split R-hat and effective sample size, on ranks so that heavy tails do not fool them.

use rayon::prelude::*;
use vi_math::mean_and_sd;
use vi_math::simd::{dot, sum, vectorized};
use vi_math::special::ln_phi;

/// Columns in a cache line.
const TOGETHER: usize = 8;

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
        // Neighbouring columns share a cache line, so they are read together.
        let block = |first: usize| {
            let width = TOGETHER.min(columns - first);
            let mut values = vec![0.0; width * scores.len()];
            for (state, row) in draws.chunks_exact(columns).take(scores.len()).enumerate() {
                let at = state % chains * 2 * half + state / chains;
                for (column, &x) in row[first..first + width].iter().enumerate() {
                    values[column * scores.len() + at] = x;
                }
            }
            let columns = values.par_chunks(scores.len());
            columns.map(|values| Self::of_split_chains(values, half, &scores)).collect::<Vec<_>>()
        };
        (0..columns).into_par_iter().step_by(TOGETHER).flat_map_iter(block).collect()
    }

    /// `values` holds half chain after half chain.
    fn of_split_chains(values: &[f64], length: usize, scores: &[f64]) -> Self {
        let (mean, sd) = mean_and_sd(values);
        if !(sd > 0.0 && sd.is_finite()) {
            return Self::NONE;
        }
        let order = sorted(values, mean, sd);
        let [low, median, high] = [0.05, 0.5, 0.95].map(|level| {
            let place = level * (order.len() - 1) as f64;
            let (below, above) = (order[place as usize].0, order[place as usize + 1].0);
            below + place.fract() * (above - below)
        });
        let bulk = SplitChains::new(rank_normalised(&order, scores), length);
        let folded =
            SplitChains::new(rank_normalised(&by_distance(&order, median), scores), length);
        let below = |edge: f64| values.iter().map(|&x| f64::from(x <= edge)).collect();
        let tails = [low, high].map(|edge| SplitChains::new(below(edge), length));
        if !tails.iter().chain([&bulk, &folded]).all(|halves| halves.within > 0.0) {
            return Self::NONE;
        }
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

/// The values in order, each with its position. They are dealt into as many buckets, which leaves
/// little to sort.
fn sorted(values: &[f64], mean: f64, sd: f64) -> Vec<(f64, usize)> {
    /// The buckets span this many sds. One that holds more than `FEW` is sorted on its own.
    const SPAN: f64 = 6.0;
    const FEW: u32 = 16;
    let (count, scale) = (values.len(), values.len() as f64 / (SPAN * sd));
    let bucket = |x: &f64| (((x - mean) * scale + 0.5 * count as f64) as u32).min(count as u32 - 1);
    let (buckets, mut next) = (Vec::from_iter(values.iter().map(bucket)), vec![0_u32; count]);
    buckets.iter().for_each(|&bucket| next[bucket as usize] += 1);
    let (mut first, mut crowded) = (0, Vec::new());
    for place in &mut next {
        let size = std::mem::replace(place, first);
        if size > FEW {
            crowded.push(first as usize..(first + size) as usize);
        }
        first += size;
    }
    let mut order = vec![(0.0, 0); count];
    for (position, (&x, bucket)) in values.iter().zip(buckets).enumerate() {
        order[next[bucket as usize] as usize] = (x, position);
        next[bucket as usize] += 1;
    }
    for bucket in crowded {
        order[bucket].sort_unstable_by(|a: &(f64, usize), b| a.0.total_cmp(&b.0));
    }
    for mut at in 1..count {
        let entry = order[at];
        while at > 0 && order[at - 1].0 > entry.0 {
            order[at] = order[at - 1];
            at -= 1;
        }
        order[at] = entry;
    }
    order
}

/// As [`sorted`], of the distances from `centre`.
fn by_distance(order: &[(f64, usize)], centre: f64) -> Vec<(f64, usize)> {
    // From both ends inwards, with no branch to mispredict.
    let (mut low, mut high, mut distances) = (0, order.len() - 1, order.to_vec());
    for place in distances.iter_mut().rev() {
        let is_low = centre - order[low].0 > order[high].0 - centre;
        let (x, position) = order[std::hint::select_unpredictable(is_low, low, high)];
        *place = ((x - centre).abs(), position);
        (low, high) = (low + usize::from(is_low), high.wrapping_sub(usize::from(!is_low)));
    }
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
    fn buckets_give_the_order_of_a_sort() {
        let normal = Rng::new(0).normals(999);
        for change in [|x| x, |x: f64| (9.0 * x).exp(), |x: f64| (3.0 * x).round()] {
            let mut values = Vec::from_iter(normal.iter().copied().map(change));
            let (mean, sd) = mean_and_sd(&values);
            let order = sorted(&values, mean, sd);
            assert!(order.iter().all(|&(x, position)| values[position] == x));
            values.sort_by(f64::total_cmp);
            assert!(order.iter().map(|entry| entry.0).eq(values.iter().copied()));
            assert!(by_distance(&order, 0.3).is_sorted_by(|a, b| a.0 <= b.0));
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
