//! Quadrature along each coordinate, as a check on how far a sample reaches.

use vi_stats::mean_and_sd;

use crate::inference::fixed_draws::LARGEST_DENSE;
use crate::inference::frame::Frame;
use crate::inference::rays::{Ray, distances, scan};
use crate::{Error, LogJoint};

/// The variance beyond a sample's extremes, as a share of its own, that would make its sd 15% short.
const UNSEEN: f64 = 0.4;

/// The density along each coordinate through the guide's centre.
pub(super) struct Slices<'a> {
    guide: &'a Frame,
    /// Empty for a large model, where they would cost more than the fit.
    rays: Vec<Ray>,
}

impl<'a> Slices<'a> {
    pub fn new(target: &LogJoint, guide: &'a Frame) -> Result<Self, Error> {
        let rays =
            if guide.dimension() <= LARGEST_DENSE { scan(target, guide)? } else { Vec::new() };
        Ok(Self { guide, rays })
    }

    /// A reason to distrust `points`, if much of a slice's variance lies beyond all of them.
    pub fn unreached(&self, target: &LogJoint, points: &[f64]) -> Option<String> {
        let sds = self.guide.sds();
        let (coordinate, _) = self.rays.chunks_exact(2).enumerate().find(|&(j, pair)| {
            let column = points.chunks_exact(sds.len()).map(|point| point[j]);
            let column: Vec<f64> = column.map(|x| (x - self.guide.shift[j]) / sds[j]).collect();
            hides_variance(pair, &column)
        })?;
        Some(format!(
            "Along `{}` there is mass beyond the furthest draw.",
            target.site_of(coordinate)
        ))
    }
}

/// Whether a slice, given as its two rays, agrees with `draws` where they are and goes on beyond them.
///
/// Where it does not even agree, it says nothing about the marginal: with the other coordinates
/// held at their centres, a slice along a scale slides into the neck of its funnel.
fn hides_variance(rays: &[Ray], draws: &[f64]) -> bool {
    let (mean, sd) = mean_and_sd(draws);
    let peak = rays[0].values[0].max(rays[1].values[0]);
    let (mut mass, mut first, mut second, mut unseen) = (0.0, 0.0, 0.0, 0.0);
    for (ray, side) in rays.iter().zip([-1.0, 1.0]) {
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
    agrees && unseen / mass > UNSEEN * sd * sd
}
