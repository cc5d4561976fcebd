//! Looking where a guide's draws do not go. Importance weights are blind there, however healthy.

use vi_stats::Rng;

use super::hamiltonian::Hamiltonian;
use super::importance::Weighted;
use crate::inference::Budget;
use crate::inference::frame::Frame;
use crate::{Error, LogJoint};

/// Distances, in sds, at which each coordinate's tails are tried.
const DISTANCES: [f64; 8] = [30.0, 100.0, 300.0, 1e3, 1e4, 1e6, 1e9, 1e12];
/// After this fall in log density nothing within the last distance can matter, and rounding could
/// only mislead.
const DEEP: f64 = 90.0;
/// An sd this large means that the optimiser ran off.
const RUNAWAY: f64 = 1e30;

/// A reason for distrust if, along some coordinate, the density falls too slowly for a variance.
pub(super) fn far_tail(target: &LogJoint, guide: &Frame) -> Result<Option<String>, Error> {
    let (sds, centre) = (guide.sds(), target.values(&guide.shift)?[0]);
    let reason = |coordinate: usize| {
        format!(
            "Far out in `{}` the density hardly falls: the posterior is improper there, has no \
             finite variance, or has another mode. Give it a proper prior with a lighter tail.",
            target.site_of(coordinate)
        )
    };
    if let Some(coordinate) = sds.iter().position(|sd| !sd.lt(&RUNAWAY)) {
        return Ok(Some(reason(coordinate)));
    }
    let mut rays: Vec<(usize, f64)> =
        (0..sds.len()).flat_map(|j| [(j, sds[j]), (j, -sds[j])]).collect();
    for distance in DISTANCES {
        let mut open = Vec::new();
        for rays in rays.chunks(256) {
            let mut points = guide.shift.repeat(rays.len());
            points
                .chunks_exact_mut(sds.len())
                .zip(rays)
                .for_each(|(point, &(j, step))| point[j] += distance * step);
            for (value, &ray) in target.values(&points)?.into_iter().zip(rays) {
                // Density × width × distance² is what this stretch adds to the variance.
                if value.is_finite() && value - centre + 3.0 * distance.ln() > 0.0 {
                    return Ok(Some(reason(ray.0)));
                }
                open.extend((value > centre - DEEP).then_some(ray));
            }
        }
        rays = open;
    }
    Ok(None)
}

const CHAINS: usize = 32;
const TRANSITIONS: usize = 32;
/// Transitions in which the step size settles, and the chains leave their starts.
const SETTLING: usize = 6;
/// The share of the chains' states that may lie beyond the guide's reach, or diverge.
const STRAYS: f64 = 0.012;
/// How much wider than the weighted draws the chains may spread; about five times their noise.
const WIDEST: f64 = 1.2;

/// Starts short exact chains at the weighted draws. If those are the posterior, the chains stay
/// among them; a reason for distrust if they leave.
pub(super) fn wander(
    target: &LogJoint,
    weighted: &Weighted,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<String>, Error> {
    let Weighted { proposal, sample, weights, .. } = weighted;
    let frame = weighted.refitted().unwrap_or_else(|| proposal.frame.clone());
    let mut chains = Hamiltonian::new(target, frame, sample.pick(weights.resample(CHAINS, rng)))?;
    chains.adapt(target, SETTLING, budget, rng)?;
    let run = chains.sample(target, TRANSITIONS, budget, rng)?;
    if budget.is_interrupted() {
        return Ok(None);
    }
    let states = (CHAINS * TRANSITIONS) as f64;

    let heaviest =
        sample.usable().map(|at| sample.log_ratios[at]).fold(f64::NEG_INFINITY, f64::max);
    let log_proposal = proposal.log_densities(&proposal.frame.whiten(&run.points));
    let beyond =
        run.values.iter().zip(log_proposal).filter(|(p, q)| *p - q > heaviest + 0.1).count();

    let (sds, mut spreads) = (chains.frame.sds(), vec![0.0; target.dimension()]);
    for point in run.points.chunks_exact(sds.len()) {
        for (j, spread) in spreads.iter_mut().enumerate() {
            *spread += ((point[j] - chains.frame.shift[j]) / sds[j]).powi(2) / states;
        }
    }
    let (widest, spread) =
        spreads.into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    Ok(if beyond as f64 > STRAYS * states || spread > WIDEST * WIDEST {
        let site = target.site_of(widest);
        Some(format!(
            "Short exact chains found mass that the guide never visits, most of all in `{site}`."
        ))
    } else if run.divergences as f64 > STRAYS * states {
        Some(
            "Short exact chains met curvature too sharp to follow, so mass may be hidden there."
                .into(),
        )
    } else {
        None
    })
}
