//! The drivers that turn a log joint density into a [`Fit`].

mod advi;
mod auto;
mod budget;
mod fitting;
mod fixed_draws;
mod frame;
mod laplace;
mod lbfgs;
mod modes;
mod outcome;
mod rays;
mod sample;
mod tails;

use vi_stats::Fit;

pub use advi::Advi;
pub use auto::Auto;
use budget::{Budget, Oversight};
pub use laplace::LaplaceApproximation;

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
}

/// Runs `work` on a thread of the current pool. From outside it, every parallel kernel would have to
/// wake the workers and then be woken by them, which costs as much as a small kernel does.
fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| Device::Cpu.enter(work))
}

/// The setters that every method has.
macro_rules! common_settings {
    () => {
        /// Sets the most optimisation steps; a fit cut off there is returned as not converged.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.max_iterations = iterations.into();
            self
        }

        /// Sets the number of posterior draws that the fit keeps (4,000). Asking for fewer does not
        /// make its summaries coarser.
        pub fn draws(mut self, draws: usize) -> Self {
            self.draws = draws.into();
            self
        }

        /// Sets the seed (0). One seed gives one result, on any number of threads.
        pub fn seed(mut self, seed: u64) -> Self {
            self.seed = seed;
            self
        }

        /// Calls `callback` after each step. If it breaks, the fit ends with what it has, as not
        /// converged. The ELBO in a report is NaN in the stages that estimate none.
        pub fn on_progress(
            mut self,
            callback: impl Fn(&vi_stats::Progress) -> std::ops::ControlFlow<()> + Send + Sync + 'static,
        ) -> Self {
            self.oversight.observer = vi_stats::internal::Observer::new(callback);
            self
        }

        /// Saves the fit's state there, and goes on from what it holds. Not part of the stable API.
        #[doc(hidden)]
        pub fn checkpoint(mut self, checkpoint: vi_stats::Checkpoint) -> Self {
            self.oversight.checkpoint = checkpoint;
            self
        }
    };
}
use common_settings;
