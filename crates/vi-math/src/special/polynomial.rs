//! Polynomials by fused multiply-adds.

/// Horner's rule; the coefficients run from the highest degree down.
#[inline(always)]
pub(super) fn polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    let mut value = coefficients[0];
    for &coefficient in &coefficients[1..] {
        value = value.mul_add(x, coefficient);
    }
    value
}

/// The same for an even number of coefficients, two at a time, which halves the chain of operations
/// that wait for each other. The last two go one at a time, since they decide the rounding.
#[inline(always)]
pub(super) fn paired_polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    const { assert!(N >= 4 && N.is_multiple_of(2)) };
    let (square, mut value) = (x * x, coefficients[0].mul_add(x, coefficients[1]));
    for pair in 1..N / 2 - 1 {
        value =
            value.mul_add(square, coefficients[2 * pair].mul_add(x, coefficients[2 * pair + 1]));
    }
    value.mul_add(x, coefficients[N - 2]).mul_add(x, coefficients[N - 1])
}
