//! The Gaussian at the mode.

use vi_stats::{Fit, Rng};

use super::modes::find_modes;
use super::outcome::{Ending, Outcome};
use super::sample::{Sample, draws_to_make};
use super::{Budget, Method, Oversight};
use crate::error::require_positive;
use crate::{Error, LogJoint};

/// The Hessian is dense, and is decomposed several times.
const LARGEST: usize = 2000;

/// The Gaussian whose mean is the mode on the unconstrained scale, and whose precision is the
/// curvature there. It is quick, and wrong where the posterior is skewed or hierarchical.
///
/// ```
/// use vi_core::LaplaceApproximation;
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     m.sample("x", Normal::new(3.0, 2.0));
/// });
/// let fit = model.fit_with(LaplaceApproximation::new())?;
/// assert!((fit.summary("x")?.sd - 2.0).abs() < 0.1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct LaplaceApproximation {
    importance_sampling: bool,
    max_iterations: usize,
    draws: usize,
    seed: u64,
    oversight: Oversight,
}

impl LaplaceApproximation {
    /// With 4,000 draws and seed 0.
    pub fn new() -> Self {
        Self {
            importance_sampling: false,
            max_iterations: 10_000,
            draws: 4000,
            seed: 0,
            oversight: Oversight::default(),
        }
    }

    /// Reweights the draws, as [`Advi::importance_sampling`](crate::Advi::importance_sampling) does.
    pub fn importance_sampling(mut self, on: bool) -> Self {
        self.importance_sampling = on;
        self
    }

    super::common_settings!();
}

impl Default for LaplaceApproximation {
    fn default() -> Self {
        Self::new()
    }
}

impl Method for LaplaceApproximation {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        require_positive("draws", self.draws as f64)?;
        if target.dimension() > LARGEST {
            let cause = format!(
                "has {} parameters, and the Laplace approximation takes {LARGEST}; use `Advi`",
                target.dimension()
            );
            return Err(Error::argument("model", cause));
        }
        let (mut budget, mut rng) =
            (Budget::new(self.max_iterations, &self.oversight, target.team()), Rng::new(self.seed));
        let mode = find_modes(target, &mut budget, &mut rng)?.swap_remove(0);
        let ending = match mode.is_regular {
            true => Ending::Converged,
            false if budget.is_exhausted() => budget.ending(),
            false => Ending::NoCurvature,
        };
        let count = draws_to_make(self.draws, target.dimension());
        let sample = Sample::of_gaussian(target, &mode.frame, count, &mut rng)?;
        let elbo = sample.elbo();
        let outcome =
            Outcome::of_guide("Laplace".into(), sample, ending, self.importance_sampling, &mut rng);
        outcome.into_fit(target, self.draws, elbo, vec![elbo], &budget)
    }
}
