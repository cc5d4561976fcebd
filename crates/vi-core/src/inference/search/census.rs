//! All the modes of a posterior that has more than one.
//!
//! Two modes are a sign of a symmetry, which may make many more. So the whole search is run again
//! from each mode that matters, with further starts that carry on what the known ones show: crosses
//! between two of them, for signs that are free of each other, and exchanges, for labels that switch.

use vi_runtime::Rng;

use super::{Candidate, Landscape, Peaks, Shortfall, scan};
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::ascent::FixedDraws;
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};

/// The modes that matter beside the greatest, which is first, and whether they are all. They are
/// not if there are more than `MAX_MODES`, or the budget ends before the search does.
pub(crate) fn census(
    target: &Target,
    Landscape { best, rivals, .. }: &Landscape,
    matters: impl Fn(&Candidate, &Candidate) -> Result<bool, Error>,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<(Vec<Candidate>, bool), Error> {
    let dense = FixedDraws::for_proposal(target, rng);
    let diagonal = FixedDraws::for_search(target, rng);
    // Where searches have ended before, to no avail.
    let (mut modes, mut barren) = (vec![best.clone()], Vec::new());
    for rival in rivals {
        match matters(best, rival)? {
            true => modes.push(rival.clone()),
            false => barren.push(rival.fit.gaussian.shift.clone()),
        }
    }
    let mut searched = 0;
    while let Some(home) = modes.get(searched).map(|mode| mode.fit.gaussian.clone()) {
        let others = modes.iter().map(|mode| &mode.fit.gaussian);
        let others = Vec::from_iter(others.filter(|other| other.shift != home.shift));
        let mut starts = crosses(&home, &others, rng);
        starts.extend(exchanges(&home, &others));
        let mut peaks = Peaks::around(target, &home, rng.fork());
        let mut fruitless = 0;
        for peak in peaks.climb(&scan(target, &home)?, &starts, budget)? {
            let is_known = |point: &[f64], modes: &[Candidate], barren: &[Vec<f64>]| {
                let gaussians = || modes.iter().map(|mode| &mode.fit.gaussian);
                let mut is_known = gaussians().any(|known| Peaks::is_within(&known.whiten(point)));
                for centre in gaussians().map(|known| &known.shift).chain(barren) {
                    is_known = is_known || !peaks.are_parted(centre, point)?;
                }
                Ok::<_, Error>(is_known)
            };
            if fruitless == MAX_OTHER_MODES || is_known(&peak, &modes, &barren)? {
                continue;
            }
            let start = Gaussian::diagonal(peak.clone(), home.sds()).scaled(NARROW_START);
            let mut fit = diagonal.maximise(start, budget)?;
            if let Some(dense) = &dense {
                fit = dense.correlate(fit, budget)?;
            }
            if fit.elbo.is_finite() && !is_known(&fit.gaussian.shift, &modes, &[])? {
                let found = Candidate { shortfall: Shortfall::of(target, &fit, budget)?, fit };
                if matters(greatest(&modes), &found)? {
                    modes.push(found);
                    if modes.len() > MAX_MODES {
                        return Ok((modes, false));
                    }
                    continue;
                }
            }
            barren.push(peak);
            fruitless += 1;
        }
        if budget.is_exhausted() {
            return Ok((modes, false));
        }
        searched += 1;
    }
    modes.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    let mut kept = vec![modes.remove(0)];
    for mode in modes {
        kept.extend(matters(&kept[0], &mode)?.then_some(mode));
    }
    Ok((kept, true))
}

fn greatest(modes: &[Candidate]) -> &Candidate {
    modes.iter().max_by(|a, b| a.log_mass().total_cmp(&b.log_mass())).unwrap_or(&modes[0])
}

/// Points that take each coordinate at random from `home` or from one of the `others`.
fn crosses(home: &Gaussian, others: &[&Gaussian], rng: &mut Rng) -> Vec<f64> {
    let mates = others.iter().cycle().take(CROSSES);
    let pairs = mates.flat_map(|other| home.shift.iter().zip(&other.shift));
    pairs.map(|(&here, &there)| if rng.uniform() < 0.5 { here } else { there }).collect()
}

/// Where `home` and another mode hold the same values in exchanged coordinates i and j, a third
/// component's lie on the line through those two positions, whatever the layout of the sites.
/// These points exchange i with positions on that line.
fn exchanges(home: &Gaussian, others: &[&Gaussian]) -> Vec<f64> {
    /// In units of j - i. They reach every neighbour among up to four components.
    const PLACES: [f64; 7] = [-1.0, 2.0, 0.5, -0.5, 1.5, 1.0 / 3.0, 2.0 / 3.0];
    let (here, sds, mut starts) = (&home.shift, home.sds(), Vec::<Vec<f64>>::new());
    for Gaussian { shift: there, .. } in others {
        let has_moved = |&j: &usize| (here[j] - there[j]).abs() > RETURN_RADIUS * sds[j];
        let moved = Vec::from_iter((0..here.len()).filter(has_moved).take(MAX_EXCHANGED));
        let mismatch = |i: usize, j: usize| {
            ((here[i] - there[j]) / sds[i]).abs().max(((here[j] - there[i]) / sds[j]).abs())
        };
        let partner = |&i: &usize| {
            let nearest = moved.iter().min_by(|a, b| mismatch(i, **a).total_cmp(&mismatch(i, **b)));
            nearest.filter(|&&j| i < j && mismatch(i, j) < 1.0).map(|&j| (i, j))
        };
        let pairs = Vec::from_iter(moved.iter().filter_map(partner));
        for place in PLACES {
            let mut start = here.clone();
            for &(i, j) in &pairs {
                let third = i as f64 + place * (j - i) as f64;
                let is_whole = (third - third.round()).abs() < 1e-6;
                if is_whole && (0.0..here.len() as f64).contains(&third.round()) {
                    start.swap(i, third.round() as usize);
                }
            }
            if start != *here && !starts.contains(&start) {
                starts.push(start);
            }
        }
    }
    starts.concat()
}
