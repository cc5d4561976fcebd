//! Quadrature along each coordinate, as a check on how far a sample reaches.

use vi_math::mean_and_sd;

use crate::guides::Gaussian;
use crate::inference::Target;
use crate::inference::search::{Ray, distances};

/// The variance beyond a sample's extremes, as a share of its own, that would make its sd 15% short:
/// 1 / √1.4 is 0.85.
const MAX_UNSEEN_VARIANCE: f64 = 0.4;

/// A reason to distrust `points`, if much of the variance along the `guide`'s `rays` lies beyond all
/// of them.
pub(crate) fn fault(
    target: &Target,
    guide: &Gaussian,
    rays: &[Ray],
    points: &[f64],
) -> Option<String> {
    let sds = guide.sds();
    let pair = rays.chunks_exact(2).find(|pair| {
        let j = pair[0].coordinate;
        let column = points.chunks_exact(sds.len()).map(|point| point[j]);
        hides_variance(pair, &Vec::from_iter(column.map(|x| (x - guide.shift[j]) / sds[j])))
    })?;
    let site = target.name(pair[0].coordinate);
    Some(format!("Along `{site}` there is mass beyond the furthest draw."))
}

/// Whether a slice, given as its two rays, agrees with `draws` where they are and goes on beyond them.
///
/// Where it does not even agree, it says nothing about the marginal: with the other coordinates
/// held at their centres, a slice along a scale slides into the neck of its funnel.
fn hides_variance(rays: &[Ray], draws: &[f64]) -> bool {
    let (mean, sd) = mean_and_sd(draws);
    let peak = rays[0].values[0].max(rays[1].values[0]);
    let (mut mass, mut first, mut second, mut unseen) = (0.0, 0.0, 0.0, 0.0);
    for ray @ Ray { side, .. } in rays {
        let reach =
            draws.iter().fold(0.0, |reach, x| if side * x > reach { side * x } else { reach });
        mass += (ray.values[0] - peak).exp() * Ray::inner_width();
        for (value, distance) in ray.values.iter().zip(distances()) {
            // The grid is geometric, so a point's width is in proportion to its distance.
            let (weight, offset) = ((value - peak).exp() * distance, side * distance - mean);
            if distance > reach {
                unseen += weight * offset * offset;
            } else {
                (mass, first, second) =
                    (mass + weight, first + weight * offset, second + weight * offset * offset);
            }
        }
    }
    let agrees = (first / mass).abs() < 0.5 * sd && second / mass < 2.0 * sd * sd;
    agrees && unseen / mass > MAX_UNSEEN_VARIANCE * sd * sd
}
