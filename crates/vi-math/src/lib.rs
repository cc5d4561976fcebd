//! The arithmetic under `elbo`: special functions, SIMD helpers, dense linear algebra and the
//! statistics of a sample.

#[doc(hidden)]
pub mod dense;
mod sample;
pub mod simd;
pub mod special;

pub use sample::{log_mean_exp, log_sum_exp, mean_and_sd, quantile, quantiles};
