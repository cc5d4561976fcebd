//! Normal noise whose variance is uncertain.

use std::collections::BTreeMap;

use vi_math::log_sum_exp;
use vi_math::special::{LN_SQRT_2PI, ln_phi};
use vi_stats::Marginal;

use crate::factors::Gamma;
use crate::quadrature::{Table, root};

/// Variances of a sum that agree to this, in logs, are merged.
const RESOLUTION: f64 = 0.01;

/// A mixture of centred normals. Each method adds a known variance to all of them.
#[derive(Clone, Debug)]
pub struct ScaleMixture {
    /// Probabilities and variances.
    nodes: Vec<(f64, f64)>,
    variance: f64,
}

impl ScaleMixture {
    /// Noise with this precision.
    pub fn of(&Gamma { shape, rate }: &Gamma) -> Self {
        let nodes = Table::log_gamma(shape).nodes().into_iter();
        let nodes = nodes.map(|(weight, log)| (weight, (rate * (-log).exp()).min(1e300)));
        let variance = if shape > 1.0 { rate / (shape - 1.0) } else { f64::INFINITY };
        Self { nodes: nodes.collect(), variance }
    }

    /// The sum of two independent noises.
    pub fn plus(&self, other: &Self) -> Self {
        let mut bins = BTreeMap::new();
        for (weight, variance) in &self.nodes {
            for (other_weight, other_variance) in &other.nodes {
                let (weight, variance) = (weight * other_weight, variance + other_variance);
                let bin = bins.entry((variance.ln() / RESOLUTION) as i64).or_insert((0.0, 0.0));
                *bin = (bin.0 + weight, bin.1 + weight * variance);
            }
        }
        let nodes = bins.into_values().map(|(weight, moment)| (weight, moment / weight));
        Self { nodes: nodes.collect(), variance: self.variance + other.variance }
    }

    pub fn ln_density(&self, error: f64, known: f64) -> f64 {
        let term = |&(weight, variance): &(f64, f64)| {
            let sd = (variance + known).sqrt();
            (weight / sd).ln() - 0.5 * (error / sd).powi(2)
        };
        log_sum_exp(&self.nodes.iter().map(term).collect::<Vec<_>>()) - LN_SQRT_2PI
    }

    pub fn marginal(&self, mean: f64, known: f64) -> Marginal {
        let sds =
            || self.nodes.iter().map(|&(weight, variance)| (weight, (variance + known).sqrt()));
        let excess = |ln_reach: f64| {
            sds().fold((-Marginal::LEVELS[2], 0.0), |(excess, slope), (weight, sd)| {
                let z = ln_reach.exp() / sd;
                let (ln_below, hazard) = ln_phi(z);
                let below = weight * ln_below.exp();
                (excess + below, slope + below * hazard * z)
            })
        };
        let (low, high) =
            sds().fold((f64::MAX, 0.0_f64), |ends, (_, sd)| (ends.0.min(sd), ends.1.max(sd)));
        let reach = root(low.ln(), (2.0 * high).ln(), excess).exp();
        Marginal::new(mean, (self.variance + known).sqrt(), [mean - reach, mean, mean + reach])
    }
}
