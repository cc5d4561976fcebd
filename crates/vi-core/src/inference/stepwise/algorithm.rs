//! The trait of a method that goes step by step.

use std::sync::Arc;

use vi_runtime::Rng;

use crate::guides::{Gaussian, Transport};
use crate::{Error, LogDensity};

/// An algorithm on a log density. [`Steps`](super::Steps) makes a whole method of it, with seeds, limits,
/// progress, warm starts, point parameters and a guide that can be checked.
pub trait Stepwise: Sync {
    /// All that changes from step to step.
    type State;

    /// A few words for [`Fit::method`](crate::Fit::method).
    fn name(&self) -> String;

    /// The first state. `rough` is a quick Gaussian fit, so that no step need care about units.
    fn begin(&self, rough: &Gaussian, rng: &mut Rng) -> Result<Self::State, Error>;

    /// Takes one step. It returns an estimate of the ELBO, or NaN if it has none.
    fn step(
        &self,
        state: &mut Self::State,
        density: &dyn LogDensity,
        rng: &mut Rng,
    ) -> Result<f64, Error>;

    /// Whether to stop.
    fn has_converged(&self, state: &Self::State) -> bool;

    /// The approximation so far.
    fn guide(&self, state: &Self::State) -> Result<Arc<dyn Transport>, Error>;

    /// Points that are to be the fit's draws, in place of the guide's.
    fn particles(&self, _state: &Self::State) -> Option<Vec<f64>> {
        None
    }

    /// Whether the rough fit is to have correlations (no), which it can up to 200 dimensions.
    fn wants_correlations(&self) -> bool {
        false
    }
}
