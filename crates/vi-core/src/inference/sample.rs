//! Draws from an approximation, with the exact density at each.

use vi_stats::{ImportanceWeights, Rng};

use super::frame::Frame;
use crate::arrays::pick;
use crate::{Error, LogJoint};

/// k-hat above which the weights' own error cannot be estimated.
const LARGEST_K_HAT: f64 = 0.7;
/// Above this share of effective draws no weight is large, whatever shape their tail has.
const NEARLY_EXACT: f64 = 0.7;
/// Below this effective size, resampling gives a worse picture than the unweighted draws do.
pub(super) const FEWEST_TO_RESAMPLE: f64 = 50.0;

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

    pub fn elbo(&self) -> f64 {
        let mean = self.log_ratios.iter().sum::<f64>() / self.count() as f64;
        if mean.is_finite() { mean } else { f64::NEG_INFINITY }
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
