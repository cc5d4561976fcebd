//! Local maxima of the log density, and the curvature there.

use vi_math::dense;
use vi_math::simd::dot;
use vi_runtime::Rng;

use super::{Surface, rises, scan};
use crate::guides::{Gaussian, Scale};
use crate::inference::ascent::{Evaluated, Lbfgs};
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};
use crate::{Error, LogJoint};

/// Where a search ended.
#[derive(Clone, Debug)]
pub(crate) struct Mode {
    /// The Laplace approximation, with any upward curvature turned downwards.
    pub gaussian: Gaussian,
    pub value: f64,
    /// Whether the gradient vanishes there, and the density curves downwards in every direction.
    pub is_regular: bool,
}

impl Mode {
    /// The Laplace approximation's estimate of the mass around the mode.
    pub fn log_mass(&self) -> f64 {
        self.value - self.gaussian.log_peak()
    }

    /// Whether the whitened `point` is so near that a search from it would end here.
    fn captures(point: &[f64]) -> bool {
        dot(point, point) < 1.0
    }
}

/// Points spread evenly within each of `radii` of the model's own start.
pub(crate) fn scattered_starts(target: &Target, radii: &[f64], rng: &mut Rng) -> Vec<f64> {
    let pairs = radii.iter().flat_map(|radius| target.start.iter().map(move |x| (x, radius)));
    pairs.map(|(x, radius)| x + radius * (2.0 * rng.uniform() - 1.0)).collect()
}

/// The distinct modes reached from several starts, regular ones first and by falling mass.
pub(crate) fn find_modes(
    target: &Target,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Vec<Mode>, Error> {
    let dimension = target.dimension();
    let (plain, starts) =
        (Gaussian::standard(dimension), scattered_starts(target, &NEAR_RADII, rng));
    let highest_from = |starts: &[f64], calls: usize, budget: &mut Budget| {
        let ends = climb(target, &plain, starts, calls, |_| false, budget)?;
        let ends = Vec::from_iter(ends.into_iter().flat_map(|end| end.point));
        let highest = ends.get(..dimension).unwrap_or(&target.start).to_vec();
        Ok::<_, Error>((polish(target, highest, budget)?, ends))
    };
    // With a warm start's mode, the near starts are all climbed in its coordinates, as the far ones are.
    let warm =
        target.warm.as_ref().map(|warm| polish_from(target, warm.clone(), budget)).transpose()?;
    let mut highest_from = |starts: &[f64], calls: usize| highest_from(starts, calls, budget);
    let (mut first, mut ends) = match warm.filter(|mode| mode.is_regular) {
        Some(mode) => (mode, [&target.start[..], &starts].concat()),
        None => highest_from(&starts, EARLY_CALLS)?,
    };
    if !first.is_regular {
        (first, ends) = highest_from(&ends, SEARCH_CALLS - EARLY_CALLS)?;
    }
    let mut modes = vec![first];
    if !modes[0].is_regular {
        return Ok(modes);
    }

    // In the first mode's coordinates the other searches end quickly, and "far" has a meaning.
    let gaussian = modes[0].gaussian.clone();
    let mut starts = gaussian.whiten(ends.get(dimension..).unwrap_or_default());
    for radius in FAR_RADII {
        let direction = rng.normals(dimension);
        let length = radius * (dimension as f64 / dot(&direction, &direction)).sqrt();
        starts.extend(
            [length, -length].iter().flat_map(|side| direction.iter().map(move |x| side * x)),
        );
    }
    starts.extend(rises(&scan(target, &gaussian)?, &gaussian));
    if target.model.is_some_and(LogJoint::is_hierarchical) {
        // Recentring leans towards one mode, so the first starts were not even-handed about signs.
        starts.extend(gaussian.whiten(&target.mirrored(&gaussian.shift)?));
    }
    let mut polished = 0;
    for end in climb(target, &gaussian, &starts, SEARCH_CALLS, Mode::captures, budget)? {
        let is_known = |modes: &[Mode], point: &[f64]| {
            modes.iter().any(|mode| Mode::captures(&mode.gaussian.whiten(point)))
        };
        // Polishing would follow a low ridge out of reach.
        let is_stray = target.reach.is_some() && end.value < modes[0].value - NEGLIGIBLE_FALL;
        if polished < MAX_OTHER_MODES && !is_stray && !is_known(&modes, &end.point) {
            polished += 1;
            let mode = polish(target, end.point, budget)?;
            if mode.is_regular && !is_known(&modes, &mode.gaussian.shift) {
                modes.push(mode);
            }
        }
    }
    modes.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    Ok(modes)
}

/// Runs L-BFGS on the log density itself; see [`Surface::climb`].
fn climb(
    target: &Target,
    gaussian: &Gaussian,
    starts: &[f64],
    calls: usize,
    is_captured: impl Fn(&[f64]) -> bool,
    budget: &mut Budget,
) -> Result<Vec<Evaluated>, Error> {
    let is_finished = |search: &Lbfgs| {
        !search.expected_gain().gt(&MODE_TOLERANCE) || is_captured(&search.current().point)
    };
    Surface::new(target, gaussian).climb(starts, calls, is_finished, budget)
}

/// Whitens at `point` and climbs on, in turn, until neither changes anything.
fn polish(target: &Target, point: Vec<f64>, budget: &mut Budget) -> Result<Mode, Error> {
    let guess = point.iter().map(|x| 0.01 * x.abs().max(1.0)).collect();
    polish_from(target, Gaussian::diagonal(point, guess), budget)
}

fn polish_from(target: &Target, gaussian: Gaussian, budget: &mut Budget) -> Result<Mode, Error> {
    let mut mode = Mode { gaussian, value: f64::NEG_INFINITY, is_regular: false };
    let origin = vec![0.0; target.dimension()];
    for _ in 0..POLISH_PASSES {
        let Some((gaussian, was_white)) = whiten(target, &mode.gaussian)? else {
            break;
        };
        let Some(end) = climb(target, &gaussian, &origin, POLISH_CALLS, |_| false, budget)?.pop()
        else {
            break;
        };
        let stayed = end.value - mode.value < 100.0 * MODE_TOLERANCE
            && dot(&end.gradient, &end.gradient) < 100.0 * MODE_TOLERANCE;
        mode = Mode {
            gaussian: Gaussian { shift: end.point, ..gaussian },
            value: end.value,
            is_regular: was_white && stayed,
        };
        if mode.is_regular || budget.is_exhausted() {
            break;
        }
    }
    Ok(mode)
}

/// `gaussian` corrected by the Hessian at its centre, from one batch of gradients, and whether that
/// Hessian was already about -I.
fn whiten(target: &Target, gaussian: &Gaussian) -> Result<Option<(Gaussian, bool)>, Error> {
    /// One pass stretches a direction by at most the root of this; the next goes on from there.
    const FLATTEST: f64 = 1e-10;
    let order = gaussian.dimension();
    let mut precision = Surface::new(target, gaussian).curvature(&dense::identity(order))?;
    dense::symmetrise(&mut precision, order);

    // A unit diagonal first, so that the units of one coordinate cannot swamp another's eigenvalue.
    let scales: Vec<f64> = dense::diagonal(&precision, order)
        .map(|entry| 1.0 / entry.abs().max(FLATTEST).sqrt())
        .collect();
    precision
        .iter_mut()
        .enumerate()
        .for_each(|(at, entry)| *entry *= scales[at / order] * scales[at % order]);
    let inverse = precision
        .iter()
        .all(|x| x.is_finite())
        .then(|| dense::absolute_inverse(&precision, order, FLATTEST));
    let Some((covariance, flattest)) = inverse.flatten() else {
        return Ok(None);
    };
    let was_white = flattest > 0.5 && scales.iter().all(|scale| (0.7..1.4).contains(scale));
    let centred = |scale| Gaussian { shift: vec![0.0; order], scale };
    let rescaled = gaussian.after(&centred(Scale::Diagonal(scales)));
    Ok(dense::cholesky(&covariance, order)
        .map(|lower| (rescaled.after(&centred(Scale::Lower(lower))), was_white)))
}
