//! Special functions with no branches, tables or library calls, so that a loop over them inside
//! [`vectorized`](crate::simd::vectorized) compiles to SIMD. Every `if` here is a lane select.

mod elementary;
pub(crate) mod gamma;
pub(crate) mod normal;
#[cfg(test)]
mod tests;

pub use elementary::{exp, ln, ln_1p, sigmoid, softplus, softplus_and_sigmoid, x_ln_y};
pub use gamma::{digamma, digamma_difference, ln_gamma, ln_rising};
pub use normal::{erfcx, ln_phi};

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
