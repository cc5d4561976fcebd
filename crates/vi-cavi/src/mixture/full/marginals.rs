//! The marginals of a normal-Wishart's means, sds and covariances.

use std::f64::consts::FRAC_PI_2;

use vi_math::quantiles;
use vi_stats::Marginal;

use crate::factors::{Gamma, NormalWishart, located, student_t};
use crate::quadrature::Table;

/// A Fibonacci lattice, which gives a covariance's quantiles to about 0.02 of its sd.
const POINTS: usize = 987;
const STRIDE: usize = 610;
/// They are interpolated between correlations whose arcsines are a right angle over this apart.
const ANGLES: usize = 6;

pub fn of(factor: &NormalWishart) -> [Vec<Marginal>; 3] {
    let order = factor.mean.len();
    let (freedom, scatter) = (factor.freedom - order as f64 + 1.0, &factor.scatter);
    let roots = Vec::from_iter(scatter.iter().step_by(order + 1).map(|square| square.sqrt()));
    let (t, sd) = (student_t(freedom), Gamma::new(0.5 * freedom, 0.5).sd_marginal());
    let mean =
        |(&centre, root): (&f64, &f64)| located(t, centre, root / (factor.count * freedom).sqrt());
    let entries = Entries::new(freedom);
    let covariance = |at: usize| {
        let scale = roots[at / order] * roots[at % order];
        let unit = match at / order == at % order {
            true => entries.with(1.0, [sd.lower, sd.median, sd.upper].map(|sd| sd * sd)),
            false => entries.of((scatter[at] / scale).clamp(-1.0, 1.0)),
        };
        located(unit, 0.0, scale)
    };
    [
        factor.mean.iter().zip(&roots).map(mean).collect(),
        roots.iter().map(|&root| located(sd, 0.0, root)).collect(),
        (0..order * order).map(covariance).collect(),
    ]
}

/// An entry of an inverse Wishart whose scale has 1 on the diagonal and r off it is
/// (r + √(1 - r²) t / √(f + 1)) / χ², for independent t and χ² of f + 1 and f degrees of freedom.
struct Entries {
    freedom: f64,
    /// Less r / f, from r = 0 to r = 1.
    quantiles: Vec<[f64; 3]>,
}

impl Entries {
    fn new(freedom: f64) -> Self {
        let (halves, half) = (Table::log_gamma(0.5 * freedom), 0.5 * (freedom + 1.0));
        let logits = Table::logit_beta(half, half);
        let level = |at: usize| (at as f64 + 0.5) / POINTS as f64;
        let point = |at: usize| {
            (
                0.5 * (-halves.quantile(level(at))).exp(),
                (0.5 * logits.quantile(level(at * STRIDE % POINTS))).sinh(),
            )
        };
        let points = Vec::from_iter((0..POINTS).map(point));
        let at_angle = |step: usize| {
            let (r, rest) = (FRAC_PI_2 * step as f64 / ANGLES as f64).sin_cos();
            let values = points.iter().map(|(inverse, t)| (r + rest * t) * inverse - r / freedom);
            quantiles(&mut Vec::from_iter(values), Marginal::LEVELS)
        };
        Self { freedom, quantiles: (0..=ANGLES).map(at_angle).collect() }
    }

    fn of(&self, r: f64) -> Marginal {
        let position = r.abs().asin() / FRAC_PI_2 * ANGLES as f64;
        let below = (position as usize).min(ANGLES - 1);
        let [from, to] = [self.quantiles[below], self.quantiles[below + 1]];
        let at = |level: usize| {
            from[level]
                + (position - below as f64) * (to[level] - from[level])
                + r.abs() / self.freedom
        };
        self.with(r, if r < 0.0 { [-at(2), -at(1), -at(0)] } else { [at(0), at(1), at(2)] })
    }

    fn with(&self, r: f64, quantiles: [f64; 3]) -> Marginal {
        let f = self.freedom;
        let variance = (f * r * r + f - 2.0) / ((f - 1.0) * (f - 2.0).powi(2) * (f - 4.0));
        let mean = if f > 2.0 { r / (f - 2.0) } else { f64::INFINITY.copysign(r) };
        Marginal::new(mean, if f > 4.0 { variance.sqrt() } else { f64::INFINITY }, quantiles)
    }
}
