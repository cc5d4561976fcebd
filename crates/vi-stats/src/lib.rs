//! The [`Fit`] that every inference method of `elbo` returns: draws, summaries and diagnostics.
//! It re-exports the arithmetic and the kinds of data that fits are made from.

mod diagnostics;
mod fit;
mod json;
mod summary;

pub use diagnostics::{Diagnostics, ImportanceWeights, LeftOut, Mixing};
pub use fit::{Draws, Fit, FitBuilder, LogEvidence, LookupError, Probabilities, Variable, Verdict};
pub use summary::{HeavyTail, Marginal, Summary};
pub use vi_design::{CoefficientPrior, Column, Family, Group, RegressionData};
#[doc(hidden)]
pub use vi_math::dense;
pub use vi_math::{log_mean_exp, log_sum_exp, mean_and_sd, quantile, quantiles, simd, special};
#[doc(hidden)]
pub use vi_runtime::Checkpoint;
pub use vi_runtime::{
    AllReduce, BatchSource, Corpus, Document, InputError, Matrix, Progress, Rng, Share, Team,
};

/// Shared by elbo's own crates, as `dense` is. Neither is part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use vi_design::internal::*;
    pub use vi_math::special::{ERFCX_PIVOT, ERFCX_POLYNOMIAL, STIRLING_SERIES};
    pub use vi_runtime::internal::*;

    pub use crate::diagnostics::PowerScaling;
    pub use crate::fit::{FittedItems, FittedRows, KeptGuide, Learnt, Live, Recipe, printable};
}
