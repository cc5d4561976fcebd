//! Two modes' draws, combined by their mass.
//!
//! Importance weights over thousands of coordinates cannot give a mode's mass. But where one mode is
//! nearly the other with some signs changed and a few coordinates moved, that map takes the draws of
//! each to the other, and Bennett's acceptance ratio gives the odds.

use vi_math::mean_and_sd;
use vi_math::special::sigmoid;
use vi_runtime::Rng;

use super::posterior::Posterior;
use crate::Error;

/// The draws of each mode that are mapped.
const MAPPED: usize = 1000;
/// The standard error allowed in the log odds. It moves a mean by 0.03 sds, as the draws' own does.
const MAX_ERROR: f64 = 0.06;
/// A coordinate is moved only if its means differ by more than this many sds, or its sds by this
/// factor's logarithm: several times their noise.
const LEAST_SHIFT: f64 = 0.25;

/// As many draws as the first mode has, from both. None if the odds cannot be told closely enough.
pub(super) fn combined(
    posterior: Posterior,
    [first, second]: [&[f64]; 2],
    rng: &mut Rng,
) -> Result<Option<Vec<f64>>, Error> {
    let (target, dimension) = (posterior.target, posterior.target.dimension());
    let map = pairing(posterior, [first, second]);
    let log_jacobian: f64 = map.iter().map(|(_, slope)| slope.abs().ln()).sum();
    let some = |points: &[f64]| {
        let rows = points.chunks(dimension);
        rows.clone().step_by((rows.len() / MAPPED) | 1).flatten().copied().collect::<Vec<f64>>()
    };
    let (here, there) = (some(first), some(second));
    let forth = Vec::from_iter(here.iter().zip(map.iter().cycle()).map(|(x, (a, b))| a + b * x));
    let back = Vec::from_iter(there.iter().zip(map.iter().cycle()).map(|(x, (a, b))| (x - a) / b));
    let rises = |from: &[f64], to: &[f64]| -> Result<Vec<f64>, Error> {
        let pairs = target.values(from)?.into_iter().zip(target.values(to)?);
        Ok(pairs.map(|(from, to)| to.max(-1e300) - from.max(-1e300) + log_jacobian).collect())
    };
    let (log_odds, error) = bennett(&rises(&here, &forth)?, &rises(&back, &there)?);
    if !error.le(&MAX_ERROR) {
        return Ok(None);
    }
    // Whole transitions would be thinned unevenly, so the modes take turns at random.
    let (count, mut points) = (first.len().min(second.len()) / dimension, Vec::new());
    let mut left = (sigmoid(log_odds) * count as f64).round();
    for (done, rows) in first.chunks(dimension).zip(second.chunks(dimension)).enumerate() {
        let is_second = rng.uniform() * ((count - done) as f64) < left;
        left -= f64::from(is_second);
        points.extend(if is_second { rows.1 } else { rows.0 });
    }
    Ok(Some(points))
}

/// Each coordinate's offset and slope. Neighbours of one name change their sign together.
fn pairing(posterior: Posterior, modes: [&[f64]; 2]) -> Vec<(f64, f64)> {
    let dimension = posterior.target.dimension();
    let moments = |at: usize| {
        modes.map(|points| {
            mean_and_sd(&Vec::from_iter(points[at..].iter().step_by(dimension).copied()))
        })
    };
    let columns = Vec::from_iter((0..dimension).map(|at| (posterior.target.name(at), moments(at))));
    let mut map = Vec::new();
    for site in columns.chunk_by(|a, b| a.0 == b.0) {
        let agreement: f64 = site.iter().map(|(_, [a, b])| a.0 * b.0 / (a.1 * b.1)).sum();
        let sign = if agreement < -(site.len() as f64).sqrt() { -1.0 } else { 1.0 };
        map.extend(site.iter().map(|&(_, [(from, narrow), (to, wide)])| {
            let is_alike =
                ((to - sign * from) / wide).abs().max((wide / narrow).ln().abs()) < LEAST_SHIFT;
            let slope = sign * if is_alike { 1.0 } else { wide / narrow };
            (if is_alike { 0.0 } else { to - slope * from }, slope)
        }));
    }
    map
}

/// The log odds of the second mode and their standard error, from the log ratios of its density to the
/// first's at the draws of each.
fn bennett(at_first: &[f64], at_second: &[f64]) -> (f64, f64) {
    let sides = |log_odds: f64| {
        [(at_first, 1.0), (at_second, -1.0)].map(|(ratios, sign)| {
            mean_and_sd(&Vec::from_iter(ratios.iter().map(|x| sigmoid(sign * (x - log_odds)))))
        })
    };
    let (mut low, mut high) = (-100.0, 100.0);
    for _ in 0..50 {
        let (middle, [first, second]) = (0.5 * (low + high), sides(0.5 * (low + high)));
        if first.0 > second.0 { low = middle } else { high = middle }
    }
    let [first, second] = sides(low);
    (low, (first.1 / first.0).hypot(second.1 / second.0) / (at_first.len() as f64).sqrt())
}
