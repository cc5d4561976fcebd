//! Special functions with no branches, tables or library calls, so that a loop over them inside
//! [`vectorized`](crate::simd::vectorized) compiles to SIMD. Every `if` here is a lane select.

mod elementary;
mod gamma;
mod normal;
mod polynomial;
#[cfg(test)]
mod tests;

pub use elementary::{
    exp, exp_of_negated_size, ln, ln_1p, ln_1p_of_share, ln_of_normal, sigmoid, softplus,
    softplus_and_sigmoid, x_ln_y,
};
#[doc(hidden)]
pub use gamma::STIRLING_SERIES;
pub use gamma::{digamma, digamma_difference, ln_gamma, ln_rising};
#[doc(hidden)]
pub use normal::{ERFCX_POLYNOMIAL, PIVOT as ERFCX_PIVOT};
pub use normal::{erfcx, ln_phi, normal_quantile};

/// ln √(2π).
pub const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;
