//! Local maxima of the log density, and the curvature there.

use vi_stats::Rng;
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::LN_SQRT_2PI;

use super::Budget;
use super::frame::{Frame, Scale};
use super::lbfgs::{Evaluated, Lbfgs, Progress};
use super::rays::{rises, scan};
use crate::{Error, LogJoint, dense};

/// The gain in log density below which a search stops.
const TOLERANCE: f64 = 1e-5;
/// Batched evaluations in a search from many starts.
pub(super) const MOST_CALLS: usize = 150;
/// Those after which the highest search is polished, in case its curvature ends it sooner.
const FIRST_CALLS: usize = 40;
/// How far the first starts lie from the model's own, on the unconstrained scale.
pub(super) const FIRST_RADII: [f64; 8] = [0.0, 1.0, 2.0, 2.0, 2.0, 2.0, 4.0, 8.0];
/// How far the second starts lie from the first mode, in its sds. Each is tried in both directions.
pub(super) const SECOND_RADII: [f64; 8] = [3.0, 5.0, 8.0, 15.0, 30.0, 60.0, 150.0, 500.0];
/// Further summits whose curvature is measured.
pub(super) const MOST_OTHERS: usize = 3;

/// Where a search ended.
#[derive(Clone, Debug)]
pub(super) struct Mode {
    /// The Laplace approximation, with any upward curvature turned downwards.
    pub frame: Frame,
    pub value: f64,
    /// Whether the gradient vanishes there, and the density curves downwards in every direction.
    pub is_regular: bool,
}

impl Mode {
    /// The Laplace approximation's estimate of the mass around the mode.
    pub fn log_mass(&self) -> f64 {
        self.value + self.frame.log_determinant() + self.frame.dimension() as f64 * LN_SQRT_2PI
    }

    /// Whether the whitened `point` is so near that a search from it would end here.
    fn captures(point: &[f64]) -> bool {
        dot(point, point) < 1.0
    }
}

/// Points spread evenly within each of `radii` of the model's own start.
pub(super) fn scattered_starts(target: &LogJoint, radii: &[f64], rng: &mut Rng) -> Vec<f64> {
    let pairs = radii.iter().flat_map(|radius| target.start().iter().map(move |x| (x, radius)));
    pairs.map(|(x, radius)| x + radius * (2.0 * rng.uniform() - 1.0)).collect()
}

/// The distinct modes reached from several starts, regular ones first and by falling mass.
pub(super) fn find_modes(
    target: &LogJoint,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Vec<Mode>, Error> {
    let dimension = target.dimension();
    let (plain, starts) =
        (Frame::isotropic(vec![0.0; dimension], 1.0), scattered_starts(target, &FIRST_RADII, rng));
    let mut summit = |starts: &[f64], calls: usize| {
        let ends = climb(target, &plain, starts, calls, |_| false, budget)?;
        let ends = Vec::from_iter(ends.into_iter().flat_map(|end| end.point));
        let highest = ends.get(..dimension).unwrap_or(target.start()).to_vec();
        Ok::<_, Error>((polish(target, highest, budget)?, ends))
    };
    let (mut first, mut ends) = summit(&starts, FIRST_CALLS)?;
    if !first.is_regular {
        (first, ends) = summit(&ends, MOST_CALLS - FIRST_CALLS)?;
    }
    let mut modes = vec![first];
    if !modes[0].is_regular {
        return Ok(modes);
    }

    // In the first mode's coordinates the other searches end quickly, and "far" has a meaning.
    let frame = modes[0].frame.clone();
    let mut starts = frame.whiten(ends.get(dimension..).unwrap_or_default());
    for radius in SECOND_RADII {
        let direction = rng.normals(dimension);
        let length = radius * (dimension as f64 / dot(&direction, &direction)).sqrt();
        starts.extend(
            [length, -length].iter().flat_map(|side| direction.iter().map(move |x| side * x)),
        );
    }
    starts.extend(rises(&scan(target, &frame)?, &frame));
    if target.is_hierarchical() {
        // Recentring leans towards one mode, so the first starts were not even-handed about signs.
        starts.extend(frame.whiten(&target.mirrored(&frame.shift)?));
    }
    let mut polished = 0;
    for end in climb(target, &frame, &starts, MOST_CALLS, Mode::captures, budget)? {
        let is_known = |modes: &[Mode], point: &[f64]| {
            modes.iter().any(|mode| Mode::captures(&mode.frame.whiten(point)))
        };
        if polished < MOST_OTHERS && !is_known(&modes, &end.point) {
            polished += 1;
            let mode = polish(target, end.point, budget)?;
            if mode.is_regular && !is_known(&modes, &mode.frame.shift) {
                modes.push(mode);
            }
        }
    }
    modes.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
    Ok(modes)
}

/// Runs L-BFGS on the log density itself; see [`Surface::climb`].
fn climb(
    target: &LogJoint,
    frame: &Frame,
    starts: &[f64],
    calls: usize,
    is_captured: impl Fn(&[f64]) -> bool,
    budget: &mut Budget,
) -> Result<Vec<Evaluated>, Error> {
    let is_finished = |search: &Lbfgs| {
        !search.expected_gain().gt(&TOLERANCE) || is_captured(&search.current().point)
    };
    Surface { target, frame, blur: Vec::new() }.climb(starts, calls, is_finished, budget)
}

/// The log density in a frame's coordinates.
pub(super) struct Surface<'a> {
    pub target: &'a LogJoint<'a>,
    pub frame: &'a Frame,
    /// Unless it is empty, the density is averaged over a step of this to either side.
    blur: Vec<f64>,
}

impl<'a> Surface<'a> {
    /// Averaged over two opposite points, one sd of the frame to either side in every coordinate.
    pub fn blurred(target: &'a LogJoint<'a>, frame: &'a Frame, rng: &mut Rng) -> Self {
        let blur = rng.normals(frame.dimension()).iter().map(|z| z.signum()).collect();
        Self { target, frame, blur }
    }

    pub fn evaluate(&self, rows: &[f64]) -> Result<Vec<Evaluated>, Error> {
        let at = |rows: &[f64]| self.target.values_and_gradients(&self.frame.apply(rows));
        let (values, gradients) = if self.blur.is_empty() {
            at(rows)?
        } else {
            let moved = |side: f64| {
                rows.iter().zip(self.blur.iter().cycle()).map(move |(x, step)| x + side * step)
            };
            let halved = |both: Vec<f64>| {
                let (first, second) = both.split_at(both.len() / 2);
                let mut mean = vec![0.0; first.len()];
                [first, second].into_iter().for_each(|side| add_scaled(&mut mean, 0.5, side));
                mean
            };
            let (values, gradients) = at(&Vec::from_iter(moved(1.0).chain(moved(-1.0))))?;
            (halved(values), halved(gradients))
        };
        let (dimension, gradients) = (self.frame.dimension(), self.frame.pull_back(&gradients));
        let rows = rows.chunks_exact(dimension).zip(gradients.chunks_exact(dimension));
        let evaluated = rows.zip(values).map(|((point, gradient), value)| Evaluated {
            point: point.to_vec(),
            value,
            gradient: gradient.to_vec(),
        });
        Ok(evaluated.collect())
    }

    /// Runs L-BFGS from each finite row of `starts`, as one batch. Returns the ends, highest first,
    /// with points in the model's coordinates and gradients in the frame's.
    pub fn climb(
        &self,
        starts: &[f64],
        calls: usize,
        is_finished: impl Fn(&Lbfgs) -> bool,
        budget: &mut Budget,
    ) -> Result<Vec<Evaluated>, Error> {
        let starts = self.evaluate(starts)?.into_iter().filter(Evaluated::is_finite);
        let mut searches: Vec<Lbfgs> = starts.map(Lbfgs::new).collect();
        let mut active: Vec<&mut Lbfgs> = searches.iter_mut().collect();
        for _ in 0..calls {
            active.retain(|search| !is_finished(search));
            if active.is_empty() || budget.is_exhausted() {
                break;
            }
            budget.spend(None);
            let mut trials = Vec::with_capacity(active.len() * self.frame.dimension());
            active.iter().for_each(|search| trials.extend(search.trial()));
            let told = active.into_iter().zip(self.evaluate(&trials)?);
            active = told
                .filter_map(|(search, trial)| {
                    (search.tell(trial) != Progress::Stuck).then_some(search)
                })
                .collect();
        }
        let ends = searches
            .iter()
            .map(Lbfgs::current)
            .map(|end| Evaluated { point: self.frame.apply(&end.point), ..end.clone() });
        let mut ends: Vec<Evaluated> = ends.collect();
        ends.sort_by(|a, b| b.value.total_cmp(&a.value));
        Ok(ends)
    }
}

/// Whitens at `point` and climbs on, in turn, until neither changes anything.
fn polish(target: &LogJoint, point: Vec<f64>, budget: &mut Budget) -> Result<Mode, Error> {
    const PASSES: usize = 8;
    const CALLS: usize = 30;
    let guess = Scale::Diagonal(point.iter().map(|x| 0.01 * x.abs().max(1.0)).collect());
    let mut mode = Mode {
        frame: Frame { shift: point, scale: guess },
        value: f64::NEG_INFINITY,
        is_regular: false,
    };
    let origin = vec![0.0; target.dimension()];
    for _ in 0..PASSES {
        let Some((frame, was_white)) = whiten(target, &mode.frame)? else {
            break;
        };
        let Some(end) = climb(target, &frame, &origin, CALLS, |_| false, budget)?.pop() else {
            break;
        };
        let stayed = end.value - mode.value < 100.0 * TOLERANCE
            && dot(&end.gradient, &end.gradient) < 100.0 * TOLERANCE;
        mode = Mode {
            frame: Frame { shift: end.point, ..frame },
            value: end.value,
            is_regular: was_white && stayed,
        };
        if mode.is_regular || budget.is_exhausted() {
            break;
        }
    }
    Ok(mode)
}

/// `frame` corrected by the Hessian at its centre, from one batch of gradients, and whether that
/// Hessian was already about -I.
fn whiten(target: &LogJoint, frame: &Frame) -> Result<Option<(Frame, bool)>, Error> {
    /// In the frame's units; wide enough that rounding in the gradient does not matter.
    const STEP: f64 = 0.01;
    /// One pass stretches a direction by at most the root of this; the next goes on from there.
    const FLATTEST: f64 = 1e-10;
    let order = frame.dimension();
    let mut offsets = vec![0.0; 2 * order * order];
    for axis in 0..order {
        (offsets[axis * (order + 1)], offsets[order * order + axis * (order + 1)]) = (STEP, -STEP);
    }
    let gradients = frame.pull_back(&target.values_and_gradients(&frame.apply(&offsets))?.1);
    let (above, below) = gradients.split_at(order * order);
    let mut precision: Vec<f64> =
        above.iter().zip(below).map(|(above, below)| (below - above) / (2.0 * STEP)).collect();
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
    let centred = |scale| Frame { shift: vec![0.0; order], scale };
    let rescaled = frame.after(&centred(Scale::Diagonal(scales)));
    Ok(dense::cholesky(&covariance, order)
        .map(|lower| (rescaled.after(&centred(Scale::Lower(lower))), was_white)))
}
