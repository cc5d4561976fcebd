//! Whether the draws visit every mode that was found, and that matters.

use vi_math::quantiles;
use vi_runtime::Rng;

use crate::Error;
use crate::guides::Transport;
use crate::inference::Target;
use crate::inference::ascent::GaussianFit;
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
    let ((best_error, at_best), home) = (measure(target, best, points)?, &best.fit.gaussian);
    for rival in rivals {
        let (rival_error, at_rival) = measure(target, rival, points)?;
        let error = best_error.hypot(rival_error) + best.margin(rival);
        let lead = best.log_mass() - rival.log_mass();
        let [least, share, most] =
            [error, 0.0, -error].map(|error| 1.0 / (1.0 + (lead + error).exp()));
        let gaps = home.shift.iter().zip(&rival.fit.gaussian.shift).zip(home.sds());
        let gaps = gaps.map(|((here, there), sd)| ((here - there) / sd).abs());
        let (coordinate, gap) =
            gaps.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let matters = most > MIN_MASS || most * gap * gap > MIN_VARIANCE;
        let nearer = at_rival.iter().zip(&at_best).filter(|(rival, best)| rival > best).count();
        let visited = nearer as f64 / at_best.len() as f64;
        let missed = match visited {
            _ if matters && visited <= 0.5 * least => share.max(MIN_MASS),
            1.0 => 1.0 - share,
            _ => continue,
        };
        return Ok(Some(format!(
            "The posterior has another mode, {gap:.0} sds away in `{}`, that the draws miss; its \
             share of the mass is about {missed:.2}. If the modes mirror each other, order the \
             components or fix a sign; if not, give it a prior that rules one out.",
            target.name(coordinate),
        )));
    }
    Ok(None)
}

/// How far noise could have moved a mode's ELBO, and that ELBO plus its log density at each point.
fn measure(target: &Target, mode: &Candidate, points: &[f64]) -> Result<(f64, Vec<f64>), Error> {
    let GaussianFit { gaussian, elbo, .. } = &mode.fit;
    let sample = Sample::of_gaussian(target, gaussian, 128, &mut Rng::new(0))?;
    let mut ratios = Vec::from_iter(sample.usable().map(|at| sample.log_ratios[at]));
    let [lower, upper] = quantiles(&mut ratios, [0.25, 0.75]);
    let densities = gaussian.log_densities(points).iter().map(|density| density + elbo).collect();
    Ok(((ELBO_ERROR * (upper - lower)).max(0.0), densities))
}
