//! The checks of the default fit. Each file has one, with its thresholds and where they come from.
//!
//! The lists below hold those that a repair can mend. Besides, every fit must pass `far_tails` and
//! `other_modes`, and `heavy_tails` marks what it finds without failing the fit. Modes that
//! are put together must pass `combination`.

pub(crate) mod combination;
pub(crate) mod far_tails;
mod guide_density;
pub(crate) mod heavy_tails;
pub(crate) mod mixing;
pub(crate) mod other_modes;
pub(crate) mod scouts;
mod short_chains;
pub(crate) mod slices;
pub(crate) mod weights;

use vi_runtime::Rng;

use crate::Error;
use crate::guides::Gaussian;
use crate::inference::sampling::Weighted;
use crate::inference::search::Ray;
use crate::inference::{Budget, Target};
use mixing::Chains;

/// What the checks know beside the draws.
pub(crate) struct Evidence<'a> {
    pub target: &'a Target<'a>,
    /// The best Gaussian, and the density along its coordinates.
    pub gaussian: &'a Gaussian,
    pub rays: Vec<Ray>,
    /// The draws that the fit is to have.
    pub count: usize,
    /// Every mode that matters, with its log mass, if one guide is to span several.
    pub modes: &'a [(Gaussian, f64)],
}

type Check<Draws, Fault> =
    fn(&Evidence, &Draws, &mut Budget, &mut Rng) -> Result<Option<Fault>, Error>;

/// Of any guide's weighted draws. A fault is what was seen.
pub(crate) fn of_weights<'g>() -> [Check<Weighted<'g>, String>; 5] {
    [
        |_, weighted, _, _| Ok(weights::fault(&weighted.weights, weighted.wanted)),
        |_, weighted, _, rng| Ok(guide_density::fault(&weighted.proposal, rng)),
        |e, weighted, _, _| Ok(slices::fault(e.target, e.gaussian, &e.rays, &weighted.resampled)),
        |e, weighted, budget, rng| {
            short_chains::in_each_mode(e.target, e.modes, weighted, budget, rng)
        },
        |_, weighted, _, _| {
            Ok(weighted
                .proposal
                .guide
                .as_ref()
                .and_then(|_| weights::of_own_guide(weighted.share_of_guide())))
        },
    ]
}

/// Of chains. Nothing comes after them, so a fault also has a remedy.
pub(crate) const OF_CHAINS: [Check<Chains, (String, &str)>; 2] = [
    |e, chains, _, _| Ok(chains.fault(e.target)),
    |e, chains, _, _| {
        let seen = slices::fault(e.target, e.gaussian, &e.rays, &chains.thinned(e.count));
        Ok(seen.map(|seen| (seen, "Give it a prior with a lighter tail, or with one peak.")))
    },
];

impl Evidence<'_> {
    pub fn first_fault<Draws, Fault>(
        &self,
        checks: &[Check<Draws, Fault>],
        draws: &Draws,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Option<Fault>, Error> {
        checks.iter().find_map(|check| check(self, draws, budget, rng).transpose()).transpose()
    }
}
