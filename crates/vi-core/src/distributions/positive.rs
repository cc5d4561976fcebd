//! Distributions on the positive numbers.

use std::f64::consts::LN_2;

use super::real::{Cauchy, Normal, StudentT};
use super::sampling::draw_gamma;
use crate::scalar_distribution;

scalar_distribution! {
    /// The absolute value of a normal variable with mean zero and sd `scale`.
    pub struct HalfNormal(scale: Positive) -> (x: NonNegative);
    kernel = Normal::kernel(x, [x.constant(0.0), scale]);
    normaliser = Normal::normaliser(x, [x.constant(0.0), scale]) + LN_2;
    draw = |rng| Normal::draw([0.0, scale], rng).abs();
}

scalar_distribution! {
    /// The absolute value of a Cauchy variable at zero.
    pub struct HalfCauchy(scale: Positive) -> (x: NonNegative);
    kernel = Cauchy::kernel(x, [x.constant(0.0), scale]);
    normaliser = Cauchy::normaliser(x, [x.constant(0.0), scale]) + LN_2;
    draw = |rng| Cauchy::draw([0.0, scale], rng).abs();
}

scalar_distribution! {
    /// The absolute value of a Student-t variable at zero.
    pub struct HalfStudentT(df: Positive, scale: Positive) -> (x: NonNegative);
    kernel = StudentT::kernel(x, [df, x.constant(0.0), scale]);
    normaliser = StudentT::normaliser(x, [df, x.constant(0.0), scale]) + LN_2;
    draw = |rng| StudentT::draw([df, 0.0, scale], rng).abs();
}

scalar_distribution! {
    /// A variable whose log is normal with mean `log_mean` and standard deviation `log_sd`.
    pub struct LogNormal(log_mean: Real, log_sd: Positive) -> (x: Positive);
    kernel = {
        let log = x.ln();
        Normal::kernel(log, [log_mean, log_sd]) - log
    };
    normaliser = Normal::normaliser(x, [log_mean, log_sd]);
    draw = |rng| Normal::draw([log_mean, log_sd], rng).exp();
}

scalar_distribution! {
    /// The exponential distribution, with mean 1 / `rate`.
    pub struct Exponential(rate: Positive) -> (x: NonNegative);
    kernel = -rate * x;
    normaliser = rate.ln();
    draw = |rng| -rng.uniform().ln() / rate;
}

scalar_distribution! {
    /// The gamma distribution, with mean `shape` / `rate`.
    pub struct Gamma(shape: Positive, rate: Positive) -> (x: NonNegative);
    kernel = (shape - 1.0).times_ln(x) - rate * x;
    normaliser = shape * rate.ln() - shape.ln_gamma();
    draw = |rng| draw_gamma(shape, rng) / rate;
}

scalar_distribution! {
    /// The reciprocal of a gamma variable whose rate is `scale`.
    pub struct InverseGamma(shape: Positive, scale: Positive) -> (x: Positive);
    kernel = -(shape + 1.0) * x.ln() - scale / x;
    normaliser = Gamma::normaliser(x, [shape, scale]);
    draw = |rng| 1.0 / Gamma::draw([shape, scale], rng);
}

scalar_distribution! {
    /// The Weibull distribution, with survival function exp(-(x / `scale`)^`shape`).
    pub struct Weibull(shape: Positive, scale: Positive) -> (x: NonNegative);
    kernel = {
        let z = x / scale;
        (shape - 1.0).times_ln(z) - z.powf(shape)
    };
    normaliser = (shape / scale).ln();
    draw = |rng| scale * (-rng.uniform().ln()).powf(1.0 / shape);
}
