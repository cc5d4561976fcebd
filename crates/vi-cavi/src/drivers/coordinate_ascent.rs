//! What coordinate ascent asks of a model.

use vi_runtime::{Rng, Team};

use crate::{Approximation, Error};

/// A model, with its data, whose factors can each be set to their optimum given the others.
///
/// A model with a latent variable for each row implements [`LocalGlobal`](crate::LocalGlobal)
/// instead, and gets this from it.
pub trait CoordinateAscent: Sync {
    /// The variational parameters during the fit.
    type State: Clone + Send;
    /// The same, as the caller gets them.
    type Posterior: Approximation;

    /// A starting point.
    fn start(&self, rng: &mut Rng) -> Result<Self::State, Error>;

    /// Each starting point after the first, for a model whose first may not be random.
    #[doc(hidden)]
    fn restart(&self, rng: &mut Rng) -> Result<Self::State, Error> {
        self.start(rng)
    }

    /// Updates every factor once, and returns the ELBO of the new state with all its constants.
    fn sweep(&self, state: &mut Self::State) -> Result<f64, Error>;

    /// The result of a fit that ended in `state`.
    fn posterior(&self, state: Self::State) -> Self::Posterior;

    /// The name of the method, for the fit.
    fn method(&self) -> &str {
        "CAVI"
    }

    /// The default for [`Cavi::tolerance`](crate::Cavi::tolerance). A gap of g in the ELBO is about √(2g) sds in the means.
    fn tolerance(&self) -> f64 {
        1e-8
    }

    /// The numbers that decide the next sweep, on a scale without bounds. A model that gives them,
    /// and takes them back in [`move_to`](Self::move_to), is [accelerated](crate::Cavi::accelerate).
    fn coordinates(&self, _state: &Self::State) -> Vec<f64> {
        Vec::new()
    }

    /// Sets the [`coordinates`](Self::coordinates). A sweep always follows.
    fn move_to(&self, _state: &mut Self::State, _coordinates: &[f64]) {}

    /// Whether to stop at `state`, for a model whose sweeps need not raise the ELBO.
    #[doc(hidden)]
    fn has_settled(&self, _state: &Self::State, _tolerance: f64) -> Option<bool> {
        None
    }

    /// The processes over which a sweep sums.
    #[doc(hidden)]
    fn team(&self) -> Team {
        Team::default()
    }

    /// All of `state`, exactly, for a checkpoint. By default it cannot be saved, and a resumed fit
    /// starts again.
    #[doc(hidden)]
    fn save_state(&self, _state: &Self::State) -> Option<Vec<f64>> {
        None
    }

    /// The state that [`save_state`](Self::save_state) gave these numbers for.
    #[doc(hidden)]
    fn restore_state(&self, _numbers: &[f64]) -> Option<Self::State> {
        None
    }
}
