//! The Gaussian at the mode.

use vi_stats::Fit;

use super::empirical_bayes::learnt_first;
use super::sampling::{Sample, draws_to_make};
use super::search::find_modes;
use super::tuning::MAX_LAPLACE;
use super::{Ending, LogDensity, Method, Outcome, Settings, Target, common_methods, in_pool};
use crate::guides::Transport;
use crate::{Error, LogJoint};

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
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LaplaceApproximation {
    importance_sampling: bool,
    settings: Settings,
}

impl LaplaceApproximation {
    /// With 4,000 draws and seed 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reweights the draws, as [`Advi::importance_sampling`](crate::Advi::importance_sampling) does.
    pub fn importance_sampling(mut self, on: bool) -> Self {
        self.importance_sampling = on;
        self
    }

    common_methods!();

    fn run(&self, density: &dyn LogDensity) -> Result<Fit, Error> {
        let target = &self.settings.warmed(Target::new(density)?)?;
        let (mut budget, mut rng) = self.settings.begin(target.model)?;
        if target.dimension() > MAX_LAPLACE {
            let cause = format!(
                "has {} parameters, and the Laplace approximation takes {MAX_LAPLACE}; use `Advi`",
                target.dimension()
            );
            return Err(Error::argument("model", cause));
        }
        let mode = find_modes(target, &mut budget, &mut rng)?.swap_remove(0);
        let ending = match mode.is_regular {
            true => Ending::Converged,
            false if budget.is_exhausted() => budget.ending(),
            false => Ending::NoCurvature,
        };
        let count = draws_to_make(self.settings.draws(), target.dimension());
        let sample = Sample::of_gaussian(target, &mode.gaussian, count, &mut rng)?;
        let elbo = sample.elbo();
        let mut outcome =
            Outcome::of_guide("Laplace".into(), sample, ending, self.importance_sampling, &mut rng);
        outcome.guide = mode.gaussian.kept();
        outcome.into_fit(target, self.settings.draws(), elbo, vec![elbo], &budget)
    }
}

impl Method for LaplaceApproximation {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        learnt_first(target, &self.settings, false, &|given| self.fit_density(given))
    }
}
