//! The arithmetic under `elbo`: special functions, SIMD helpers, dense and sparse algebra and
//! the statistics of a sample.

#[doc(hidden)]
pub mod dense;
#[doc(hidden)]
pub mod lanes;
mod sample;
pub mod simd;
#[doc(hidden)]
pub mod sparse;
pub mod special;
#[doc(hidden)]
pub mod triangle;

pub use sample::{log_mean_exp, log_sum_exp, mean_and_sd, quantile, quantiles};
