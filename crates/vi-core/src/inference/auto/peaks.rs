//! The search for other modes where no Hessian can guide it: in a large model, or in a hierarchical
//! one, whose density has only spikes.
//!
//! It climbs the log density averaged over two opposite points, one sd of the guide to either side.
//! That has no spikes, costs two gradients, and peaks about where a Gaussian would settle.

use vi_stats::Rng;

use crate::inference::Budget;
use crate::inference::frame::Frame;
use crate::inference::lbfgs::Lbfgs;
use crate::inference::modes::{FIRST_RADII, MOST_CALLS, SECOND_RADII, Surface, scattered_starts};
use crate::inference::rays::{Ray, distances, rises};
use crate::{Error, LogJoint};

/// The gain in log density below which a search stops. A Gaussian is fitted from there anyway.
const TOLERANCE: f64 = 0.01;
/// A search that is within this many sds of the guide in every coordinate has come back.
const HOME: f64 = 2.0;
/// No coordinate of a start lies beyond this fall in log density. One exponential wall among
/// hundreds of coordinates would otherwise take up a whole search.
const WALL: f64 = 1e6;
/// A valley is looked for at this many points, and is at least this deep.
const SOUNDINGS: usize = 7;
const VALLEY: f64 = 1.0;

pub(super) struct Peaks<'a> {
    surface: Surface<'a>,
    rng: Rng,
}

impl<'a> Peaks<'a> {
    /// `rng` is a stream of its own.
    pub fn around(target: &'a LogJoint<'a>, guide: &'a Frame, mut rng: Rng) -> Self {
        Self { surface: Surface::blurred(target, guide, &mut rng), rng }
    }

    /// Where searches from many starts ended away from the guide, highest first. `rays` are its own.
    pub fn climb(&mut self, rays: &[Ray], budget: &mut Budget) -> Result<Vec<Vec<f64>>, Error> {
        let guide = self.surface.frame;
        let is_home = |whitened: &[f64]| whitened.iter().all(|x| x.abs() < HOME);
        let mut starts = guide.whiten(&self.starts(rays)?);
        starts.extend(rises(rays, guide));
        let is_finished =
            |search: &Lbfgs| search.expected_gain() < TOLERANCE || is_home(&search.current().point);
        let ends = self.surface.climb(&starts, MOST_CALLS, is_finished, budget)?;
        let ends = ends.into_iter().map(|end| end.point);
        Ok(ends.filter(|end| !is_home(&guide.whiten(end))).collect())
    }

    /// The guide's mirror image; points about the model's own start; and pairs far out from the guide.
    fn starts(&mut self, rays: &[Ray]) -> Result<Vec<f64>, Error> {
        let Surface { target, frame: guide, .. } = self.surface;
        let (mut starts, sds) = (target.mirrored(&guide.shift)?, guide.sds());
        for scattered in scattered_starts(target, &FIRST_RADII, &mut self.rng).chunks(sds.len()) {
            let mut start = guide.shift.clone();
            rays.iter().for_each(|ray| start[ray.coordinate] = scattered[ray.coordinate]);
            starts.extend(start);
        }
        let reach = |ray: &Ray| {
            let within = ray.values.iter().zip(distances());
            let within = within.filter(|(value, _)| **value > ray.values[0] - WALL);
            within.map(|(_, distance)| ray.side * distance).last().unwrap_or_default()
        };
        let reaches: Vec<f64> = rays.iter().map(reach).collect();
        for radius in SECOND_RADII {
            let direction = self.rng.normals(sds.len());
            for length in [radius, -radius] {
                let mut start = guide.shift.clone();
                for (pair, reach) in rays.chunks_exact(2).zip(reaches.chunks_exact(2)) {
                    let j = pair[0].coordinate;
                    start[j] += sds[j] * (length * direction[j]).clamp(reach[0], reach[1]);
                }
                starts.extend(start);
            }
        }
        Ok(starts)
    }

    /// Whether the density dips on the straight way between two points.
    pub fn are_parted(&self, from: &[f64], to: &[f64]) -> Result<bool, Error> {
        let between = |step: usize| {
            let share = step as f64 / (SOUNDINGS + 1) as f64;
            from.iter().zip(to).map(move |(from, to)| from + share * (to - from))
        };
        let points = Vec::from_iter((0..SOUNDINGS + 2).flat_map(between));
        let ends = self.surface.evaluate(&self.surface.frame.whiten(&points))?;
        let floor = ends[0].value.min(ends[SOUNDINGS + 1].value) - VALLEY;
        Ok(ends[1..=SOUNDINGS].iter().any(|point| point.value < floor || point.value.is_nan()))
    }
}
