//! The density along each coordinate, out to where no draw of a guide goes.
//!
//! Random draws and starts seldom find what differs from the bulk in only a few coordinates.

use vi_stats::simd::dot;

use super::frame::{Frame, Scale};
use crate::{Error, LogJoint};

/// Distances run from half an sd to about 3,000.
const STEPS: usize = 27;
const NEAREST: f64 = 0.5;
const RATIO: f64 = 1.4;
/// The rays of one batch have about this many numbers.
const BATCH: usize = 1 << 19;
/// Rises from which a search for modes starts.
const MOST_RISES: usize = 8;

/// A walk from a frame's centre along one coordinate, the others following as the frame expects.
pub(super) struct Ray {
    pub coordinate: usize,
    /// -1 or 1.
    pub side: f64,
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

    /// Whitened, of unit length.
    fn direction(&self, frame: &Frame) -> Vec<f64> {
        let mut direction = vec![0.0; frame.dimension()];
        match &frame.scale {
            Scale::Diagonal(_) => direction[self.coordinate] = self.side,
            Scale::Lower(lower) => {
                let row = &lower[self.coordinate * direction.len()..][..direction.len()];
                let scale = self.side / dot(row, row).sqrt();
                direction.iter_mut().zip(row).for_each(|(to, from)| *to = scale * from);
            }
        }
        direction
    }
}

/// Two rays for each coordinate: downwards, then upwards. Under a diagonal frame the others stay
/// where they are, so a coordinate in which the model is concave has nothing to show, and gets none.
pub(super) fn scan(target: &LogJoint, frame: &Frame) -> Result<Vec<Ray>, Error> {
    let (dimension, is_concave) = (frame.dimension(), target.concave_coordinates());
    let follows = matches!(frame.scale, Scale::Lower(_));
    let pair = |coordinate| [-1.0, 1.0].map(|side| Ray { coordinate, side, values: Vec::new() });
    let mut rays: Vec<Ray> =
        (0..dimension).filter(|&j| follows || !is_concave[j]).flat_map(pair).collect();
    for rays in rays.chunks_mut((BATCH / (STEPS * dimension)).clamp(2, 64)) {
        let directions = Vec::from_iter(rays.iter().flat_map(|ray| ray.direction(frame)));
        let mut points = Vec::with_capacity(rays.len() * STEPS * dimension);
        for step in frame.push_forward(&directions).chunks_exact(dimension) {
            for distance in distances() {
                points.extend(frame.shift.iter().zip(step).map(|(x, step)| x + distance * step));
            }
        }
        let values = target.values(&points)?;
        for (ray, values) in rays.iter_mut().zip(values.chunks_exact(STEPS)) {
            ray.values = values
                .iter()
                .map(|&value| if value.is_finite() { value } else { f64::NEG_INFINITY })
                .collect();
        }
    }
    Ok(rays)
}

/// The highest of the whitened points at which the density rises on the way out from the centre.
/// A slope that starts at the centre itself is no sign of another mode.
pub(super) fn rises(rays: &[Ray], frame: &Frame) -> Vec<f64> {
    let mut found = Vec::new();
    for ray in rays {
        let steps = ray.values.windows(2).zip(distances().skip(1));
        let rising = |(pair, _): &(&[f64], f64)| pair[1] > pair[0];
        let later = steps.skip_while(rising).filter(rising);
        found.extend(later.map(|(pair, distance)| (pair[1], ray, distance)));
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let point = |(_, ray, distance): (f64, &Ray, f64)| {
        ray.direction(frame).into_iter().map(move |x| distance * x)
    };
    found.into_iter().take(MOST_RISES).flat_map(point).collect()
}
