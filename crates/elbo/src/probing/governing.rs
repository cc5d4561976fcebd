//! Which coordinates govern the others' precision.

use vi_core::LogDensity;

use super::gradients::{Gradients, ROUNDING};

/// The largest variable that may govern, and the most coordinates that do: a random walk moves them.
const SMALL_VARIABLE: usize = 8;
const MOST_GOVERNING: usize = 12;
/// The fewest latent coordinates for which a structure is worth more than a full covariance. Chosen.
const FEWEST_LATENT: usize = 12;
/// How far a candidate is moved, and the step of a finite difference.
const MOVE: f64 = 0.3;
const STEP: f64 = 1e-3;
/// The multiples of a direction at which a pull is compared with that on the other side.
const REACHES: [f64; 4] = [1.0, 5.0, 25.0, 500.0];

/// Both ascend.
pub struct Split {
    pub governing: Vec<usize>,
    pub latent: Vec<usize>,
    /// Whether the latent coordinates are Gaussian given the others.
    pub is_gaussian: bool,
}

/// From a `point` and a `direction` that have nothing special about them.
///
/// If holding the small variables that are constrained, or that change the others' curvature, leaves a
/// Gaussian, they govern. Otherwise a logistic regression's intercept would be among them, so only
/// scales are taken. An intercept pulls an effect the same way wherever that is, and a scale does not.
pub fn split(gradients: &Gradients, point: &[f64], direction: &[f64]) -> Option<Split> {
    let names = Vec::from_iter((0..point.len()).map(|at| gradients.density.name(at)));
    let sizes = names.chunk_by(|a, b| a == b).flat_map(|own| vec![own.len(); own.len()]);
    let sizes = Vec::from_iter(sizes);
    let (small, large): (Vec<usize>, Vec<usize>) =
        (0..point.len()).partition(|&at| sizes[at] <= SMALL_VARIABLE);
    (large.len() >= FEWEST_LATENT).then_some(())?;
    let only = |vector: &[f64], kept: &[usize]| {
        let mut part = vec![0.0; vector.len()];
        kept.iter().for_each(|&at| part[at] = vector[at]);
        part
    };
    let moved = |at: usize, by: f64| {
        let mut moved = point.to_vec();
        moved[at] += by;
        moved
    };
    let changes_curvature = |at: usize, among: &[usize]| {
        let direction = only(direction, among);
        let [[a, b], [c, d]] =
            [0.0, MOVE].map(|by| gradients.along(&moved(at, by), &direction, [0.0, 1.0]));
        let size = |row: usize| a[row].abs() + b[row].abs() + c[row].abs() + d[row].abs();
        among.iter().any(|&row| (a[row] - b[row] - c[row] + d[row]).abs() > ROUNDING * size(row))
    };
    let shown = shown_values(&*gradients.density, point);
    let is_constrained = |at: usize| !shown.contains(&point[at]);
    // A constrained parameter may also be the sd of a few effects.
    let is_effect =
        |&at: &usize| sizes[at] > SMALL_VARIABLE || (sizes[at] > 1 && !is_constrained(at));
    let effects = Vec::from_iter((0..point.len()).filter(is_effect));
    let is_scale = |at: usize| {
        let among = if is_constrained(at) { &effects } else { &large };
        let (direction, beside) = (only(direction, among), moved(at, STEP));
        REACHES.iter().any(|&reach| {
            let [[a, b], [c, d]] =
                [point, &beside].map(|from| gradients.along(from, &direction, [reach, -reach]));
            let pull = |new: f64, old: f64| {
                if (new - old).abs() > ROUNDING * old.abs().max(1.0) { new - old } else { 0.0 }
            };
            among.iter().any(|&row| pull(c[row], a[row]) * pull(d[row], b[row]) < 0.0)
        })
    };
    let split_at = |governing: Vec<usize>| {
        let latent = Vec::from_iter((0..point.len()).filter(|at| !governing.contains(at)));
        let is_gaussian = gradients.is_linear(point, &only(direction, &latent), &latent);
        (governing.len() <= MOST_GOVERNING).then_some(Split { governing, latent, is_gaussian })
    };

    let may_govern = |&&at: &&usize| is_constrained(at) || changes_curvature(at, &large);
    let candidates = Vec::from_iter(small.iter().filter(may_govern).copied());
    let gaussian = split_at(candidates.clone()).filter(|split| split.is_gaussian);
    gaussian.or_else(|| split_at(candidates.into_iter().filter(|&at| is_scale(at)).collect()))
}

/// All that a fit would report at `point`. A coordinate with no constraint is there as it is.
pub fn shown_values(density: &dyn LogDensity, point: &[f64]) -> Vec<f64> {
    let shown = density
        .constrain(point)
        .map(|draws| draws.variables().iter().flat_map(|own| own.values().to_vec()).collect());
    shown.unwrap_or_else(|_| point.to_vec())
}
