//! The default fit: a Gaussian, importance sampling, a check, and a repair if the check fails.

mod chains;
mod hamiltonian;
mod importance;
mod landscape;
mod precision;
mod probes;
mod slices;

use vi_stats::{Diagnostics, Fit, Rng, Verdict};

use importance::Weighted;
use landscape::Landscape;
use slices::Slices;

use super::fixed_draws::{FixedDraws, LARGEST_DENSE};
use super::outcome::{Ending, Outcome};
use super::sample::Sample;
use super::{Budget, Method, Oversight, in_pool};
use crate::error::require_positive;
use crate::{Error, LogJoint};

/// Beyond this many parameters importance weights are hopeless and chains too slow.
const LARGEST_CHECKED: usize = 5000;
/// The checks use at least this many draws, however few the fit is to hold.
const FEWEST_CHECKED: usize = 4000;

/// The default fit. It has nothing to tune, and checks its own result against the exact density.
///
/// `docs/inference.md` gives the steps, and `docs/verdicts.md` the checks and their blind spots.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     m.sample("rate", Gamma::new(3.0, 1.0));
/// });
/// let fit = model.fit_with(Auto::new().seed(3).repair(false))?;
/// assert_eq!(fit.verdict(), Verdict::Reliable);
/// assert!((fit.summary("rate")?.sd - 3f64.sqrt()).abs() < 0.1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Auto {
    repair: bool,
    max_iterations: usize,
    draws: usize,
    seed: u64,
    oversight: Oversight,
}

impl Auto {
    /// What [`Model::fit`](crate::Model::fit) runs.
    pub fn new() -> Self {
        Self {
            repair: true,
            max_iterations: 10_000,
            draws: 4000,
            seed: 0,
            oversight: Oversight::default(),
        }
    }

    /// Whether a failed check leads to a heavier-tailed guide and then to Hamiltonian chains (yes).
    /// Without the repair such a fit is quicker, and [`Verdict::Unreliable`].
    pub fn repair(mut self, on: bool) -> Self {
        self.repair = on;
        self
    }

    super::common_settings!();

    /// Importance sampling and its checks, then the repair if they fail. Also returns the ELBO.
    fn checked(
        &self,
        target: &LogJoint,
        landscape: &Landscape,
        method: String,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<(Outcome, f64), Error> {
        let count = self.draws.max(FEWEST_CHECKED);
        let mut outcome = Outcome {
            method,
            points: Vec::new(),
            kept: self.draws,
            verdict: Verdict::Reliable,
            reasons: Vec::new(),
            diagnostics: Diagnostics::default(),
        };
        let guide = &landscape.best.frame;
        let (weighted, (runaway, slices)) = target.both(
            || Weighted::of_guide(target, guide, count, rng),
            || (probes::far_tail(target, guide), Slices::new(target, guide)),
        );
        let (runaway, mut weighted, slices) = (runaway?, weighted?, slices?);
        let elbo = weighted.elbo;
        if self.repair
            && weighted.fault().is_some()
            && let Some(heavier) = weighted.heavier(target, count, rng)?
        {
            outcome.method += " + Student-t";
            weighted = heavier;
        }
        // The probes get one look. What they find, no refit to the same draws could learn, and a
        // second look would be a second chance to miss it.
        let mut fault = weighted.fault().or_else(|| slices.unreached(target, &weighted.resampled));
        if fault.is_none() {
            fault = probes::wander(target, &weighted, budget, rng)?;
        }

        if self.repair
            && fault.is_some()
            && let Some(chains) =
                chains::run(target, &weighted, count, runaway.is_none(), budget, rng)?
        {
            outcome.method += " + Hamiltonian chains";
            outcome.diagnostics = chains.diagnostics();
            outcome.diagnostics.k_hat = Some(weighted.weights.k_hat());
            outcome.points = chains.thinned(count);
            fault = chains.fault(target).or_else(|| {
                let unreached = slices.unreached(target, &outcome.points)?;
                Some(format!("{unreached} Give it a prior with a lighter tail, or with one peak."))
            });
        } else {
            outcome.take_weighted(&weighted.sample, &weighted.weights, count, rng);
            let remedy = if self.repair {
                "Check for hard limits that no prior states."
            } else {
                "Turn the repair on."
            };
            fault = fault.map(|fault| format!("{fault} {remedy}"));
        }
        if budget.is_interrupted() {
            outcome.interrupt();
            return Ok((outcome, elbo));
        }
        let elsewhere = runaway.or_else(|| landscape.missed_mode(target, &outcome.points));
        for reason in [elsewhere, fault].into_iter().flatten() {
            outcome.fail(reason);
        }
        Ok((outcome, elbo))
    }
}

impl Default for Auto {
    fn default() -> Self {
        Self::new()
    }
}

impl Method for Auto {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        in_pool(|| self.run(target))
    }
}

impl Auto {
    fn run(&self, target: &LogJoint) -> Result<Fit, Error> {
        require_positive("draws", self.draws as f64)?;
        let (mut budget, mut rng) =
            (Budget::new(self.max_iterations, &self.oversight, target.team()), Rng::new(self.seed));
        let mut recentred = None;
        if target.is_hierarchical() {
            let rough = FixedDraws::diagonal(target, &mut rng)
                .maximise_from(target.start(), &mut budget)?
                .frame;
            recentred = target.recentred(&rough.shift, &rough.sds(), &mut rng)?;
        }
        let guide = if target.dimension() <= LARGEST_DENSE { "full-rank" } else { "mean-field" };
        let method = format!("{}{guide}", if recentred.is_some() { "recentred " } else { "" });
        let target = recentred.as_ref().unwrap_or(target);

        let landscape = Landscape::explore(target, &mut budget, &mut rng)?;
        let (outcome, elbo) = if budget.is_exhausted() || target.dimension() > LARGEST_CHECKED {
            let settled = landscape.best.converged && !budget.is_exhausted();
            let ending = if settled { Ending::Converged } else { budget.ending() };
            let sample = Sample::of_gaussian(target, &landscape.best.frame, self.draws, &mut rng)?;
            let elbo = sample.elbo();
            (Outcome::of_guide(method, sample, ending, false, &mut rng), elbo)
        } else {
            self.checked(target, &landscape, method, &mut budget, &mut rng)?
        };
        outcome.into_fit(target, elbo, landscape.best.trace, &budget)
    }
}
