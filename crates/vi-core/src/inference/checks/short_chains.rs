//! Short exact chains from the weighted draws. If those are the posterior, the chains stay among them.
//!
//! They are spared if the [scouts] find nothing, and go on from where any scout was lost. The sizes and
//! thresholds were chosen on the benchmark posteriors.

use vi_runtime::Rng;

use super::scouts::{self, Report};
use super::{other_modes, weights};
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::sampling::{Hamiltonian, ModeShare, Phase, Proposal, Weighted};
use crate::inference::tuning::DRAWS;
use crate::inference::{Budget, Pullback, Target};

const COUNT: usize = 32;
const TRANSITIONS: usize = 32;
/// Transitions in which the step size settles, and the chains leave their starts.
const WARM_UP: usize = 6;
/// Those of a checkpoint: the warm-up, and the rest.
const STAGES: usize = 2;
/// The share of the chains' states that may outweigh every draw of the proposal, or diverge.
const MAX_ESCAPED: f64 = 0.012;
/// How much wider than the weighted draws the chains may spread; about five times their noise.
const MAX_SD_RATIO: f64 = 1.2;

const DIVERGED: &str =
    "Short exact chains met curvature too sharp to follow, so mass may be hidden there.";

/// No chain can follow one metric through several `modes`, so each mode's share has chains of its own.
pub(crate) fn in_each_mode(
    target: &Target,
    modes: &[(Gaussian, f64)],
    weighted: &Weighted,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<String>, Error> {
    if modes.len() < 2 || weighted.proposal.guide.is_none() {
        return fault(target, weighted, budget, rng);
    }
    let gaussians = Vec::from_iter(modes.iter().map(|mode| mode.0.clone()));
    for (own, home) in gaussians.iter().enumerate() {
        let share = ModeShare { posterior: target, gaussians: &gaussians, own };
        let part = weighted.tilted(&share.log_shares(&weighted.sample.points));
        let Some(metric) = part.refitted() else {
            let site = target.name(other_modes::gap(&gaussians[usize::from(own == 0)], home).0);
            return Ok(Some(format!(
                "The guide has too few draws in one of {} modes, which differ in `{site}`.",
                modes.len()
            )));
        };
        if let Some(fault) = run_from(&target.with_density(&share), &part, metric, budget, rng)? {
            return Ok(Some(fault));
        }
    }
    Ok(None)
}

/// A reason for distrust if the chains leave the draws, or diverge. They know nothing of the guide,
/// unless divergence is all that they find: they must then pass in its coordinates too.
fn fault(
    target: &Target,
    weighted: &Weighted,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<String>, Error> {
    let fault = run(target, weighted, budget, rng)?;
    let guide = weighted.proposal.guide.as_deref().filter(|_| fault.as_deref() == Some(DIVERGED));
    let pullback = guide.map(|transport| Pullback { posterior: target, transport });
    let Some(target) = pullback.as_ref().and_then(Pullback::target) else { return Ok(fault) };
    let standard = Proposal::new(&Gaussian::standard(target.dimension()), None);
    let weighted = Weighted::draw(&target, standard, DRAWS, rng)?;
    match weights::fault(&weighted.weights, weighted.wanted) {
        None => run(&target, &weighted, budget, rng),
        Some(_) => Ok(fault),
    }
}

fn run(
    target: &Target,
    weighted: &Weighted,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<String>, Error> {
    let metric = weighted.refitted().unwrap_or_else(|| weighted.proposal.gaussian.clone());
    run_from(target, weighted, metric, budget, rng)
}

fn run_from(
    target: &Target,
    weighted: &Weighted,
    metric: Gaussian,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<String>, Error> {
    let Report { is_clear, lost } = scouts::sent(target, weighted, budget)?;
    if is_clear {
        budget.skip_stages(STAGES);
        return Ok(None);
    }
    let mut starts = weighted.sample.pick(weighted.weights.resample(COUNT, rng));
    starts[..lost.len()].copy_from_slice(&lost);
    let mut chains = Hamiltonian::new(target, metric, starts)?;
    chains.run(target, Phase::Adapt(WARM_UP), budget, rng)?;
    let run = chains.run(target, Phase::Sample(TRANSITIONS), budget, rng)?;
    if budget.is_interrupted() {
        return Ok(None);
    }
    let states = (COUNT * TRANSITIONS) as f64;
    let escaped = weighted.are_outweighed_by(&run).into_iter().filter(|&is| is).count();

    let metric = &chains.metric.gaussian;
    let (sds, mut spreads) = (metric.sds(), vec![0.0; target.dimension()]);
    for point in run.points.chunks_exact(sds.len()) {
        for (j, spread) in spreads.iter_mut().enumerate() {
            *spread += ((point[j] - metric.shift[j]) / sds[j]).powi(2) / states;
        }
    }
    let (widest, spread) =
        spreads.into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    if escaped as f64 > MAX_ESCAPED * states || spread > MAX_SD_RATIO * MAX_SD_RATIO {
        let site = target.name(widest);
        return Ok(Some(format!(
            "Short exact chains found mass that the guide never visits, most of all in `{site}`."
        )));
    }
    Ok((run.divergences as f64 > MAX_ESCAPED * states).then(|| DIVERGED.into()))
}
