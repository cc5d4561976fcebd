//! The last repair: Hamiltonian chains from the guide, in rounds, until they can be trusted.

use vi_runtime::Rng;

use crate::Error;
use crate::inference::checks::mixing::Chains;
use crate::inference::checks::scouts;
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
    // If these cannot cross between a hidden part and the rest, the chains will disagree.
    let lost = scouts::sent(target, weighted, budget)?.lost;
    let mut starts = weighted.sample.pick(starts);
    starts[..lost.len()].copy_from_slice(&lost);
    let mut sampler = Hamiltonian::new(target, weighted.proposal.gaussian.clone(), starts)?;
    budget.announce("warming up", None);
    for window in 0..MAX_WINDOWS {
        let transitions = if window == 0 { ADAPTATION } else { 2 * ADAPTATION };
        let run = sampler.run(target, Phase::Adapt(transitions), budget, rng)?;
        if budget.is_interrupted() {
            return Ok(None);
        }
        // No step is short enough for a hard limit, so a search for one would only use up the limit on
        // work. One round gives fair draws, and its divergences fail the fit.
        if sampler.steps() >= WALLED_STEPS
            && run.beyond_limits as f64 > WALLED * run.values.len() as f64
        {
            (sampler.step, sampler.length) = (0.5 * Hamiltonian::first_step(target), 1.0);
            budget.announce("sampling", None);
            let run = sampler.run(target, Phase::Sample(draws.div_ceil(CHAINS)), budget, rng)?;
            return Ok((!budget.is_interrupted()).then(|| Chains::new(run, target.dimension())));
        }
        let before = sampler.metric.widest_stretch();
        refit(&mut sampler, target, &run.points[run.points.len() / 3..], 4.0)?;
        // Chains diffuse along a wide direction, so each window shows only some more of it.
        if window > 0 && sampler.metric.widest_stretch() < STILL_WIDENING * before {
            break;
        }
    }

    let (mut transitions, mut caution, mut earlier) = (draws.div_ceil(CHAINS), 1.0, None);
    // However large the model, there is room for twice the draws.
    let most = (MAX_CHAIN_NUMBERS / (CHAINS * target.dimension())).max(2 * transitions);
    let (mut false_starts, limit) = (0, (MAX_CHAIN_CALLS as f64 * budget.effort()) as usize);
    loop {
        sampler.run(target, Phase::Adapt(ADAPTATION), budget, rng)?;
        sampler.step *= caution;
        budget.announce("sampling", None);
        // A step that is plainly too long shows long before the round is over.
        let mut run = sampler.run(target, Phase::Sample(2 * ADAPTATION), budget, rng)?;
        while persist
            && run.divergences >= PLAIN_DIVERGENCES
            && false_starts < MAX_FALSE_STARTS
            && sampler.calls_after(4 * transitions) <= limit
        {
            (caution, sampler.step, false_starts) =
                (CAUTION * caution, CAUTION * sampler.step, false_starts + 1);
            run = sampler.run(target, Phase::Sample(2 * ADAPTATION), budget, rng)?;
        }
        let rest = transitions.saturating_sub(2 * ADAPTATION);
        run.append(sampler.run(target, Phase::Sample(rest), budget, rng)?);
        if budget.is_interrupted() {
            return Ok(earlier);
        }
        let mut chains = Chains::new(run, target.dimension());
        let wanted = wanted_effective_draws(target, &chains.thinned(draws))?;
        // While chains diffuse, paths twice as long quarter the time. That is worth a new round if
        // most of the work is still to come.
        let is_wasteful = chains.autocorrelation_time() > 0.5 * SLOW_AUTOCORRELATION
            && chains.length_needed(wanted) > 3.0
            && sampler.calls_after(4 * transitions) <= limit / 2;
        // Healthy chains that are merely short run on.
        while persist
            && !is_wasteful
            && chains.length_needed(wanted) > 1.0
            && chains.autocorrelation_time() <= SLOW_AUTOCORRELATION
            && !chains.diverged()
        {
            let growth = (1.1 * chains.length_needed(wanted)).min(2.0);
            let left = limit.saturating_sub(sampler.calls);
            let left = left / (sampler.steps() * sampler.thinning);
            let mut more = ((transitions as f64 * (growth - 1.0)).ceil() as usize).min(left);
            if budget.is_interrupted() || more == 0 {
                return Ok(Some(chains));
            } else if transitions + more > most {
                chains.run.halve(CHAINS);
                (transitions, sampler.thinning) = (transitions / 2, 2 * sampler.thinning);
                more = more.div_ceil(2);
            }
            transitions += more;
            chains.run.append(sampler.run(target, Phase::Sample(more), budget, rng)?);
            chains = Chains::new(chains.run, target.dimension());
        }

        if chains.diverged() {
            caution *= 0.5;
        }
        if is_wasteful || (!chains.mixed() && chains.autocorrelation_time() > SLOW_AUTOCORRELATION)
        {
            sampler.length *= 2.0;
        }
        if !chains.mixed() {
            match 2 * transitions <= most {
                true => transitions *= 2,
                false => sampler.thinning *= 2,
            }
        }
        let effort = if chains.diverged() { 2 } else { 1 };
        let is_hopeless = earlier.is_some() && chains.r_hat.0 > 1.5;
        if (chains.mixed() && !chains.diverged() && !is_wasteful)
            || !persist
            || is_hopeless
            || sampler.calls_after(effort * transitions) > limit
        {
            return Ok(Some(chains));
        }
        refit(&mut sampler, target, &chains.run.points, chains.autocorrelation_time().min(20.0))?;
        earlier = Some(chains);
    }
}

/// Gives the sampler the covariance of `points`, of which one in `time` counts as independent.
fn refit(
    sampler: &mut Hamiltonian,
    target: &Target,
    points: &[f64],
    time: f64,
) -> Result<(), Error> {
    if let Some(metric) = sampler.metric.refitted(target, points, time)? {
        sampler.metric = metric;
    }
    Ok(())
}
