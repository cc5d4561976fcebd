//! Draws from an approximation, with the exact density at each.

use vi_stats::simd::sum;
use vi_stats::{ImportanceWeights, Rng, quantiles};

use super::frame::Frame;
use crate::arrays::pick;
use crate::{Error, LogJoint};

/// k-hat above which the weights' own error cannot be estimated.
pub(super) const LARGEST_K_HAT: f64 = 0.7;
/// Above this share of effective draws no weight is large, whatever shape their tail has.
const NEARLY_EXACT: f64 = 0.7;
/// Below this effective size, resampling gives a worse picture than the unweighted draws do.
pub(super) const FEWEST_TO_RESAMPLE: f64 = 50.0;
/// A log ratio is left out of the ELBO when it is this far below the median, and as many
/// interquartile ranges besides.
const OUTLYING: f64 = 10.0;
/// However few are to be kept, a guide gives as many draws as fit in this many numbers.
const LEAST_SIZE: usize = 50_000;
const DRAWS: (usize, usize) = (100, 4000);

/// As many draws as fit in this many `numbers`, within limits.
pub(super) fn draws_within(numbers: usize, dimension: usize) -> usize {
    (numbers / dimension).clamp(DRAWS.0, DRAWS.1)
}

/// How many draws the summaries of an unchecked fit come from, when it is to keep `kept`.
pub(super) fn draws_to_make(kept: usize, dimension: usize) -> usize {
    kept.max(draws_within(LEAST_SIZE, dimension))
}

#[derive(Clone, Debug)]
pub(super) struct Sample {
    pub points: Vec<f64>,
    /// ln p - ln q.
    pub log_ratios: Vec<f64>,
}

impl Sample {
    pub fn new(target: &LogJoint, points: Vec<f64>, log_proposal: &[f64]) -> Result<Self, Error> {
        let log_ratios =
            target.values(&points)?.iter().zip(log_proposal).map(|(p, q)| p - q).collect();
        Ok(Self { points, log_ratios })
    }

    pub fn of_gaussian(
        target: &LogJoint,
        gaussian: &Frame,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let noise = rng.normals(count * gaussian.dimension());
        Self::new(target, gaussian.apply(&noise), &gaussian.log_densities(&noise))
    }

    pub fn append(&mut self, more: Self) {
        if self.count() == 0 {
            *self = more;
        } else {
            self.points.extend(more.points);
            self.log_ratios.extend(more.log_ratios);
        }
    }

    pub fn count(&self) -> usize {
        self.log_ratios.len()
    }

    /// That of the guide, less any corner where the density is zero or absurdly small. It is a lower
    /// bound all the same, where one draw from such a corner would have decided the whole guide's.
    pub fn elbo(&self) -> f64 {
        let mut ratios = Vec::from_iter(self.usable().map(|at| self.log_ratios[at]));
        let mean = |ratios: &[f64]| sum(ratios) / ratios.len() as f64;
        if ratios.is_empty() {
            return f64::NEG_INFINITY;
        }
        let floor = mean(&ratios) - OUTLYING;
        if ratios.iter().any(|&ratio| ratio < floor) {
            let floor = {
                let [lower, median, upper] = quantiles(&mut ratios, [0.25, 0.5, 0.75]);
                median - OUTLYING * (1.0 + upper - lower)
            };
            ratios.retain(|&ratio| ratio >= floor);
        }
        mean(&ratios) + (ratios.len() as f64 / self.count() as f64).ln()
    }

    /// Some of the points that have no finite density, if more than this `share` have none.
    pub fn impossible(&self, share: f64) -> Vec<f64> {
        const ENOUGH: usize = 16;
        let positions = (0..self.count()).filter(|&at| !self.log_ratios[at].is_finite());
        let is_common = positions.clone().count() as f64 > share * self.count() as f64;
        self.pick(positions.take(if is_common { ENOUGH } else { 0 }))
    }

    /// The positions of the draws that have a finite density.
    pub fn usable(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&position| self.log_ratios[position].is_finite())
    }

    /// The points at `positions`, end to end.
    pub fn pick(&self, positions: impl IntoIterator<Item = usize>) -> Vec<f64> {
        let dimension = self.points.len() / self.count();
        pick(&self.points, dimension, &Vec::from_iter(positions))
    }
}

/// What is wrong with importance weights that should be worth `wanted` draws, if anything.
pub(super) fn fault_of(weights: &ImportanceWeights, wanted: f64) -> Option<String> {
    let (effective, count) = (weights.effective_draws(), weights.weights().len());
    if effective < wanted {
        Some(format!(
            "The guide's {count} draws are worth {effective:.0} exact ones, and {wanted:.0} are needed."
        ))
    } else if weights.k_hat() > LARGEST_K_HAT && effective < NEARLY_EXACT * count as f64 {
        Some(format!(
            "The posterior has heavier tails than the guide (k-hat is {:.2}).",
            weights.k_hat()
        ))
    } else {
        None
    }
}
