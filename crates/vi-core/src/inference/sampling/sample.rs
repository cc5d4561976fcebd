//! Draws from an approximation, with the exact density at each.

use vi_math::quantiles;
use vi_math::simd::sum;
use vi_runtime::Rng;
use vi_runtime::internal::DrawBudget;

use crate::Error;
use crate::arrays::pick;
use crate::guides::Gaussian;
use crate::inference::Target;
use crate::inference::tuning::SUMMARY_NUMBERS;

/// How many draws the summaries of an unchecked fit come from, when it is to keep `kept`.
pub(crate) fn draws_to_make(kept: usize, dimension: usize) -> usize {
    kept.max(DrawBudget { numbers: SUMMARY_NUMBERS, ..DrawBudget::SAMPLED }.count(dimension))
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sample {
    pub points: Vec<f64>,
    /// ln p - ln q.
    pub log_ratios: Vec<f64>,
}

impl Sample {
    pub fn new(target: &Target, points: Vec<f64>, log_proposal: &[f64]) -> Result<Self, Error> {
        let log_ratios =
            target.values(&points)?.iter().zip(log_proposal).map(|(p, q)| p - q).collect();
        Ok(Self { points, log_ratios })
    }

    pub fn of_gaussian(
        target: &Target,
        gaussian: &Gaussian,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let noise = rng.normals(count * gaussian.dimension());
        Self::new(target, gaussian.apply(&noise), &gaussian.whitened_log_densities(&noise))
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
        /// In nats below the median, and as many interquartile ranges besides.
        const OUTLYING: f64 = 10.0;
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

    /// The greatest log ratio.
    pub fn heaviest(&self) -> f64 {
        self.usable().map(|at| self.log_ratios[at]).fold(f64::NEG_INFINITY, f64::max)
    }

    /// Some of the points that have no finite density, if more than this `share` have none.
    pub fn impossible(&self, share: f64) -> Vec<f64> {
        let positions = (0..self.count()).filter(|&at| !self.log_ratios[at].is_finite());
        let is_common = positions.clone().count() as f64 > share * self.count() as f64;
        self.pick(positions.take(if is_common { 16 } else { 0 }))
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
