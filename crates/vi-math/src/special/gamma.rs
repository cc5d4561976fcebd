//! The gamma function's logarithm and its derivative, for positive arguments.

use super::polynomial::polynomial;
use super::{LN_SQRT_2PI, ln, ln_1p};

/// The asymptotic series reach double precision from here; smaller arguments are moved up by it.
const SHIFT: u8 = 8;

/// B₂ₙ / (2n (2n - 1)) for n = 8 down to 1, B being the Bernoulli numbers.
pub const STIRLING_SERIES: [f64; 8] = [
    -3617.0 / 122_400.0,
    1.0 / 156.0,
    -691.0 / 360_360.0,
    1.0 / 1188.0,
    -1.0 / 1680.0,
    1.0 / 1260.0,
    -1.0 / 360.0,
    1.0 / 12.0,
];

/// B₂ₙ / 2n for n = 8 down to 1.
const DIGAMMA_SERIES: [f64; 8] = [
    -3617.0 / 8160.0,
    1.0 / 12.0,
    -691.0 / 32_760.0,
    1.0 / 132.0,
    -1.0 / 240.0,
    1.0 / 252.0,
    -1.0 / 120.0,
    1.0 / 12.0,
];

/// The argument z for the series, the product p with Γ(x) = Γ(z) / p, and dp/dx.
#[inline(always)]
fn shift_up(x: f64) -> (f64, f64, f64) {
    let (mut product, mut slope) = (x, 1.0_f64);
    for step in 1..SHIFT {
        let factor = x + f64::from(step);
        slope = slope.mul_add(factor, product);
        product *= factor;
    }
    if x < f64::from(SHIFT) { (x + f64::from(SHIFT), product, slope) } else { (x, 1.0, 0.0) }
}

/// ln Γ(z) - (z - ½) ln z + z - ln √(2π).
#[inline(always)]
fn stirling_remainder(z: f64) -> f64 {
    let inverse = 1.0 / z;
    inverse * polynomial(inverse * inverse, &STIRLING_SERIES)
}

/// ln z - ψ(z).
#[inline(always)]
fn digamma_remainder(z: f64) -> f64 {
    let inverse = 1.0 / z;
    inverse * inverse.mul_add(polynomial(inverse * inverse, &DIGAMMA_SERIES), 0.5)
}

/// ln Γ(x) for x ≥ 0; NaN below.
#[inline(always)]
pub fn ln_gamma(x: f64) -> f64 {
    let (z, product, _) = shift_up(x);
    let value = (z - 0.5) * (ln(z) - 1.0) + (LN_SQRT_2PI - 0.5) + stirling_remainder(z);
    let value = value - ln(product);
    let value = if (x == 1.0) | (x == 2.0) { 0.0 } else { value };
    if x < 0.0 { f64::NAN } else { value }
}

/// ψ(x), the derivative of [`ln_gamma`].
#[inline(always)]
pub fn digamma(x: f64) -> f64 {
    let (z, product, slope) = shift_up(x);
    let value = ln(z) - digamma_remainder(z) - slope / product;
    if x < 0.0 { f64::NAN } else { value }
}

/// ln Γ(a + b) - ln Γ(a) for b ≥ 0, without the cancellation that a large `a` would cause.
#[inline(always)]
pub fn ln_rising(a: f64, b: f64) -> f64 {
    let direct = ln_gamma(a + b) - ln_gamma(a);
    let asymptotic = (a - 0.5) * ln_1p(b / a)
        + b * (ln(a + b) - 1.0)
        + (stirling_remainder(a + b) - stirling_remainder(a));
    if a < f64::from(SHIFT) { direct } else { asymptotic }
}

/// ψ(a + b) - ψ(a), the derivative of [`ln_rising`] in `a`.
#[inline(always)]
pub fn digamma_difference(a: f64, b: f64) -> f64 {
    let direct = digamma(a + b) - digamma(a);
    let asymptotic = ln_1p(b / a) - (digamma_remainder(a + b) - digamma_remainder(a));
    if a < f64::from(SHIFT) { direct } else { asymptotic }
}
