//! Distributions on the positive numbers.

use std::f64::consts::LN_2;

use vi_runtime::Rng;

use super::density::Density;
use super::real::{Cauchy, Normal, StudentT};
use super::sampling::draw_gamma;
use crate::formula::Real;
use crate::scalar_distribution;

scalar_distribution! {
    /// The absolute value of a normal variable with mean zero and sd `scale`.
    pub struct HalfNormal(scale: Positive) -> NonNegative
}

impl Density<1> for HalfNormal {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [scale]: [R; 1]) -> R {
        Normal::kernel(x, [x.constant(0.0), scale])
    }

    #[inline(always)]
    fn normaliser<R: Real>(x: R, [scale]: [R; 1]) -> R {
        Normal::normaliser(x, [x.constant(0.0), scale]) + LN_2
    }

    fn draw([scale]: [f64; 1], rng: &mut Rng) -> f64 {
        Normal::draw([0.0, scale], rng).abs()
    }
}

scalar_distribution! {
    /// The absolute value of a Cauchy variable at zero.
    pub struct HalfCauchy(scale: Positive) -> NonNegative
}

impl Density<1> for HalfCauchy {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [scale]: [R; 1]) -> R {
        Cauchy::kernel(x, [x.constant(0.0), scale])
    }

    #[inline(always)]
    fn normaliser<R: Real>(x: R, [scale]: [R; 1]) -> R {
        Cauchy::normaliser(x, [x.constant(0.0), scale]) + LN_2
    }

    fn draw([scale]: [f64; 1], rng: &mut Rng) -> f64 {
        Cauchy::draw([0.0, scale], rng).abs()
    }
}

scalar_distribution! {
    /// The absolute value of a Student-t variable at zero.
    pub struct HalfStudentT(df: Positive, scale: Positive) -> NonNegative
}

impl Density<2> for HalfStudentT {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [df, scale]: [R; 2]) -> R {
        StudentT::kernel(x, [df, x.constant(0.0), scale])
    }

    #[inline(always)]
    fn normaliser<R: Real>(x: R, [df, scale]: [R; 2]) -> R {
        StudentT::normaliser(x, [df, x.constant(0.0), scale]) + LN_2
    }

    fn draw([df, scale]: [f64; 2], rng: &mut Rng) -> f64 {
        StudentT::draw([df, 0.0, scale], rng).abs()
    }
}

scalar_distribution! {
    /// A variable whose log is normal with mean `log_mean` and standard deviation `log_sd`.
    pub struct LogNormal(log_mean: Real, log_sd: Positive) -> Positive
}

impl Density<2> for LogNormal {
    #[inline(always)]
    fn kernel<R: Real>(x: R, parameters: [R; 2]) -> R {
        let log = x.ln();
        Normal::kernel(log, parameters) - log
    }

    #[inline(always)]
    fn normaliser<R: Real>(x: R, parameters: [R; 2]) -> R {
        Normal::normaliser(x, parameters)
    }

    fn draw(parameters: [f64; 2], rng: &mut Rng) -> f64 {
        Normal::draw(parameters, rng).exp()
    }
}

scalar_distribution! {
    /// The exponential distribution, with mean 1 / `rate`.
    pub struct Exponential(rate: Positive) -> NonNegative
}

impl Density<1> for Exponential {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [rate]: [R; 1]) -> R {
        -rate * x
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [rate]: [R; 1]) -> R {
        rate.ln()
    }

    fn draw([rate]: [f64; 1], rng: &mut Rng) -> f64 {
        -rng.uniform().ln() / rate
    }
}

scalar_distribution! {
    /// The gamma distribution, with mean `shape` / `rate`.
    pub struct Gamma(shape: Positive, rate: Positive) -> NonNegative
}

impl Density<2> for Gamma {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [shape, rate]: [R; 2]) -> R {
        (shape - 1.0).times_ln(x) - rate * x
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [shape, rate]: [R; 2]) -> R {
        shape * rate.ln() - shape.ln_gamma()
    }

    fn draw([shape, rate]: [f64; 2], rng: &mut Rng) -> f64 {
        draw_gamma(shape, rng) / rate
    }
}

scalar_distribution! {
    /// The reciprocal of a gamma variable whose rate is `scale`.
    pub struct InverseGamma(shape: Positive, scale: Positive) -> Positive
}

impl Density<2> for InverseGamma {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [shape, scale]: [R; 2]) -> R {
        -(shape + 1.0) * x.ln() - scale / x
    }

    #[inline(always)]
    fn normaliser<R: Real>(x: R, parameters: [R; 2]) -> R {
        Gamma::normaliser(x, parameters)
    }

    fn draw(parameters: [f64; 2], rng: &mut Rng) -> f64 {
        1.0 / Gamma::draw(parameters, rng)
    }
}

scalar_distribution! {
    /// The Weibull distribution, with survival function exp(-(x / `scale`)^`shape`).
    pub struct Weibull(shape: Positive, scale: Positive) -> NonNegative
}

impl Density<2> for Weibull {
    #[inline(always)]
    fn kernel<R: Real>(x: R, [shape, scale]: [R; 2]) -> R {
        let z = x / scale;
        (shape - 1.0).times_ln(z) - z.powf(shape)
    }

    #[inline(always)]
    fn normaliser<R: Real>(_: R, [shape, scale]: [R; 2]) -> R {
        (shape / scale).ln()
    }

    fn draw([shape, scale]: [f64; 2], rng: &mut Rng) -> f64 {
        scale * (-rng.uniform().ln()).powf(1.0 / shape)
    }
}
