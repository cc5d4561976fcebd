//! The last repair: Hamiltonian chains from the guide, in rounds, until they can be trusted.

use vi_runtime::Rng;

use crate::Error;
use crate::inference::checks::mixing::Chains;
use crate::inference::sampling::{Hamiltonian, Phase, Weighted, wanted_effective_draws};
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};

/// Runs one round, or as many as it takes if `persist`. None if the guide offers too few starts,
/// or if the caller stops the fit before a round is whole.
pub(crate) fn run(
    target: &Target,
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
        Hamiltonian::new(target, weighted.proposal.gaussian.clone(), weighted.sample.pick(starts))?;
    for transitions in [ADAPTATION, 2 * ADAPTATION] {
        let run = sampler.run(target, Phase::Adapt(transitions), budget, rng)?;
        if budget.is_interrupted() {
            return Ok(None);
        }
        refit(&mut sampler, &run.points[run.points.len() / 3..], 4.0);
    }

    let (mut transitions, mut caution, mut earlier) = (draws.div_ceil(CHAINS), 1.0, None);
    let affordable = |sampler: &Hamiltonian, calls: usize, transitions: usize| {
        sampler.calls + calls <= MAX_CHAIN_CALLS
            && transitions * CHAINS * target.dimension() <= MAX_CHAIN_NUMBERS
    };
    loop {
        sampler.run(target, Phase::Adapt(ADAPTATION), budget, rng)?;
        sampler.step *= caution;
        let run = sampler.run(target, Phase::Sample(transitions), budget, rng)?;
        if budget.is_interrupted() {
            return Ok(earlier);
        }
        let mut chains = Chains::new(run, target.dimension());
        let wanted = wanted_effective_draws(target, &chains.thinned(draws))?;
        // Healthy chains that are merely short run on.
        while persist
            && chains.length_needed(wanted) > 1.0
            && chains.autocorrelation_time() <= SLOW_AUTOCORRELATION
            && !chains.diverged()
        {
            let growth = (1.1 * chains.length_needed(wanted)).min(2.0);
            let left = MAX_CHAIN_CALLS.saturating_sub(sampler.calls) / sampler.steps();
            let more = ((transitions as f64 * (growth - 1.0)).ceil() as usize).min(left);
            transitions += more;
            if budget.is_interrupted() || more == 0 || !affordable(&sampler, 0, transitions) {
                return Ok(Some(chains));
            }
            chains.run.append(sampler.run(target, Phase::Sample(more), budget, rng)?);
            chains = Chains::new(chains.run, target.dimension());
        }

        let mut steps = sampler.steps();
        if chains.diverged() {
            (caution, steps) = (0.5 * caution, 2 * steps);
        }
        if !chains.mixed() {
            transitions *= 2;
            if chains.autocorrelation_time() > SLOW_AUTOCORRELATION {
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
        refit(&mut sampler, &chains.run.points, chains.autocorrelation_time().min(20.0));
        earlier = Some(chains);
    }
}

/// Gives the sampler the covariance of `points`, of which one in `time` counts as independent.
fn refit(sampler: &mut Hamiltonian, points: &[f64], time: f64) {
    let count = points.len() / sampler.metric.dimension();
    if let Some(gaussian) =
        sampler.metric.refitted(points, &vec![1.0 / count as f64; count], count as f64 / time)
    {
        sampler.metric = gaussian;
    }
}
