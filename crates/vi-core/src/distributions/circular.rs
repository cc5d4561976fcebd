//! A distribution of angles.

use std::f64::consts::{PI, TAU};

use vi_runtime::Rng;

use crate::formula::{Number, Real, tails};
use crate::{Batch, Support, scalar_distribution};

scalar_distribution! {
    /// The von Mises distribution of an angle from -π to π. `location` may be any angle.
    pub struct VonMises(location: Real, concentration: NonNegative) -> (x: Real);
    kernel = (x.abs() - PI).if_positive(x.constant(f64::NEG_INFINITY), fall(x - location, concentration));
    normaliser = -ln_scaled_bessel(concentration) - TAU.ln();
    tails = {
        let x = if x.value().abs() > PI { PI.copysign(x.value()).into() } else { x };
        let normaliser = Self::normaliser(x, [location, concentration]);
        [((-PI).into(), x), (x, PI.into())]
            .map(|(from, to)| ln_arc(from - location, to - location, concentration) + normaliser)
    };
    draw = |rng| (location + offset(concentration, rng) + PI).rem_euclid(TAU) - PI;

    fn support_given(_: &[Batch; 2]) -> Support {
        Support::Between((-PI).into(), PI.into())
    }
}

/// κ (cos x - 1), without its cancellation.
#[inline(always)]
fn fall<R: Real>(offset: R, concentration: R) -> R {
    (offset * 0.5).sin().square() * concentration * -2.0
}

/// ln I₀(x) - x: by its power series, or where that is long by its asymptotic one.
#[inline(always)]
fn ln_scaled_bessel<R: Real>(x: R) -> R {
    const SWITCH: f64 = 20.0;
    let (beyond, one) = (x - SWITCH, x.constant(1.0));
    let (small, large) = (beyond.if_positive(one, x), beyond.if_positive(x, one * SWITCH));
    let (quarter, inverse) = (small.square() * 0.25, one / large * 0.125);
    let (mut series, mut asymptotic) = (one, one);
    for k in (1..=36).rev().map(f64::from) {
        series = series * quarter / (k * k) + 1.0;
    }
    for k in (1..=18).rev().map(f64::from) {
        asymptotic = asymptotic * inverse * ((2.0 * k - 1.0).powi(2) / k) + 1.0;
    }
    beyond.if_positive(asymptotic.ln() - (large * TAU).ln() * 0.5, series.ln() - small)
}

/// The log of the kernel's integral between two offsets, cut at its peaks and troughs.
fn ln_arc(mut from: Number, to: Number, concentration: Number) -> Number {
    let (mut total, mut turn) = (Number::from(f64::NEG_INFINITY), (from.value() / PI).floor());
    // An arc has at most three such pieces.
    for _ in 0..3 {
        turn += 1.0;
        let end = if turn * PI < to.value() { (turn * PI).into() } else { to };
        total = total.ln_add_exp(tails::ln_integral(&|x| fall(x, concentration), from, end));
        from = end;
    }
    total
}

/// By rejection from a normal that bounds the density, since sin(x / 2) ≥ x / π.
fn offset(concentration: f64, rng: &mut Rng) -> f64 {
    let curvature = if concentration > 1.0 { 2.0 * concentration / (PI * PI) } else { 0.0 };
    loop {
        let x = match curvature > 0.0 {
            true => rng.normal() / (2.0 * curvature).sqrt(),
            false => TAU * rng.uniform() - PI,
        };
        let gap = curvature * x * x - 2.0 * concentration * (0.5 * x).sin().powi(2);
        if x.abs() <= PI && rng.uniform().ln() < gap {
            return x;
        }
    }
}
