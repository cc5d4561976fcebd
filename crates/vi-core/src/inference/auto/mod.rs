//! The default fit: a Gaussian, importance sampling, a check, and a repair if the check fails.

mod chains;
mod hamiltonian;
mod importance;
mod landscape;
mod mass;
mod peaks;
mod precision;
mod probes;
mod slices;

use vi_stats::{Diagnostics, Fit, Rng, Verdict};

use importance::Weighted;
use landscape::Landscape;

use super::fixed_draws::{FixedDraws, LARGEST_DENSE};
use super::outcome::{Ending, Outcome};
use super::rays::scan;
use super::sample::{Sample, draws_to_make};
use super::{Budget, Method, Oversight, in_pool};
use crate::error::require_positive;
use crate::{Error, LogJoint};

/// Beyond this many parameters importance weights are hopeless and chains too slow.
const LARGEST_CHECKED: usize = 5000;
/// The checks use at least this many draws, however few the fit is to hold.
const FEWEST_CHECKED: usize = 4000;
/// The shares of draws with no density above which their cause is named: when a check has failed,
/// and when none has.
const IMPOSSIBLE: [f64; 2] = [0.001, 0.01];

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
        landscape: &mut Landscape,
        method: String,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<(Outcome, f64), Error> {
        let count = self.draws.max(FEWEST_CHECKED);
        let mut outcome = Outcome {
            method,
            points: Vec::new(),
            suspects: Vec::new(),
            verdict: Verdict::Reliable,
            reasons: Vec::new(),
            diagnostics: Diagnostics::default(),
        };
        let (guide, rays) = (&landscape.best.frame, landscape.rays.take());
        let (weighted, (runaway, rays)) = target.both(
            || Weighted::of_guide(target, guide, count, rng),
            || (probes::far_tail(target, guide), rays.map_or_else(|| scan(target, guide), Ok)),
        );
        let (runaway, mut weighted, rays) = (runaway?, weighted?, rays?);
        let unreached = |points: &[f64]| slices::unreached(target, guide, &rays, points);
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
        let mut fault = weighted.fault().or_else(|| unreached(&weighted.resampled));
        if fault.is_none() {
            fault = probes::wander(target, &weighted, budget, rng)?;
        }

        let fault = if self.repair
            && fault.is_some()
            && let Some(chains) =
                chains::run(target, &weighted, count, runaway.is_none(), budget, rng)?
        {
            outcome.method += " + Hamiltonian chains";
            outcome.diagnostics = chains.diagnostics();
            outcome.points = chains.thinned(count);
            let remedy = "Give it a prior with a lighter tail, or with one peak.";
            chains.fault(target).or_else(|| Some((unreached(&outcome.points)?, remedy)))
        } else {
            outcome.take_weighted(&weighted.sample, &weighted.weights, count, rng);
            let remedy = match self.repair {
                true => "Check for hard limits that no prior states.",
                false => "Turn the repair on.",
            };
            fault.map(|fault| (fault, remedy))
        };
        if budget.is_interrupted() {
            outcome.interrupt();
            return Ok((outcome, elbo));
        }

        // A cause that is known stands in for the remedy, which is a guess.
        let impossible = weighted.sample.impossible(IMPOSSIBLE[usize::from(fault.is_none())]);
        let violation = target.violation_among(&impossible)?;
        let elsewhere = match runaway {
            None => landscape.missed_mode(target, &outcome.points)?,
            runaway => runaway,
        };
        let is_explained = violation.is_some() || elsewhere.is_some();
        outcome.reasons.extend(violation);
        let fault = fault.map(|(seen, remedy)| match is_explained {
            true => seen,
            false if !weighted.sample.impossible(IMPOSSIBLE[1]).is_empty() => format!(
                "{seen} Some of the guide's draws have no density: if a parameter has a hard limit, \
                 state it in its prior's support."
            ),
            false => format!("{seen} {remedy}"),
        });
        elsewhere.into_iter().chain(fault).for_each(|reason| outcome.fail(reason));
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

        let mut landscape = Landscape::explore(target, &mut budget, &mut rng)?;
        let (outcome, elbo) = if budget.is_exhausted() || target.dimension() > LARGEST_CHECKED {
            let settled = landscape.best.converged && !budget.is_exhausted();
            let ending = if settled { Ending::Converged } else { budget.ending() };
            let count = draws_to_make(self.draws, target.dimension());
            let sample = Sample::of_gaussian(target, &landscape.best.frame, count, &mut rng)?;
            let elbo = sample.elbo();
            (Outcome::of_guide(method, sample, ending, false, &mut rng), elbo)
        } else {
            self.checked(target, &mut landscape, method, &mut budget, &mut rng)?
        };
        outcome.into_fit(target, self.draws, elbo, landscape.best.trace, &budget)
    }
}
