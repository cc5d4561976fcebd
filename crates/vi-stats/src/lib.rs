//! Numbers with no tensors: special functions, SIMD helpers, summaries, and the [`Fit`] that every
//! inference method of `elbo` returns.

mod diagnostics;
mod fit;
mod rng;
pub mod simd;
pub mod special;
mod summary;

pub use diagnostics::{Diagnostics, ImportanceWeights, Mixing};
pub use fit::{Draws, Fit, FitBuilder, LookupError, Variable, Verdict};
pub use rng::Rng;
pub use summary::{Summary, log_mean_exp, log_sum_exp, mean_and_sd, quantile};
