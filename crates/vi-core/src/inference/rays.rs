//! The density along each coordinate, out to where no draw of a guide goes.
//!
//! Random draws and starts seldom find what differs from the bulk in only a few coordinates.

use vi_stats::simd::dot;

use super::frame::Frame;
use crate::{Error, LogJoint};

/// Distances run from half an sd to about 3,000.
const STEPS: usize = 27;
const NEAREST: f64 = 0.5;
const RATIO: f64 = 1.4;

/// A walk from a frame's centre along one coordinate, the others following as the frame expects.
pub(super) struct Ray {
    /// Whitened, of unit length.
    direction: Vec<f64>,
    /// The log density at each of the [`distances`]; -∞ where it is not finite.
    pub values: Vec<f64>,
}

/// In the coordinate's sds.
pub(super) fn distances() -> impl Iterator<Item = f64> {
    (0..STEPS).map(|step| NEAREST * RATIO.powi(step as i32))
}

impl Ray {
    /// The stretch inside the nearest distance, in the unit in which each point is as wide as it is far.
    pub fn inner_width() -> f64 {
        NEAREST / RATIO.sqrt() / RATIO.ln()
    }

    /// The whitened point at a distance.
    pub fn at(&self, distance: f64) -> impl Iterator<Item = f64> {
        self.direction.iter().map(move |x| distance * x)
    }
}

/// Two rays for each coordinate: downwards, then upwards.
pub(super) fn scan(target: &LogJoint, frame: &Frame) -> Result<Vec<Ray>, Error> {
    let dimension = frame.dimension();
    let axes = crate::dense::identity(dimension);
    let directions = frame.pull_back(&axes);
    let sides = directions.chunks_exact(dimension).flat_map(|row| [(row, -1.0), (row, 1.0)]);
    let ray = |(row, side): (&[f64], f64)| {
        let scale = side / dot(row, row).sqrt();
        Ray { direction: row.iter().map(|x| scale * x).collect(), values: Vec::new() }
    };
    let mut rays: Vec<Ray> = sides.map(ray).collect();
    for rays in rays.chunks_mut(64) {
        let mut rows = Vec::with_capacity(rays.len() * STEPS * dimension);
        for ray in rays.iter() {
            distances().for_each(|distance| rows.extend(ray.at(distance)));
        }
        let values = target.values(&frame.apply(&rows))?;
        for (ray, values) in rays.iter_mut().zip(values.chunks_exact(STEPS)) {
            ray.values = values
                .iter()
                .map(|&value| if value.is_finite() { value } else { f64::NEG_INFINITY })
                .collect();
        }
    }
    Ok(rays)
}
