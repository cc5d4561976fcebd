//! The drivers that turn a log joint density into a [`Fit`].

mod advi;
mod auto;
mod fixed_draws;
mod frame;
mod laplace;
mod lbfgs;
mod modes;
mod outcome;
mod rays;
mod sample;

use std::time::Instant;

use vi_stats::Fit;

pub use advi::Advi;
pub use auto::Auto;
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
}

impl<M: Method + ?Sized> Method for &M {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        M::fit(self, target)
    }

    fn runs_on(&self) -> Device {
        M::runs_on(self)
    }
}

/// Runs `work` on a thread of the current pool. From outside it, every parallel kernel would have to
/// wake the workers and then be woken by them, which costs as much as a small kernel does.
fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| Device::Cpu.enter(work))
}

/// The optimisation steps of a fit, counted across its stages, and its clock.
#[derive(Debug)]
struct Budget {
    iterations: usize,
    limit: usize,
    clock: Instant,
}

impl Budget {
    fn new(limit: usize) -> Self {
        Self { iterations: 0, limit, clock: Instant::now() }
    }

    fn spend(&mut self) {
        self.iterations += 1;
    }

    fn is_exhausted(&self) -> bool {
        self.iterations >= self.limit
    }
}

/// The setters that every method has.
macro_rules! common_settings {
    () => {
        /// Sets the most optimisation steps; a fit cut off there is returned as not converged.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.max_iterations = iterations.into();
            self
        }

        /// Sets the number of posterior draws in the fit (4,000).
        pub fn draws(mut self, draws: usize) -> Self {
            self.draws = draws.into();
            self
        }

        /// Sets the seed (0). One seed gives one result, on any number of threads.
        pub fn seed(mut self, seed: u64) -> Self {
            self.seed = seed;
            self
        }
    };
}
use common_settings;
