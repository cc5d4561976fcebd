//! The density along each coordinate, out to where no draw of a guide goes.
//!
//! Random draws and starts seldom find what differs from the bulk in only a few coordinates.

use vi_math::simd::dot;

use super::most_suspect;
use crate::Error;
use crate::guides::{Gaussian, Scale};
use crate::inference::Target;
use crate::inference::tuning::*;

/// A walk from a Gaussian's centre along one coordinate, the others following as the Gaussian expects.
pub(crate) struct Ray {
    pub coordinate: usize,
    /// -1 or 1.
    pub side: f64,
    /// The log density at each of the [`distances`]; -∞ where it is not finite.
    pub values: Vec<f64>,
}

/// In the coordinate's sds.
pub(crate) fn distances() -> impl Iterator<Item = f64> {
    (0..RAY_POINTS).map(|step| RAY_START * RAY_RATIO.powi(step as i32))
}

impl Ray {
    /// The stretch inside the nearest distance, in the unit in which each point is as wide as it is far.
    pub fn inner_width() -> f64 {
        RAY_START / RAY_RATIO.sqrt() / RAY_RATIO.ln()
    }

    /// Whitened, of unit length.
    fn direction(&self, gaussian: &Gaussian) -> Vec<f64> {
        let mut direction = vec![0.0; gaussian.dimension()];
        match &gaussian.scale {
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

/// Two rays for each coordinate: downwards, then upwards. Under a diagonal Gaussian the others stay
/// where they are, so a coordinate in which the model is concave has nothing to show, and gets none.
/// Of very many coordinates, only the [most suspect](most_suspect) get any.
pub(crate) fn scan(target: &Target, gaussian: &Gaussian) -> Result<Vec<Ray>, Error> {
    let dimension = gaussian.dimension();
    let is_concave = target.concave_coordinates();
    let follows = matches!(gaussian.scale, Scale::Lower(_));
    let pair = |coordinate| [-1.0, 1.0].map(|side| Ray { coordinate, side, values: Vec::new() });
    let coordinates = (0..dimension).filter(|&j| follows || !is_concave[j]).collect();
    // Nearer in, a normal falls by a lower power than the heavy tails that are sought.
    let outer = Vec::from_iter(distances().filter(|&distance| distance > RETURN_RADIUS));
    let coordinates = most_suspect(target, gaussian, coordinates, &outer)?;
    let mut rays: Vec<Ray> = coordinates.into_iter().flat_map(pair).collect();
    // A batch has about half a million numbers.
    for rays in rays.chunks_mut(((1 << 19) / (RAY_POINTS * dimension)).clamp(2, 64)) {
        let directions = Vec::from_iter(rays.iter().flat_map(|ray| ray.direction(gaussian)));
        let mut points = Vec::with_capacity(rays.len() * RAY_POINTS * dimension);
        for step in gaussian.push_forward(&directions).chunks_exact(dimension) {
            for distance in distances() {
                points.extend(gaussian.shift.iter().zip(step).map(|(x, step)| x + distance * step));
            }
        }
        let values = target.values(&points)?;
        for (ray, values) in rays.iter_mut().zip(values.chunks_exact(RAY_POINTS)) {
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
pub(crate) fn rises(rays: &[Ray], gaussian: &Gaussian) -> Vec<f64> {
    let mut found = Vec::new();
    for ray in rays {
        let steps = ray.values.windows(2).zip(distances().skip(1));
        let rising = |(pair, _): &(&[f64], f64)| pair[1] > pair[0];
        let later = steps.skip_while(rising).filter(rising);
        found.extend(later.map(|(pair, distance)| (pair[1], ray, distance)));
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let point = |(_, ray, distance): (f64, &Ray, f64)| {
        ray.direction(gaussian).into_iter().map(move |x| distance * x)
    };
    found.into_iter().take(MAX_RISES).flat_map(point).collect()
}
