//! Skewed distributions on the whole line.

use std::f64::consts::LN_2;

use vi_math::special::{LN_SQRT_2PI, ln_phi};

use crate::formula::tails::{self, Tails};
use crate::formula::{Number, Real};
use crate::{Batch, Problem, scalar_distribution};

scalar_distribution! {
    /// The skew normal distribution. With a `shape` of 0 it is normal.
    pub struct SkewNormal(location: Real, scale: Positive, shape: Real) -> (x: Real);
    kernel = skew_normal((x - location) / scale, shape);
    normaliser = -scale.ln();
    tails = skew_normal_tails((x - location) / scale, shape);
    draw = |rng| location + scale * (shape * rng.normal().abs() + rng.normal()) / shape.hypot(1.0);
}

#[inline(always)]
fn skew_normal<R: Real>(z: R, shape: R) -> R {
    z.square() * -0.5 + (shape * z).ln_phi() + (LN_2 - LN_SQRT_2PI)
}

/// The density is integrated on the side where it falls, for as long as that leaves anything. Its
/// log curves at least as the normal's does.
fn skew_normal_tails(z: Number, shape: Number) -> Tails {
    let slope = shape.value() * ln_phi(shape.value() * z.value()).1 - z.value();
    let (reach, log) = (9_f64.min(40.0 / slope.abs()), |z| skew_normal(z, shape));
    match slope > 0.0 {
        true => tails::from_lower(tails::ln_integral(&log, z - reach, z)),
        false => tails::from_upper(tails::ln_integral(&log, z, z + reach)),
    }
}

scalar_distribution! {
    /// The sum of a normal variable and an exponential one: the ex-Gaussian.
    pub struct ExpModNormal(mean: Real, sd: Positive, rate: Positive) -> (x: Real);
    kernel = shifted_normal((x - mean) / sd, rate * sd);
    normaliser = rate.ln();
    tails = {
        let z = (x - mean) / sd;
        let ([lower, upper], moved) = (tails::normal(z), shifted_normal(z, rate * sd));
        [lower + (moved - lower).ln_1m_exp(), upper.ln_add_exp(moved)]
    };
    draw = |rng| mean + sd * rng.normal() - rng.uniform().ln() / rate;
}

/// The log of the mass that the exponential part carries past `z`.
#[inline(always)]
fn shifted_normal<R: Real>(z: R, rate: R) -> R {
    rate * (rate * 0.5 - z) + (z - rate).ln_phi()
}

scalar_distribution! {
    /// The skew double exponential of quantile regression: `location` is this `quantile` of it.
    pub struct SkewLaplace(location: Real, scale: Positive, quantile: Unit) -> (x: Real);
    kernel = {
        let z = (x - location) / scale * 2.0;
        z.if_positive(-quantile, -quantile + 1.0) * z
    };
    normaliser = (quantile * (-quantile + 1.0) * 2.0 / scale).ln();
    tails = match (x - location) / scale * 2.0 {
        z if z.value() < 0.0 => tails::from_lower(quantile.ln() + (1.0 - quantile) * z),
        z => tails::from_upper((-quantile).ln_1p() - quantile * z),
    };
    draw = |rng| {
        location + 0.5 * scale * (rng.uniform().ln() / (1.0 - quantile) - rng.uniform().ln() / quantile)
    };

    fn validate_jointly([.., quantile]: &[Batch; 3]) -> Result<(), Problem> {
        super::bounded::require_inside_unit("quantile", quantile)
    }
}
