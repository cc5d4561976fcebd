//! Special functions with no branches, tables or library calls, so that a loop over them inside
//! [`vectorized`](crate::simd::vectorized) compiles to SIMD. Every `if` here is a lane select.

mod elementary;
pub(crate) mod gamma;
pub(crate) mod normal;
#[cfg(test)]
mod tests;

pub use elementary::{
    exp, exp_of_negated_size, ln, ln_1p, ln_1p_of_share, ln_of_normal, sigmoid, softplus,
    softplus_and_sigmoid, x_ln_y,
};
pub use gamma::{digamma, digamma_difference, ln_gamma, ln_rising};
pub use normal::{erfcx, ln_phi, normal_quantile};

/// ln √(2π).
pub const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;

/// Horner's rule; the coefficients run from the highest degree down.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    let mut value = coefficients[0];
    for &coefficient in &coefficients[1..] {
        value = value.mul_add(x, coefficient);
    }
    value
}

/// The same for an even number of coefficients, two at a time, which halves the chain of operations
/// that wait for each other. The last two go one at a time, since they decide the rounding.
#[inline(always)]
fn paired_polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    const { assert!(N >= 4 && N.is_multiple_of(2)) };
    let (square, mut value) = (x * x, coefficients[0].mul_add(x, coefficients[1]));
    for pair in 1..N / 2 - 1 {
        value =
            value.mul_add(square, coefficients[2 * pair].mul_add(x, coefficients[2 * pair + 1]));
    }
    value.mul_add(x, coefficients[N - 2]).mul_add(x, coefficients[N - 1])
}
