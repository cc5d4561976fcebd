//! What the methods have in common.

use std::any::Any;

use vi_stats::Fit;

use crate::{Device, Error, LogJoint};

/// A way to fit a model; see [`Model::fit_with`](crate::Model::fit_with).
pub trait Method {
    /// Approximates the posterior of `target`.
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error>;

    /// The device of its steps, so that a ready-made model can take a form that suits it.
    fn runs_on(&self) -> Device {
        Device::Cpu
    }

    /// Whether its steps see only some of the rows, for the same purpose.
    fn takes_minibatches(&self) -> bool {
        false
    }

    /// The fewest parameters for which it would use a model's sparse structure, if it would. Not part of
    /// the stable API.
    #[doc(hidden)]
    fn takes_structure_from(&self) -> Option<usize> {
        None
    }

    /// Itself, if a ready-made model needs to know which it is. Not part of the stable API.
    #[doc(hidden)]
    fn as_any(&self) -> Option<&dyn Any> {
        None
    }
}

impl<M: Method + ?Sized> Method for &M {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        M::fit(self, target)
    }

    fn runs_on(&self) -> Device {
        M::runs_on(self)
    }

    fn takes_minibatches(&self) -> bool {
        M::takes_minibatches(self)
    }

    fn takes_structure_from(&self) -> Option<usize> {
        M::takes_structure_from(self)
    }

    fn as_any(&self) -> Option<&dyn Any> {
        M::as_any(self)
    }
}

/// Runs `work` on a thread of the current pool. From outside it, every parallel kernel would have to
/// wake the workers and then be woken by them, which costs as much as a small kernel does.
pub(crate) fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| Device::Cpu.enter(work))
}

/// The setters that every method has, and its way in for any density.
macro_rules! common_methods {
    () => {
        common_methods!(setters);

        /// Fits any [`LogDensity`](crate::LogDensity), as it would a model's.
        pub fn fit_density(&self, density: &dyn LogDensity) -> Result<Fit, Error> {
            in_pool(|| self.run(density))
        }
    };
    (setters) => {
        /// Sets the most optimisation steps; a fit cut off there is returned as not converged.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.settings.max_iterations = Some(iterations);
            self
        }

        /// Sets the number of posterior draws that the fit keeps (4,000). Asking for fewer does not
        /// make its summaries coarser.
        pub fn draws(mut self, draws: usize) -> Self {
            self.settings.draws = Some(draws);
            self
        }

        /// Sets the seed (0). One seed gives one result, on any number of threads.
        pub fn seed(mut self, seed: u64) -> Self {
            self.settings.seed = seed;
            self
        }

        /// Starts from an `earlier` fit, by any method, of a model with some of the same sites. It may
        /// have had other data. Nothing that is checked is checked any less.
        pub fn start_from(mut self, earlier: &Fit) -> Self {
            self.settings.earlier =
                Some(std::sync::Arc::new($crate::inference::earlier::Earlier::of(earlier)));
            self
        }

        /// Calls `callback` after each step. If it breaks, the fit ends with what it has, as not
        /// converged. The ELBO in a report is NaN in the stages that estimate none.
        pub fn on_progress(
            mut self,
            callback: impl Fn(&vi_runtime::Progress) -> std::ops::ControlFlow<()>
            + Send
            + Sync
            + 'static,
        ) -> Self {
            self.settings.observer = vi_runtime::internal::Observer::new(callback);
            self
        }

        /// Saves the fit's state there, and goes on from what it holds. Not part of the stable API.
        #[doc(hidden)]
        pub fn checkpoint(mut self, checkpoint: vi_runtime::Checkpoint) -> Self {
            self.settings.checkpoint = checkpoint;
            self
        }
    };
}
pub(crate) use common_methods;
