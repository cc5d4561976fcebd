//! Whether the draws visit every mode that was found, and that matters.

use vi_math::quantiles;
use vi_runtime::Rng;

use super::combination::REMEDY;
use crate::Error;
use crate::guides::{Gaussian, Transport};
use crate::inference::Target;
use crate::inference::sampling::Sample;
use crate::inference::search::{Candidate, Landscape};

/// A mode matters if it may hold this share of the mass, or add this share to a variance. Less moves
/// a 95% interval's coverage by under a point, and an sd by under 5%.
const MIN_MASS: f64 = 0.01;
const MIN_VARIANCE: f64 = 0.1;
/// An ELBO over the fewest fixed draws, 32, has three standard errors of about this many
/// interquartile ranges of the log ratios: 3 / (1.35 √32).
const ELBO_ERROR: f64 = 0.4;

/// A reason to distrust `points`, if there are two modes that matter and they miss one.
pub(crate) fn fault(
    target: &Target,
    Landscape { best, rivals, .. }: &Landscape,
    points: &[f64],
) -> Result<Option<String>, Error> {
    if rivals.is_empty() {
        return Ok(None);
    }
    let heights = |Candidate { fit, .. }: &Candidate| {
        Vec::from_iter(fit.gaussian.log_densities(points).iter().map(|x| x + fit.elbo))
    };
    let at_best = heights(best);
    for rival in rivals {
        let [least, share, most] = shares(target, best, rival)?;
        let (coordinate, gap) = gap(&best.fit.gaussian, &rival.fit.gaussian);
        let nearer =
            heights(rival).iter().zip(&at_best).filter(|(rival, best)| rival > best).count();
        let visited = nearer as f64 / at_best.len() as f64;
        let missed = match visited {
            _ if is_felt(most, gap) && visited <= 0.5 * least => share.max(MIN_MASS),
            1.0 => 1.0 - share,
            _ => continue,
        };
        return Ok(Some(format!(
            "The posterior has another mode, {gap:.0} sds away in `{}`, that the draws miss; its \
             share of the mass is about {missed:.2}. {REMEDY}",
            target.name(coordinate),
        )));
    }
    Ok(None)
}

/// Whether a fit that missed `rival` might be wrong.
pub(crate) fn matters(target: &Target, best: &Candidate, rival: &Candidate) -> Result<bool, Error> {
    let [.., most] = shares(target, best, rival)?;
    Ok(is_felt(most, gap(&best.fit.gaussian, &rival.fit.gaussian).1))
}

fn is_felt(share: f64, gap: f64) -> bool {
    share > MIN_MASS || share * gap * gap > MIN_VARIANCE
}

/// The coordinate in which `other` lies furthest from `home`, and how many of its sds that is.
pub(crate) fn gap(home: &Gaussian, other: &Gaussian) -> (usize, f64) {
    let gaps = home.shift.iter().zip(&other.shift).zip(home.sds());
    let gaps = gaps.map(|((here, there), sd)| ((here - there) / sd).abs());
    gaps.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

/// The rival's share of the two modes' mass: the least, the likeliest and the most.
fn shares(target: &Target, best: &Candidate, rival: &Candidate) -> Result<[f64; 3], Error> {
    let error = elbo_error(target, best)?.hypot(elbo_error(target, rival)?) + best.margin(rival);
    let lead = best.log_mass() - rival.log_mass();
    Ok([error, 0.0, -error].map(|error| 1.0 / (1.0 + (lead + error).exp())))
}

/// How far noise could have moved a mode's ELBO.
fn elbo_error(target: &Target, mode: &Candidate) -> Result<f64, Error> {
    let sample = Sample::of_gaussian(target, &mode.fit.gaussian, 128, &mut Rng::new(0))?;
    let mut ratios = Vec::from_iter(sample.usable().map(|at| sample.log_ratios[at]));
    let [lower, upper] = quantiles(&mut ratios, [0.25, 0.75]);
    Ok((ELBO_ERROR * (upper - lower)).max(0.0))
}
