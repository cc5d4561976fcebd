//! Location-scale distributions on the whole line.

use std::f64::consts::{LN_2, PI};

use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use super::density::Density;
use super::sampling::draw_gamma;
use crate::formula::Real;
use crate::scalar_distribution;

pub(super) const LN_PI: f64 = 2.0 * LN_SQRT_2PI - LN_2;

scalar_distribution! {
    /// The normal distribution, by its mean and standard deviation.
    pub struct Normal(mean: Real, sd: Positive) -> Real
}

impl Density<2> for Normal {
    const IS_LOCATION_SCALE: bool = true;
    const IS_NORMAL: bool = true;

    #[inline(always)]
    fn kernel<R: Real>(x: R, [mean, sd]: [R; 2]) -> R {
        ((x - mean) / sd).square() * -0.5
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [_, sd]: [R; 2]) -> R {
        -sd.ln() - LN_SQRT_2PI
    }

    fn draw([mean, sd]: [f64; 2], rng: &mut Rng) -> f64 {
        mean + sd * rng.normal()
    }
}

scalar_distribution! {
    /// Student's t distribution with `df` degrees of freedom.
    pub struct StudentT(df: Positive, location: Real, scale: Positive) -> Real
}

impl Density<3> for StudentT {
    const IS_LOCATION_SCALE: bool = true;

    #[inline(always)]
    fn kernel<R: Real>(x: R, [df, location, scale]: [R; 3]) -> R {
        // With `df` inside the square, the slope stays finite for as long as the square does.
        ((x - location) / (scale * df.sqrt())).square().ln_1p() * ((df + 1.0) * -0.5)
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [df, _, scale]: [R; 3]) -> R {
        (df * 0.5).ln_rising(df.constant(0.5)) - (df.ln() + LN_PI) * 0.5 - scale.ln()
    }

    fn draw([df, location, scale]: [f64; 3], rng: &mut Rng) -> f64 {
        location + scale * rng.normal() * (0.5 * df / draw_gamma(0.5 * df, rng)).sqrt()
    }
}

scalar_distribution! {
    /// The Cauchy distribution.
    pub struct Cauchy(location: Real, scale: Positive) -> Real
}

impl Density<2> for Cauchy {
    const IS_LOCATION_SCALE: bool = true;

    #[inline(always)]
    fn kernel<R: Real>(x: R, [location, scale]: [R; 2]) -> R {
        -((x - location) / scale).square().ln_1p()
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [_, scale]: [R; 2]) -> R {
        -scale.ln() - LN_PI
    }

    fn draw([location, scale]: [f64; 2], rng: &mut Rng) -> f64 {
        location + scale * (PI * (rng.uniform() - 0.5)).tan()
    }
}

scalar_distribution! {
    /// The Laplace, or double exponential, distribution.
    pub struct Laplace(location: Real, scale: Positive) -> Real
}

impl Density<2> for Laplace {
    const IS_LOCATION_SCALE: bool = true;

    #[inline(always)]
    fn kernel<R: Real>(x: R, [location, scale]: [R; 2]) -> R {
        -((x - location) / scale).abs()
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [_, scale]: [R; 2]) -> R {
        -scale.ln() - LN_2
    }

    fn draw([location, scale]: [f64; 2], rng: &mut Rng) -> f64 {
        location + scale * (rng.uniform() / rng.uniform()).ln()
    }
}
