//! The exponential, the logarithm and the logistic functions.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::polynomial::paired_polynomial;

/// Adding this rounds to an integer, and leaves that integer in the low mantissa bits.
const ROUNDER: f64 = (3u64 << 51) as f64;
/// ln 2 minus its nearest `f64`.
const LN_2_REMAINDER: f64 = 2.319_046_813_846_299_6e-17;
const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;

/// 1/13!, ..., 1/1!, 1: enough for |r| ≤ ln(2)/2.
const EXP_SERIES: [f64; 14] = {
    let mut series = [1.0; 14];
    let (mut degree, mut factorial) = (1, 1.0);
    while degree < 14 {
        factorial *= degree as f64;
        series[13 - degree] = 1.0 / factorial;
        degree += 1;
    }
    series
};

/// 2/21, 2/19, ..., 2/3: the series of 2 atanh(s) after its first term, in s².
const ATANH_SERIES: [f64; 10] = {
    let mut series = [0.0; 10];
    let mut term = 0;
    while term < 10 {
        series[term] = 2.0 / (21 - 2 * term) as f64;
        term += 1;
    }
    series
};

/// e to the power `x`.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let x = x.clamp(-746.0, 710.0);
    let shifted = x.mul_add(LOG2_E, ROUNDER);
    let power = shifted - ROUNDER;
    let reduced = power.mul_add(-LN_2_REMAINDER, power.mul_add(-LN_2, x));
    // 2^power is applied in two halves, which reach the subnormals and infinity without a branch.
    let twice_biased = shifted.to_bits().wrapping_sub(ROUNDER.to_bits() - 2 * EXPONENT_BIAS);
    let half = twice_biased >> 1;
    paired_polynomial(reduced, &EXP_SERIES)
        * f64::from_bits(half << MANTISSA_BITS)
        * f64::from_bits((twice_biased - half) << MANTISSA_BITS)
}

/// e to the power -|`x`|, but at least about 1e-307, which saves [`exp`]'s care for the extremes.
#[doc(hidden)]
#[inline(always)]
pub fn exp_of_negated_size(x: f64) -> f64 {
    let size = if x.abs() > 707.0 { 707.0 } else { x.abs() };
    let shifted = size.mul_add(-LOG2_E, ROUNDER + EXPONENT_BIAS as f64);
    let power = shifted - (ROUNDER + EXPONENT_BIAS as f64);
    let reduced = power.mul_add(-LN_2_REMAINDER, power.mul_add(-LN_2, -size));
    paired_polynomial(reduced, &EXP_SERIES) * f64::from_bits(shifted.to_bits() << MANTISSA_BITS)
}

/// The natural logarithm.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let subnormal = x < f64::MIN_POSITIVE;
    let scaled = if subnormal { x * (1u64 << 54) as f64 } else { x };
    let value = ln_of_normal(scaled) - if subnormal { 54.0 * LN_2 } else { 0.0 };
    let value = if x < f64::INFINITY { value } else { x };
    let value = if x == 0.0 { f64::NEG_INFINITY } else { value };
    if x < 0.0 { f64::NAN } else { value }
}

/// The logarithm of a positive, finite, normal number, as k ln 2 + ln m with m in [√½, √2).
/// Any other number gives a finite result that means nothing.
#[doc(hidden)]
#[inline(always)]
pub fn ln_of_normal(x: f64) -> f64 {
    let low = FRAC_1_SQRT_2.to_bits();
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - low);
    let power = f64::from_bits(ROUNDER.to_bits() | (bits >> MANTISSA_BITS))
        - (ROUNDER + EXPONENT_BIAS as f64);
    let excess = f64::from_bits((bits & ((1 << MANTISSA_BITS) - 1)) + low) - 1.0;
    power.mul_add(LN_2, ln_near_one(excess))
}

/// ln(1 + f) for f in [√½ - 1, √2 - 1], as 2 atanh(f / (2 + f)).
#[inline(always)]
fn ln_near_one(f: f64) -> f64 {
    let s = f / (2.0 + f);
    let square = s * s;
    // 2s = f - fs keeps the leading term exact.
    s.mul_add(square.mul_add(paired_polynomial(square, &ATANH_SERIES), -f), f)
}

/// ln(1 + x), accurate near zero.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let lost = (x - (sum - 1.0)) / sum;
    ln(sum) + if lost.abs() < 1.0 { lost } else { 0.0 }
}

/// ln(1 + x) for x in [0, 1].
#[doc(hidden)]
#[inline(always)]
pub fn ln_1p_of_share(x: f64) -> f64 {
    let halved = x > std::f64::consts::SQRT_2 - 1.0;
    ln_near_one(if halved { 0.5 * (x - 1.0) } else { x }) + if halved { LN_2 } else { 0.0 }
}

/// x ln y, with 0 ln 0 = 0.
#[inline(always)]
pub fn x_ln_y(x: f64, y: f64) -> f64 {
    let product = x * ln(y);
    if x == 0.0 { 0.0 } else { product }
}

/// ln(1 + eˣ) and its derivative 1 / (1 + e⁻ˣ), from one exponential.
#[inline(always)]
pub fn softplus_and_sigmoid(x: f64) -> (f64, f64) {
    let small = exp(-x.abs());
    let (linear, numerator) = if x > 0.0 { (x, 1.0) } else { (0.0, small) };
    (linear + ln_1p_of_share(small), numerator / (1.0 + small))
}

/// ln(1 + eˣ).
#[inline(always)]
pub fn softplus(x: f64) -> f64 {
    softplus_and_sigmoid(x).0
}

/// 1 / (1 + e⁻ˣ).
#[inline(always)]
pub fn sigmoid(x: f64) -> f64 {
    softplus_and_sigmoid(x).1
}
