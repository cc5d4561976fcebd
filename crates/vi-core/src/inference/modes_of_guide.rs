//! The modes that one guide must span.

use vi_runtime::Rng;

use super::checks::other_modes::matters;
use super::search::{Candidate, Landscape, Peaks, census};
use super::tuning::IMPASSABLE_VALLEY;
use super::{Budget, Target};
use crate::Error;
use crate::guides::Gaussian;

/// Whether any rival matters, and whether a deep valley parts one that does from the best mode.
pub(crate) fn rivalry(
    target: &Target,
    Landscape { best, rivals, .. }: &Landscape,
    rng: &Rng,
) -> Result<(bool, bool), Error> {
    let (mut has_rivals, mut is_parted) = (false, false);
    for rival in rivals {
        if matters(target, best, rival)? {
            let [home, other] = [best, rival].map(|mode| &mode.fit.gaussian);
            let peaks = Peaks::around(target, home, rng.clone().fork());
            is_parted |= peaks.valley(&home.shift, &other.shift)? > IMPASSABLE_VALLEY;
            has_rivals = true;
        }
    }
    Ok((has_rivals, is_parted))
}

/// The [`census`]. The modes that it finds join the `landscape`, since no draws may miss them.
pub(crate) fn counted(
    target: &Target,
    landscape: &mut Landscape,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<(Vec<Candidate>, bool), Error> {
    let matters = |best: &Candidate, other: &Candidate| matters(target, best, other);
    let (modes, is_complete) =
        budget.unsaved(|own| census(target, landscape, matters, own, rng))?;
    for mode in &modes {
        let is_same = |known: &Candidate| known.fit.gaussian.shift == mode.fit.gaussian.shift;
        if !is_same(&landscape.best) && !landscape.rivals.iter().any(is_same) {
            landscape.rivals.push(mode.clone());
        }
    }
    Ok((modes, is_complete))
}

/// Each one's Gaussian and log mass.
pub(crate) fn outlined(modes: &[Candidate]) -> Vec<(Gaussian, f64)> {
    modes.iter().map(|mode| (mode.fit.gaussian.clone(), mode.log_mass())).collect()
}

/// Those that a guide may start at, greatest first.
pub(crate) fn found(
    target: &Target,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Vec<(Gaussian, f64)>, Error> {
    let mut landscape = Landscape::explore(target, budget, rng)?;
    Ok(outlined(&match rivalry(target, &landscape, rng)?.0 {
        true => counted(target, &mut landscape, budget, rng)?.0,
        false => vec![landscape.best],
    }))
}
