//! What the ready-made models of `elbo` share, whichever engine fits them: a regression's design
//! matrix, response family and priors, and the starts of mixtures.

mod kmeans;
mod regression;
mod units;

pub use regression::{CoefficientPrior, Column, Family, Group, RegressionData};

/// Shared by elbo's own crates. Not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::kmeans::{Cluster, ColumnScale, Survey, k_means, tied_note};
    pub use crate::units::{DesignSummary, Estimate, Orthogonal, Units};
}
