//! Numbers with no tensors: special functions, SIMD helpers, summaries, the data of ready-made
//! models, and the [`Fit`] that every inference method of `elbo` returns.

mod checkpoint;
#[doc(hidden)]
pub mod dense;
mod descriptors;
mod diagnostics;
mod fit;
mod input;
mod kmeans;
mod memory;
mod progress;
mod replacement;
mod rng;
mod sharing;
pub mod simd;
pub mod special;
mod summary;

#[doc(hidden)]
pub use checkpoint::Checkpoint;
pub use diagnostics::{Diagnostics, ImportanceWeights, Mixing};
pub use fit::{Draws, Fit, FitBuilder, LookupError, Variable, Verdict};
pub use input::{
    CoefficientPrior, Column, Corpus, Document, Family, Group, InputError, Matrix, RegressionData,
};
pub use progress::Progress;
pub use rng::Rng;
pub use sharing::{AllReduce, BatchSource, Share, Team};
pub use summary::{
    HeavyTail, Marginal, Summary, log_mean_exp, log_sum_exp, mean_and_sd, quantile, quantiles,
};

/// Shared by elbo's own crates, as `dense` is. Neither is part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::checkpoint::CheckpointError;
    pub use crate::diagnostics::PowerScaling;
    pub use crate::fit::{FittedItems, FittedRows, printable};
    pub use crate::input::{DesignSummary, Estimate, Orthogonal, Units};
    pub use crate::kmeans::{Cluster, ColumnScale, Survey, k_means, tied_note};
    pub use crate::memory::Shortage;
    pub use crate::progress::Observer;
    pub use crate::replacement::Replacement;
    pub use crate::sharing::{
        Epoch, Extent, Launcher, Mapped, Minibatch, on_threads, threads_of_rank,
    };
    pub use crate::special::gamma::STIRLING_SERIES;
    pub use crate::special::normal::{ERFCX_POLYNOMIAL, PIVOT as ERFCX_PIVOT};
}
