//! A thin, wide component that takes the rows which lie far from all the others.
//!
//! Without it, one such row takes a Gaussian for itself, and two real clusters share another.

use serde::{Deserialize, Serialize};
use vi_math::special::{ln_1p, ln_gamma};

use crate::mixture::kernel::{Lanes, TILE};

/// A multivariate Cauchy of known weight.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Background {
    pub weight: f64,
    pub centre: Vec<f64>,
    pub scales: Vec<f64>,
}

impl Background {
    /// The log of its weight times its density at the centre.
    pub fn ln_peak(&self) -> f64 {
        let power = 0.5 * (self.centre.len() + 1) as f64;
        let ln_scales: f64 = self.scales.iter().map(|scale| scale.ln()).sum();
        self.weight.ln() + ln_gamma(power) - power * std::f64::consts::PI.ln() - ln_scales
    }

    /// How far the log density of each row of `tile` is below the centre's.
    #[inline(always)]
    pub fn falls(&self, tile: &[Lanes]) -> Lanes {
        let mut squares = [0.0; TILE];
        for (column, (centre, scale)) in tile.iter().zip(self.centre.iter().zip(&self.scales)) {
            let inverse = 1.0 / scale;
            for (square, x) in squares.iter_mut().zip(column) {
                let distance = (x - centre) * inverse;
                *square = distance.mul_add(distance, *square);
            }
        }
        for square in &mut squares {
            *square = 0.5 * (self.centre.len() + 1) as f64 * ln_1p(square.min(1e300));
        }
        squares
    }
}
