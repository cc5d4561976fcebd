//! Location-scale distributions on the whole line.

use std::f64::consts::{LN_2, PI};

use vi_math::special::LN_SQRT_2PI;

use super::density::OfNormal;
use super::sampling::draw_gamma;
use crate::formula::tails;
use crate::fused::likelihoods::{self, Likelihood};
use crate::scalar_distribution;

pub(super) const LN_PI: f64 = 2.0 * LN_SQRT_2PI - LN_2;

scalar_distribution! {
    /// The normal distribution, by its mean and standard deviation.
    pub struct Normal(mean: Real, sd: Positive) -> (x: Real);
    kernel = ((x - mean) / sd).square() * -0.5;
    normaliser = -sd.ln() - LN_SQRT_2PI;
    tails = tails::normal((x - mean) / sd);
    draw = |rng| mean + sd * rng.normal();
    const IS_LOCATION_SCALE: bool = true;
    const IS_NORMAL: bool = true;
    const LIKELIHOOD: Option<Likelihood> = Some(likelihoods::NORMAL);
    const OF_NORMAL: Option<OfNormal<2>> = Some(|noise, [mean, sd]| mean + sd * noise);
}

scalar_distribution! {
    /// Student's t distribution with `df` degrees of freedom.
    pub struct StudentT(df: Positive, location: Real, scale: Positive) -> (x: Real);
    // With `df` inside the square, the slope stays finite for as long as the square does.
    kernel = ((x - location) / (scale * df.sqrt())).square().ln_1p() * ((df + 1.0) * -0.5);
    normaliser = (df * 0.5).ln_rising(df.constant(0.5)) - (df.ln() + LN_PI) * 0.5 - scale.ln();
    tails = tails::symmetric((x - location) / scale, |z| tails::half_student(df, z)[1]);
    draw = |rng| location + scale * rng.normal() * (0.5 * df / draw_gamma(0.5 * df, rng)).sqrt();
    const IS_LOCATION_SCALE: bool = true;
}

scalar_distribution! {
    /// The Cauchy distribution.
    pub struct Cauchy(location: Real, scale: Positive) -> (x: Real);
    kernel = -((x - location) / scale).square().ln_1p();
    normaliser = -scale.ln() - LN_PI;
    tails = tails::symmetric((x - location) / scale, |z| tails::half_student(1.0.into(), z)[1]);
    draw = |rng| location + scale * (PI * (rng.uniform() - 0.5)).tan();
    const IS_LOCATION_SCALE: bool = true;
}

scalar_distribution! {
    /// The Laplace, or double exponential, distribution.
    pub struct Laplace(location: Real, scale: Positive) -> (x: Real);
    kernel = -((x - location) / scale).abs();
    normaliser = -scale.ln() - LN_2;
    tails = tails::symmetric((x - location) / scale, |z| -z);
    draw = |rng| location + scale * (rng.uniform() / rng.uniform()).ln();
    const IS_LOCATION_SCALE: bool = true;
}

scalar_distribution! {
    /// The logistic distribution.
    pub struct Logistic(location: Real, scale: Positive) -> (x: Real);
    kernel = {
        let z = (x - location) / scale;
        -z.softplus() - (-z).softplus()
    };
    normaliser = -scale.ln();
    tails = tails::logistic((x - location) / scale);
    draw = |rng| location - scale * (1.0 / rng.uniform() - 1.0).ln();
    const IS_LOCATION_SCALE: bool = true;
}

scalar_distribution! {
    /// The distribution of the largest of many values.
    pub struct Gumbel(location: Real, scale: Positive) -> (x: Real);
    kernel = {
        let z = (location - x) / scale;
        z - z.exp()
    };
    normaliser = -scale.ln();
    tails = tails::from_lower(-((location - x) / scale).exp());
    draw = |rng| location - scale * (-rng.uniform().ln()).ln();
    const IS_LOCATION_SCALE: bool = true;
}
