//! A few exact chains from the draws that lie nearest to any hidden mass.
//!
//! A chain from a typical draw seldom meets a ridge that the weights have missed. The way to one is by the
//! heaviest draws, and by those that the Gaussian expects least. The sizes were chosen on Gaussians with a
//! hidden arm, ridge, slab or funnel.

use vi_runtime::Rng;

use super::far_tails::adds_variance;
use super::weights;
use crate::Error;
use crate::inference::sampling::{Hamiltonian, Phase, Weighted};
use crate::inference::{Budget, Target};

/// Of each of the two kinds.
const COUNT: usize = 4;
const TRANSITIONS: usize = 16;
/// Weights are even if none is more than this many times their mean.
const EVEN: f64 = 5.0;
/// A place matters if it could add e to the minus this to a variance.
const SLIGHT: f64 = 3.0;
/// The most that are reported lost, so that chains which start from them still have a majority elsewhere.
const MOST_LOST: usize = 3;

#[derive(Default)]
pub(crate) struct Report {
    /// Whether the weights are even, and no scout stuck, diverged or found a state that outweighs the draws.
    pub is_clear: bool,
    /// The points of those that stuck, or ended in such a state, where that could matter.
    pub lost: Vec<f64>,
}

/// None are sent unless a plain Gaussian's weights pass. They save nothing, and the same draws always get
/// the same report.
pub(crate) fn sent(
    target: &Target,
    weighted: &Weighted,
    budget: &mut Budget,
) -> Result<Report, Error> {
    let Weighted { proposal, sample, weights, wanted, .. } = weighted;
    let is_plain = proposal.guide.is_none() && proposal.warp.is_none();
    if !is_plain || weights::fault(weights, *wanted).is_some() {
        return Ok(Report::default());
    }
    let highest = |key: &[f64]| {
        let mut positions = Vec::from_iter(sample.usable());
        positions.select_nth_unstable_by(COUNT, |&a, &b| key[b].total_cmp(&key[a]));
        sample.pick(positions.into_iter().take(COUNT))
    };
    let starts = [highest(&sample.log_ratios), highest(&weighted.surprises())].concat();
    let (gaussian, rng) = (&proposal.gaussian, &mut Rng::new(0));
    let mut scouts = Hamiltonian::new(target, gaussian.clone(), starts.clone())?;
    let run =
        budget.unsaved(|budget| scouts.run(target, Phase::Sample(TRANSITIONS), budget, rng))?;
    if budget.is_interrupted() {
        return Ok(Report::default());
    }

    let (dimension, outweighs) = (target.dimension(), weighted.are_outweighed_by(&run));
    let typical = target.values(&gaussian.shift)?[0] - 0.5 * dimension as f64;
    let mut lost = Vec::new();
    for (start, last) in starts.chunks_exact(dimension).zip(run.values.len() - 2 * COUNT..) {
        let end = &run.points[last * dimension..][..dimension];
        let distance = gaussian.whiten(end).iter().fold(1.0, |most: f64, z| most.max(z.abs()));
        let matters = adds_variance(run.values[last] - typical + SLIGHT, distance);
        if matters && (outweighs[last] || end == start) {
            lost.extend(end);
        }
    }
    lost.truncate(MOST_LOST * dimension);
    let is_even = sample.heaviest() - weighted.log_mass().value < EVEN.ln();
    let is_calm = run.divergences == 0 && !outweighs.contains(&true) && lost.is_empty();
    Ok(Report { is_clear: is_even && is_calm, lost })
}
