//! Whether the density falls faster than the cube of the distance, as it must for a variance, far
//! beyond where any draw goes. Importance weights are blind there, however healthy.

use vi_runtime::Rng;

use crate::Error;
use crate::guides::Gaussian;
use crate::inference::Target;
use crate::inference::search::most_suspect;
use crate::inference::tuning::NEGLIGIBLE_FALL;

/// Distances, in sds, at which each coordinate's tails are tried.
const DISTANCES: [f64; 8] = [30.0, 100.0, 300.0, 1e3, 1e4, 1e6, 1e9, 1e12];
/// An sd this large means that the optimiser ran off.
const RUNAWAY_SD: f64 = 1e30;

/// A reason for distrust if, along some coordinate, much of the variance lies far out.
pub(crate) fn fault(target: &Target, guide: &Gaussian) -> Result<Option<String>, Error> {
    fault_beyond(target, guide, 0.0)
}

/// The same, for a guide that may be a few times too narrow.
pub(crate) fn fault_far_beyond(target: &Target, guide: &Gaussian) -> Result<Option<String>, Error> {
    fault_beyond(target, guide, DISTANCES[0])
}

/// The same, for what lies further than `nearest` sds out.
pub(crate) fn fault_beyond(
    target: &Target,
    guide: &Gaussian,
    nearest: f64,
) -> Result<Option<String>, Error> {
    let (sds, centre) = (guide.sds(), target.values(&guide.shift)?[0]);
    if let Some(coordinate) = sds.iter().position(|sd| !sd.lt(&RUNAWAY_SD)) {
        let site = target.name(coordinate);
        return Ok(Some(format!(
            "Far out in `{site}` the guide spreads without limit. Give it a proper prior."
        )));
    }
    let coordinates = most_suspect(target, guide, (0..sds.len()).collect(), &DISTANCES)?;
    let mut rays: Vec<(usize, f64)> =
        coordinates.into_iter().flat_map(|j| [(j, sds[j]), (j, -sds[j])]).collect();
    if let Some(reach) = target.reach {
        let offset = |step: f64| (DISTANCES[0] * step).clamp(-reach, reach);
        let mut values = values_along(target, guide, &rays, offset)?.into_iter();
        rays.retain(|_| values.next().is_some_and(|value| value > centre - NEGLIGIBLE_FALL));
    }
    for distance in DISTANCES {
        let mut open = Vec::new();
        for rays in rays.chunks(256) {
            let values = values_along(target, guide, rays, |step| distance * step)?;
            for (value, &ray) in values.into_iter().zip(rays) {
                if distance > nearest
                    && adds_variance(value - centre, distance)
                    && let Some(reason) = confirmed(target, guide, ray)?
                {
                    return Ok(Some(reason));
                }
                open.extend((value > centre - NEGLIGIBLE_FALL).then_some(ray));
            }
        }
        rays = open;
    }
    Ok(None)
}

/// The log density at the guide's centre, with each ray's coordinate in turn moved by the `offset` of its step.
fn values_along(
    target: &Target,
    guide: &Gaussian,
    rays: &[(usize, f64)],
    offset: impl Fn(f64) -> f64,
) -> Result<Vec<f64>, Error> {
    let mut points = guide.shift.repeat(rays.len());
    for (point, &(j, step)) in points.chunks_exact_mut(guide.dimension()).zip(rays) {
        point[j] += offset(step);
    }
    target.values(&points)
}

/// Density × width × distance² is what a stretch adds to the variance.
pub(super) fn adds_variance(rise: f64, distance: f64) -> bool {
    rise.is_finite() && rise + 3.0 * distance.ln() > 0.0
}

/// Follows a suspect ray again, from a typical draw. The centre of many coordinates is not typical:
/// with every effect at its mean, a scale is likeliest dozens of sds below its true value.
fn confirmed(
    target: &Target,
    guide: &Gaussian,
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
    let ([.., near, far], site) = (DISTANCES, target.name(coordinate));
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
