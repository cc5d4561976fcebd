//! The standard normal distribution function, in logs.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use super::polynomial::polynomial;
use super::{exp, ln};

/// Where the argument of [`ERFCX_POLYNOMIAL`] is zero.
pub const PIVOT: f64 = 3.75;

/// (1 + 2x) erfcx(x) in t = (x - PIVOT) / (x + PIVOT), from `scripts/erfcx_coefficients.py`.
pub const ERFCX_POLYNOMIAL: [f64; 24] = [
    3.2052623379289157e-10,
    -2.618520156503145e-09,
    -3.798189797736207e-09,
    3.195398612057818e-08,
    2.3398534313040898e-08,
    -2.4851108650210706e-07,
    -5.741076073013916e-08,
    1.7419011945194367e-06,
    -9.733875167494142e-07,
    -1.1437980374495534e-05,
    2.2384138525656757e-05,
    5.164649341002877e-05,
    -0.00029015404203352704,
    0.000293714390578856,
    0.001755625843431864,
    -0.00974657968596217,
    0.028362277420377335,
    -0.05869339857631061,
    0.09230432116025894,
    -0.10880393014246645,
    0.08227673849014977,
    0.003585415485479575,
    -0.14024059858554702,
    1.2375126308378275,
    // Largest error of the fit: 6e-17.
];

/// The scaled complementary error function exp(x²) erfc(x), for x ≥ 0.
#[inline(always)]
pub fn erfcx(x: f64) -> f64 {
    let t = 1.0 - 2.0 * PIVOT / (x + PIVOT);
    polynomial(t, &ERFCX_POLYNOMIAL) / x.mul_add(2.0, 1.0)
}

/// ln Φ(x) and its derivative φ(x) / Φ(x), accurate in both tails.
#[inline(always)]
pub fn ln_phi(x: f64) -> (f64, f64) {
    const DENSITY_AT_ZERO: f64 = 0.5 * FRAC_2_SQRT_PI * FRAC_1_SQRT_2;
    let exponent = -0.5 * x * x;
    // Φ(-|x|) = scaled_tail * bell; the lower tail never forms the product, which underflows.
    let scaled_tail = 0.5 * erfcx(x.abs() * FRAC_1_SQRT_2);
    let bell = exp(exponent);
    let tail = scaled_tail * bell;
    let lower = x < 0.0;
    let (numerator, factor) = if lower { (1.0, scaled_tail) } else { (bell, 1.0 - tail) };
    // ln(factor), plus what 1 - tail rounded away.
    let value = ln(factor) + if lower { exponent } else { (1.0 - factor) - tail };
    (value, DENSITY_AT_ZERO * numerator / factor)
}

/// The inverse of Φ, by bisection, for probabilities above 1e-15. Not part of the stable API.
#[doc(hidden)]
pub fn normal_quantile(probability: f64) -> f64 {
    let level = probability.ln();
    (1..48).fold(0.0, |z: f64, step| z + 8.0 * 0.5f64.powi(step).copysign(level - ln_phi(z).0))
}
