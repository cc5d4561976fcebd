//! The last repair: Hamiltonian chains from the guide, in rounds, until they can be trusted.

use vi_stats::{Diagnostics, Mixing, Rng};

use super::hamiltonian::{Hamiltonian, Run};
use super::importance::Weighted;
use super::precision::{ENOUGH, wanted_effective_draws};
use crate::arrays::pick;
use crate::inference::Budget;
use crate::{Error, LogJoint};

const CHAINS: usize = 16;
/// Stretches of warm-up; the mass matrix is refitted after each.
const WARM_UP: [usize; 2] = [30, 60];
/// Transitions in which the step size follows a new mass matrix.
const RETUNING: usize = 30;
/// No round starts that would take the batched gradients past this.
const MOST_CALLS: usize = 60_000;
/// Nor one that would hold more numbers than this.
const MOST_HELD: usize = 1 << 26;
/// With this many chains, R-hat's own noise is small, and mixed chains of 250 give about 1.005.
const LARGEST_R_HAT: f64 = 1.02;
/// The relative Monte Carlo error allowed in an sd; four times this is a fifth.
const LARGEST_SD_ERROR: f64 = 0.055;
/// Chains that take more transitions than this for each independent draw need longer paths.
const SLOW: f64 = 10.0;
/// The share of transitions that may diverge.
const DIVERGENCES: f64 = 0.001;

/// One round's states, and how well they mixed.
pub(super) struct Chains {
    run: Run,
    dimension: usize,
    /// The largest R-hat, and its coordinate.
    r_hat: (f64, usize),
    /// The smallest effective size, and its coordinate.
    effective: (f64, usize),
    /// The largest relative error of an sd, and its coordinate.
    sd_error: (f64, usize),
}

/// Runs one round, or as many as it takes if `persist`. None if the guide offers too few starts,
/// or if the caller stops the fit before a round is whole.
pub(super) fn run(
    target: &LogJoint,
    weighted: &Weighted,
    draws: usize,
    persist: bool,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<Chains>, Error> {
    // Distinct starts, so that R-hat means something, from the better half of the guide's draws.
    let ratios = &weighted.sample.log_ratios;
    let mut starts: Vec<usize> = weighted.sample.usable().take(2 * CHAINS).collect();
    if starts.len() < CHAINS {
        return Ok(None);
    }
    starts.sort_by(|&a, &b| ratios[b].total_cmp(&ratios[a]));
    starts.truncate(CHAINS);
    let mut sampler =
        Hamiltonian::new(target, weighted.proposal.frame.clone(), weighted.sample.pick(starts))?;
    for transitions in WARM_UP {
        let run = sampler.adapt(target, transitions, budget, rng)?;
        if budget.is_interrupted() {
            return Ok(None);
        }
        refit(&mut sampler, &run.points[run.points.len() / 3..], 4.0);
    }

    let (mut transitions, mut caution, mut earlier) = (draws.div_ceil(CHAINS), 1.0, None);
    let affordable = |sampler: &Hamiltonian, calls: usize, transitions: usize| {
        sampler.calls + calls <= MOST_CALLS
            && transitions * CHAINS * target.dimension() <= MOST_HELD
    };
    loop {
        sampler.adapt(target, RETUNING, budget, rng)?;
        sampler.step *= caution;
        let run = sampler.sample(target, transitions, budget, rng)?;
        if budget.is_interrupted() {
            return Ok(earlier);
        }
        let mut chains = Chains::new(run, target.dimension());
        let wanted = wanted_effective_draws(target, &chains.thinned(draws))?;
        // Healthy chains that are merely short run on.
        while persist
            && chains.shortness(wanted) > 1.0
            && chains.time() <= SLOW
            && !chains.diverged()
        {
            let growth = (1.1 * chains.shortness(wanted)).min(2.0);
            let left = MOST_CALLS.saturating_sub(sampler.calls) / sampler.steps();
            let more = ((transitions as f64 * (growth - 1.0)).ceil() as usize).min(left);
            transitions += more;
            if budget.is_interrupted() || more == 0 || !affordable(&sampler, 0, transitions) {
                return Ok(Some(chains));
            }
            chains.run.append(sampler.sample(target, more, budget, rng)?);
            chains = Chains::new(chains.run, target.dimension());
        }

        let mut steps = sampler.steps();
        if chains.diverged() {
            (caution, steps) = (0.5 * caution, 2 * steps);
        }
        if !chains.mixed() {
            transitions *= 2;
            if chains.time() > SLOW {
                (sampler.length, steps) = (2.0 * sampler.length, 2 * steps);
            }
        }
        let is_hopeless = earlier.is_some() && chains.r_hat.0 > 1.5;
        if (chains.mixed() && !chains.diverged())
            || !persist
            || is_hopeless
            || !affordable(&sampler, steps * transitions, transitions)
        {
            return Ok(Some(chains));
        }
        refit(&mut sampler, &chains.run.points, chains.time().min(20.0));
        earlier = Some(chains);
    }
}

/// Gives the sampler the covariance of `points`, of which one in `time` counts as independent.
fn refit(sampler: &mut Hamiltonian, points: &[f64], time: f64) {
    let count = points.len() / sampler.frame.dimension();
    if let Some(frame) =
        sampler.frame.refitted(points, &vec![1.0 / count as f64; count], count as f64 / time)
    {
        sampler.frame = frame;
    }
}

impl Chains {
    fn new(run: Run, dimension: usize) -> Self {
        let mixing = Mixing::of_columns(&run.points, CHAINS, dimension);
        let largest = |of: fn(&Mixing) -> f64| {
            mixing.iter().map(of).zip(0..).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
        };
        let (shortfall, slowest) = largest(|mixing| -mixing.effective_draws);
        let (r_hat, sd_error) = (largest(|mixing| mixing.r_hat), largest(|mixing| mixing.sd_error));
        Self { run, dimension, r_hat, effective: (-shortfall, slowest), sd_error }
    }

    /// Transitions for each independent draw.
    fn time(&self) -> f64 {
        self.run.values.len() as f64 / self.effective.0.max(1.0)
    }

    /// How many times as long the chains must be, for this effective size and for precise sds.
    fn shortness(&self, wanted: f64) -> f64 {
        (wanted / self.effective.0).max((self.sd_error.0 / LARGEST_SD_ERROR).powi(2))
    }

    fn mixed(&self) -> bool {
        self.r_hat.0 <= LARGEST_R_HAT
            && self.effective.0 >= ENOUGH
            && self.sd_error.0 <= LARGEST_SD_ERROR
    }

    fn diverged(&self) -> bool {
        self.run.divergences as f64 > DIVERGENCES * self.run.values.len() as f64
    }

    /// What is wrong, and a remedy.
    pub fn fault(&self, target: &LogJoint) -> Option<(String, &'static str)> {
        const CONFOUNDED: &str = "Look for parameters that the data cannot tell apart, and drop one or tighten its prior.";
        if self.r_hat.0 > LARGEST_R_HAT {
            let (r_hat, site) = (self.r_hat.0, target.site_of(self.r_hat.1));
            Some((format!("The chains disagree about `{site}` (R-hat is {r_hat:.3})."), CONFOUNDED))
        } else if self.effective.0 >= ENOUGH && !self.mixed() {
            let site = target.site_of(self.sd_error.1);
            let seen = format!("Rare, long excursions leave the sd of `{site}` uncertain.");
            Some((seen, "Give it a prior with a lighter tail."))
        } else if !self.mixed() {
            let (effective, site) = (self.effective.0, target.site_of(self.effective.1));
            let seen = format!(
                "The chains move slowly in `{site}`: they are worth {effective:.0} independent draws."
            );
            Some((seen, CONFOUNDED))
        } else {
            let (diverged, all) = (self.run.divergences, self.run.values.len());
            let seen = format!(
                "{diverged} of {all} transitions diverged, so the chains may miss a narrow part of \
                 the posterior."
            );
            let remedy =
                "Look for a scale that can shrink to zero, or a hard limit that no prior states.";
            self.diverged().then_some((seen, remedy))
        }
    }

    pub fn diagnostics(&self) -> Diagnostics {
        let mut diagnostics = Diagnostics::default();
        diagnostics.r_hat = Some(self.r_hat.0);
        diagnostics.effective_draws = Some(self.effective.0);
        diagnostics.divergences = Some(self.run.divergences);
        diagnostics
    }

    /// `count` of the states, spread evenly over the transitions and the chains.
    pub fn thinned(&self, count: usize) -> Vec<f64> {
        let transitions = self.run.values.len() / CHAINS;
        let state = |draw: usize| {
            draw / CHAINS * transitions / count.div_ceil(CHAINS) * CHAINS + draw % CHAINS
        };
        pick(&self.run.points, self.dimension, &Vec::from_iter((0..count).map(state)))
    }
}
