//! The search for other modes where no Hessian can guide it: in a large model, or in a hierarchical
//! one, whose density has only spikes.
//!
//! It climbs the log density averaged over two opposite points, one sd of the guide to either side.
//! That has no spikes, costs two gradients, and peaks about where a Gaussian would settle.

use vi_runtime::Rng;

use super::{Ray, Surface, distances, rises, scattered_starts};
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::ascent::Lbfgs;
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};

pub(crate) struct Peaks<'a> {
    surface: Surface<'a>,
    rng: Rng,
}

impl<'a> Peaks<'a> {
    /// `rng` is a stream of its own.
    pub fn around(target: &'a Target<'a>, guide: &'a Gaussian, mut rng: Rng) -> Self {
        Self { surface: Surface::blurred(target, guide, &mut rng), rng }
    }

    /// Whether a `whitened` point is in the bulk of its Gaussian.
    pub fn is_within(whitened: &[f64]) -> bool {
        whitened.iter().all(|x| x.abs() < RETURN_RADIUS)
    }

    /// Where searches from many starts, and from `further` ones, ended away from the guide, highest
    /// first. `rays` are its own.
    pub fn climb(
        &mut self,
        rays: &[Ray],
        further: &[f64],
        budget: &mut Budget,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let (guide, has_returned) = (self.surface.gaussian, Self::is_within);
        let mut starts = guide.whiten(&[&self.starts(rays)?, further].concat());
        starts.extend(rises(rays, guide));
        let is_finished = |search: &Lbfgs| {
            search.expected_gain() < PEAK_TOLERANCE || has_returned(&search.current().point)
        };
        let ends = self.surface.climb(&starts, SEARCH_CALLS, is_finished, budget)?;
        let ends = ends.into_iter().map(|end| end.point);
        Ok(ends.filter(|end| !has_returned(&guide.whiten(end))).collect())
    }

    /// The guide's mirror image; points about the model's own start; and pairs far out from the guide.
    fn starts(&mut self, rays: &[Ray]) -> Result<Vec<f64>, Error> {
        let Surface { target, gaussian: guide, .. } = self.surface;
        let (mut starts, sds) = (target.mirrored(&guide.shift)?, guide.sds());
        let is_concave = target.concave_coordinates();
        for scattered in scattered_starts(target, &NEAR_RADII, &mut self.rng).chunks(sds.len()) {
            let mut start = guide.shift.clone();
            let moved = (0..sds.len()).filter(|&j| !is_concave[j]);
            moved
                .chain(rays.iter().map(|ray| ray.coordinate))
                .for_each(|j| start[j] = scattered[j]);
            starts.extend(start);
        }
        let reach = |ray: &Ray| {
            let within = ray.values.iter().zip(distances());
            let within = within.filter(|(value, _)| **value > ray.values[0] - MAX_FALL);
            within.map(|(_, distance)| ray.side * distance).last().unwrap_or_default()
        };
        let reaches: Vec<f64> = rays.iter().map(reach).collect();
        for radius in FAR_RADII {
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
        Ok(self.valley(from, to)? > VALLEY_DEPTH)
    }

    /// How far it dips there below the lower end.
    pub fn valley(&self, from: &[f64], to: &[f64]) -> Result<f64, Error> {
        let between = |step: usize| {
            let share = step as f64 / (VALLEY_POINTS + 1) as f64;
            from.iter().zip(to).map(move |(from, to)| from + share * (to - from))
        };
        let points = Vec::from_iter((0..VALLEY_POINTS + 2).flat_map(between));
        let (values, _) =
            self.surface.values_and_gradients(&self.surface.gaussian.whiten(&points))?;
        let rim = values[0].min(values[VALLEY_POINTS + 1]);
        let depth = |value: &f64| if value.is_nan() { f64::INFINITY } else { rim - value };
        Ok(values[1..=VALLEY_POINTS].iter().map(depth).fold(0.0, f64::max))
    }
}
