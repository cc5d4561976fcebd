//! One row's weights, or one column's factors: K gammas that share a rate, which is itself a gamma.

use vi_math::special::{digamma, exp, ln, ln_gamma};

use crate::factors::{Factor, Gamma};

/// The prior of the rows, or of the columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    /// Of each of the K gammas.
    pub shape: f64,
    /// Of their shared rate.
    pub rate: Gamma,
}

impl Level {
    /// The optimal factor of the shared rate of `rank` gammas whose means add up to `total`.
    #[inline(always)]
    pub fn shared(&self, rank: usize, total: f64) -> Gamma {
        self.rate.updated(rank as f64 * self.shape, total)
    }

    /// The part of [`bound`](Self::bound) that is the same for every row or column.
    pub fn constant(&self, rank: usize) -> f64 {
        let (shared, weight) = (self.shared(rank, 1.0), rank as f64 * self.shape);
        weight * shared.mean_ln()
            - shared.divergence(&self.rate)
            - rank as f64 * ln_gamma(self.shape)
            + shared.shape * shared.rate.ln()
            + self.rate.rate * shared.mean()
    }

    /// E[ln p - ln q] of the gammas and their shared rate, whose factor has the rate `inverse`, less
    /// the [`constant`](Self::constant). It also sets each of `weights` to exp E[ln x].
    #[inline(always)]
    pub fn bound(
        &self,
        [shapes, rates]: [&[f64]; 2],
        inverse: f64,
        weights: &mut [f64],
        terms: &mut [f64],
    ) -> f64 {
        let shared = self.shared(shapes.len(), 0.0).shape;
        let mean = shared / inverse;
        let parts = weights.iter_mut().zip(terms.iter_mut());
        for ((weight, term), (&shape, &rate)) in parts.zip(shapes.iter().zip(rates)) {
            let psi = digamma(shape);
            *weight = exp(psi) / rate;
            *term = (self.shape - shape) * psi - self.shape * ln(rate)
                + shape * (1.0 - mean / rate)
                + ln_gamma(shape);
        }
        vi_math::simd::sum(&terms[..shapes.len()]) - shared * ln(inverse) - self.rate.rate * mean
    }
}
