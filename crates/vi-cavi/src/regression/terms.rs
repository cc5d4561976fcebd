//! A Gaussian over coefficients and group effects, sparse in the largest grouping factor.

use std::ops::Range;

use vi_stats::Rng;
use vi_stats::simd::dot;

use crate::factors::MultivariateNormal;

/// Positions among the dense terms, with their multipliers.
pub type Sparse = [(usize, f64)];

/// The effects of the largest factor are independent given the dense terms: the standardised
/// coefficients, and then the effects of the other factors.
#[derive(Clone, Debug, PartialEq)]
pub struct Terms {
    pub dense: MultivariateNormal,
    pub levels: Vec<Level>,
    /// Level after level, the slopes of an effect's mean in the dense terms.
    pub slopes: Vec<(usize, f64)>,
}

/// One effect of the largest factor, when the dense terms are at their mean.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    pub mean: f64,
    pub variance: f64,
    pub slopes: Range<usize>,
}

pub fn sparse_dot(entries: &Sparse, values: &[f64]) -> f64 {
    entries.iter().map(|&(at, x)| x * values[at]).sum()
}

/// Adds `weight` × `entries` `entries`ᵀ to a square matrix.
pub fn add_outer(square: &mut [f64], order: usize, weight: f64, entries: &Sparse) {
    for &(i, left) in entries {
        let row = &mut square[i * order..][..order];
        entries.iter().for_each(|&(j, right)| row[j] += weight * (left * right));
    }
}

/// The covariance of two combinations of the elements of `normal`.
pub fn covariance(normal: &MultivariateNormal, left: &Sparse, right: &Sparse) -> f64 {
    let order = normal.mean().len();
    left.iter().map(|&(i, x)| x * sparse_dot(right, &normal.covariance()[i * order..])).sum()
}

impl Terms {
    pub fn dense(dense: MultivariateNormal) -> Self {
        Self { dense, levels: Vec::new(), slopes: Vec::new() }
    }

    pub fn slopes_of(&self, level: &Level) -> &Sparse {
        &self.slopes[level.slopes.clone()]
    }

    /// The mean and variance of `leading` · the first dense terms + `entries` · the dense terms,
    /// plus the effect of `level`.
    pub fn moments(&self, leading: &[f64], entries: &Sparse, level: Option<usize>) -> (f64, f64) {
        let (mean, order, lead) = (self.dense.mean(), self.dense.mean().len(), leading.len());
        let level = level.map(|level| &self.levels[level]);
        let sparse = [entries, level.map_or(&[], |level| self.slopes_of(level))].concat();
        let with_leading = |at: usize| dot(&self.dense.covariance()[at * order..][..lead], leading);
        let variance = leading.iter().enumerate().map(|(at, x)| x * with_leading(at)).sum::<f64>()
            + 2.0 * sparse.iter().map(|&(at, x)| x * with_leading(at)).sum::<f64>()
            + covariance(&self.dense, &sparse, &sparse);
        let (own_mean, own_variance) =
            level.map_or((0.0, 0.0), |level| (level.mean, level.variance));
        (
            dot(leading, &mean[..lead]) + sparse_dot(entries, mean) + own_mean,
            variance.max(0.0) + own_variance,
        )
    }

    /// The dense terms, with their deviations times `scale`, and the largest factor's effects.
    pub fn draw(&self, scale: f64, rng: &mut Rng) -> (Vec<f64>, Vec<f64>) {
        let deviation: Vec<f64> = self.dense.deviation(rng).iter().map(|x| scale * x).collect();
        let effect = |level: &Level| {
            level.mean
                + sparse_dot(self.slopes_of(level), &deviation)
                + level.variance.sqrt() * rng.normal()
        };
        let effects = self.levels.iter().map(effect).collect();
        (self.dense.mean().iter().zip(&deviation).map(|(mean, x)| mean + x).collect(), effects)
    }
}
