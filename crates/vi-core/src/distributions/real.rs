//! Location-scale distributions on the whole line.

use std::f64::consts::{LN_2, PI};

use vi_stats::Rng;
use vi_stats::special::{LN_SQRT_2PI, digamma_difference, ln, ln_1p, ln_rising};

use super::draw_gamma;
use super::scalar::{Density, scalar_distribution};

pub(super) const LN_PI: f64 = 2.0 * LN_SQRT_2PI - LN_2;

scalar_distribution! {
    /// The normal distribution, by its mean and standard deviation.
    Normal[3](mean: Real, sd: Positive) -> Real
}

impl Density<3> for Normal {
    const IS_LOCATION_SCALE: bool = true;
    const IS_NORMAL: bool = true;
    const NORMALISER_READS: [bool; 3] = [false, false, true];

    #[inline(always)]
    fn kernel([x, mean, sd]: [f64; 3]) -> (f64, [f64; 3]) {
        let inverse = 1.0 / sd;
        let z = (x - mean) * inverse;
        let slope = z * inverse;
        (-0.5 * z * z, [-slope, slope, z * slope])
    }

    #[inline(always)]
    fn normaliser([_, _, sd]: [f64; 3]) -> (f64, [f64; 3]) {
        (-ln(sd) - LN_SQRT_2PI, [0.0, 0.0, -1.0 / sd])
    }

    fn draw([_, mean, sd]: [f64; 3], rng: &mut Rng) -> f64 {
        mean + sd * rng.normal()
    }
}

scalar_distribution! {
    /// Student's t distribution with `df` degrees of freedom.
    StudentT[4](df: Positive, location: Real, scale: Positive) -> Real
}

impl Density<4> for StudentT {
    const IS_LOCATION_SCALE: bool = true;
    const NORMALISER_READS: [bool; 4] = [false, true, false, true];

    #[inline(always)]
    fn kernel([x, df, location, scale]: [f64; 4]) -> (f64, [f64; 4]) {
        let z = (x - location) / scale;
        let excess = z * z / df;
        let log_term = ln_1p(excess);
        let weight = (df + 1.0) / (df + z * z);
        let slope = weight * z / scale;
        (
            -0.5 * (df + 1.0) * log_term,
            [-slope, 0.5 * (weight * excess - log_term), slope, z * slope],
        )
    }

    #[inline(always)]
    fn normaliser([_, df, _, scale]: [f64; 4]) -> (f64, [f64; 4]) {
        let value = ln_rising(0.5 * df, 0.5) - 0.5 * (ln(df) + LN_PI) - ln(scale);
        (value, [0.0, 0.5 * (digamma_difference(0.5 * df, 0.5) - 1.0 / df), 0.0, -1.0 / scale])
    }

    fn draw([_, df, location, scale]: [f64; 4], rng: &mut Rng) -> f64 {
        location + scale * rng.normal() * (0.5 * df / draw_gamma(0.5 * df, rng)).sqrt()
    }
}

scalar_distribution! {
    /// The Cauchy distribution.
    Cauchy[3](location: Real, scale: Positive) -> Real
}

impl Density<3> for Cauchy {
    const IS_LOCATION_SCALE: bool = true;
    const NORMALISER_READS: [bool; 3] = [false, false, true];

    #[inline(always)]
    fn kernel([x, location, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        let z = (x - location) / scale;
        let slope = 2.0 * z / (scale * (1.0 + z * z));
        (-ln_1p(z * z), [-slope, slope, z * slope])
    }

    #[inline(always)]
    fn normaliser([_, _, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        (-ln(scale) - LN_PI, [0.0, 0.0, -1.0 / scale])
    }

    fn draw([_, location, scale]: [f64; 3], rng: &mut Rng) -> f64 {
        location + scale * (PI * (rng.uniform() - 0.5)).tan()
    }
}

scalar_distribution! {
    /// The Laplace, or double exponential, distribution.
    Laplace[3](location: Real, scale: Positive) -> Real
}

impl Density<3> for Laplace {
    const IS_LOCATION_SCALE: bool = true;
    const NORMALISER_READS: [bool; 3] = [false, false, true];

    #[inline(always)]
    fn kernel([x, location, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        let inverse = 1.0 / scale;
        let z = (x - location) * inverse;
        let slope = if z == 0.0 { 0.0 } else { inverse.copysign(z) };
        (-z.abs(), [-slope, slope, z * slope])
    }

    #[inline(always)]
    fn normaliser([_, _, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        (-ln(scale) - LN_2, [0.0, 0.0, -1.0 / scale])
    }

    fn draw([_, location, scale]: [f64; 3], rng: &mut Rng) -> f64 {
        location + scale * (rng.uniform() / rng.uniform()).ln()
    }
}
