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
        walk(target, &gaussian.shift, &gaussian.push_forward(&directions), rays)?;
    }
    Ok(rays)
}

/// Gives the `rays` their values, where each has a row of `steps` of one sd from the `centre`. Beyond the
/// target's reach, a ray goes on only while its density matters.
fn walk(target: &Target, centre: &[f64], steps: &[f64], rays: &mut [Ray]) -> Result<(), Error> {
    let distances = Vec::from_iter(distances());
    let mut open = Vec::from_iter(rays.iter_mut().zip(steps.chunks_exact(centre.len())));
    for stretch in distances.chunks(if target.reach.is_some() { 1 } else { RAY_POINTS }) {
        open.retain(|(ray, step)| match (target.reach, &ray.values[..]) {
            (Some(reach), [first, .., last]) if *last <= first - NEGLIGIBLE_FALL => {
                step.iter().all(|step| stretch[0] * step.abs() <= reach)
            }
            _ => true,
        });
        if open.is_empty() {
            break;
        }
        let mut points = Vec::with_capacity(open.len() * stretch.len() * centre.len());
        for (_, step) in &open {
            for distance in stretch {
                points.extend(centre.iter().zip(*step).map(|(x, step)| x + distance * step));
            }
        }
        let mut values = target.values(&points)?;
        values.iter_mut().filter(|x| !x.is_finite()).for_each(|x| *x = f64::NEG_INFINITY);
        for ((ray, _), values) in open.iter_mut().zip(values.chunks_exact(stretch.len())) {
            ray.values.extend(values);
        }
    }
    rays.iter_mut().for_each(|ray| ray.values.resize(RAY_POINTS, f64::NEG_INFINITY));
    Ok(())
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
