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

/// A reason for distrust if, along some coordinate, much of the variance lies far out.
pub(super) fn far_tail(target: &LogJoint, guide: &Frame) -> Result<Option<String>, Error> {
    let (sds, centre) = (guide.sds(), target.values(&guide.shift)?[0]);
    if let Some(coordinate) = sds.iter().position(|sd| !sd.lt(&RUNAWAY)) {
        let site = target.site_of(coordinate);
        return Ok(Some(format!(
            "Far out in `{site}` the guide spreads without limit. Give it a proper prior."
        )));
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
                if adds_variance(value - centre, distance)
                    && let Some(reason) = confirmed(target, guide, ray)?
                {
                    return Ok(Some(reason));
                }
                open.extend((value > centre - DEEP).then_some(ray));
            }
        }
        rays = open;
    }
    Ok(None)
}

/// Density × width × distance² is what a stretch adds to the variance.
fn adds_variance(rise: f64, distance: f64) -> bool {
    rise.is_finite() && rise + 3.0 * distance.ln() > 0.0
}

/// Follows a suspect ray again, from a typical draw. The centre of many coordinates is not typical:
/// with every effect at its mean, a scale is likeliest dozens of sds below its true value.
fn confirmed(
    target: &LogJoint,
    guide: &Frame,
    (coordinate, step): (usize, f64),
) -> Result<Option<String>, Error> {
    let mut typical = guide.apply(&Rng::new(0).normals(guide.dimension()));
    typical[coordinate] = guide.shift[coordinate];
    let rises_from = |base: &[f64]| {
        let mut points = base.repeat(1 + DISTANCES.len());
        let moved = points.chunks_exact_mut(base.len()).skip(1).zip(DISTANCES);
        moved.for_each(|(point, distance)| point[coordinate] += distance * step);
        let values = target.values(&points)?;
        let rises = Vec::from_iter(values[1..].iter().map(|value| value - values[0]));
        Ok::<_, Error>(values[0].is_finite().then_some(rises))
    };
    let Some(rises) = rises_from(&typical)?.or(rises_from(&guide.shift)?) else { return Ok(None) };
    let mut stretches = rises.iter().zip(DISTANCES).rev();
    let Some((_, distance)) = stretches.find(|&(&rise, far)| adds_variance(rise, far)) else {
        return Ok(None);
    };
    let ([.., near, far], site) = (DISTANCES, target.site_of(coordinate));
    let power = (rises[rises.len() - 2] - rises[rises.len() - 1]) / (far / near).ln();
    Ok(Some(match distance < far {
        true => format!(
            "Far out in `{site}`, {distance:.0} sds from the guide, the density is still high. Give \
             it a prior with a lighter tail."
        ),
        false if power <= 1.0 => format!(
            "Far out in `{site}` the density does not fall off, so the posterior is improper. Give it \
             a proper prior."
        ),
        false => format!(
            "Far out in `{site}` the density falls too slowly for a variance, and no draws can be \
             trusted to cover it. Give it a prior with a lighter tail."
        ),
    }))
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
