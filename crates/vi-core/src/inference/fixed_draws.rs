//! The ELBO of a Gaussian over draws that stay fixed. It is then a deterministic function, which
//! L-BFGS can climb with no step size and a true stopping rule.

use serde::{Deserialize, Serialize};
use vi_stats::Rng;
use vi_stats::simd::add_scaled;
use vi_stats::special::LN_SQRT_2PI;

use super::Budget;
use super::frame::{Frame, Scale};
use super::lbfgs::{Evaluated, Lbfgs, Progress};
use crate::dense::{self, matrix, matrix_mut};
use crate::triangle::Triangle;
use crate::{Error, LogJoint};

/// The most dimensions in which a full covariance is fitted this way.
pub(super) const LARGEST_DENSE: usize = 200;
/// Steps in the first round. Each round starts in the coordinates that the last one found, and is
/// longer by half.
const FIRST_ROUND: usize = 15;
/// An ascent that has not ended by now is running off, or is good enough to hand on.
const MOST_STEPS: usize = 400;

/// Standard normal rows in antithetic pairs, with mean zero and unit variance exactly; with enough
/// pairs, uncorrelated exactly too, so that a Gaussian posterior is recovered without error.
fn matched_noise(pairs: usize, dimension: usize, rng: &mut Rng) -> Vec<f64> {
    let mut half = rng.normals(pairs * dimension);
    let factor = (pairs > dimension).then(|| {
        let scatter = dense::product(matrix(&half, pairs).transpose(), matrix(&half, pairs));
        dense::cholesky(&scatter, dimension)
    });
    if let Some(factor) = factor.flatten() {
        dense::solve_lower(
            matrix(&factor, dimension),
            matrix_mut(&mut half, pairs).transpose_mut(),
        );
    }
    for column in 0..dimension {
        let squares: f64 = half[column..].iter().step_by(dimension).map(|x| x * x).sum();
        let scale = (pairs as f64 / squares).sqrt();
        half[column..].iter_mut().step_by(dimension).for_each(|x| *x *= scale);
    }
    let mirrored = half.iter().map(|x| -x);
    half.iter().copied().chain(mirrored).collect()
}

/// The best Gaussian found.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Ascent {
    pub frame: Frame,
    /// The ELBO over the fixed draws; -∞ if it is not finite.
    pub elbo: f64,
    /// The ELBO after each step.
    pub trace: Vec<f64>,
    pub converged: bool,
}

pub(super) struct FixedDraws<'a> {
    target: &'a LogJoint<'a>,
    noise: Vec<f64>,
}

/// The gain in the ELBO below which a search stops.
const TOLERANCE: f64 = 1e-4;

impl<'a> FixedDraws<'a> {
    pub fn new(target: &'a LogJoint<'a>, pairs: usize, rng: &mut Rng) -> Self {
        Self { target, noise: matched_noise(pairs, target.dimension(), rng) }
    }

    /// With draws enough for a rough diagonal Gaussian.
    pub fn diagonal(target: &'a LogJoint<'a>, rng: &mut Rng) -> Self {
        Self::new(target, 16, rng)
    }

    /// With draws enough for a full covariance.
    pub fn dense(target: &'a LogJoint<'a>, rng: &mut Rng) -> Self {
        Self::new(target, (2 * target.dimension()).max(64), rng)
    }

    /// Climbs from a narrow Gaussian at a point. It needs no mode, which hierarchical models lack.
    pub fn maximise_from(&self, point: &[f64], budget: &mut Budget) -> Result<Ascent, Error> {
        self.maximise(Frame::isotropic(point.to_vec(), 0.1), budget)
    }

    /// Goes on from an earlier ascent, now with correlations.
    pub fn correlate(&self, earlier: Ascent, budget: &mut Budget) -> Result<Ascent, Error> {
        let mut ascent = self.maximise(earlier.frame.into_lower(), budget)?;
        ascent.trace.splice(0..0, earlier.trace);
        Ok(ascent)
    }

    /// Climbs from `frame`; a diagonal frame stays diagonal.
    pub fn maximise(&self, frame: Frame, budget: &mut Budget) -> Result<Ascent, Error> {
        let fresh = Ascent { frame, elbo: f64::NEG_INFINITY, trace: Vec::new(), converged: false };
        // A finished ascent is saved without a next round.
        let (stage, saved) = budget.stage();
        let (mut ascent, next_round) = saved.unwrap_or((fresh, Some(FIRST_ROUND)));
        let Some(mut round_length) = next_round else { return Ok(ascent) };
        while let Some(start) = self.finite_start(&mut ascent.frame)? {
            let (before, end) = (start.value, MOST_STEPS.min(ascent.trace.len() + round_length));
            let (mut search, mut stuck, steps_before) =
                (Lbfgs::new(start), false, ascent.trace.len());
            while !stuck
                && search.expected_gain() > TOLERANCE
                && ascent.trace.len() < end
                && !budget.is_exhausted()
            {
                match search.tell(self.evaluate(&ascent.frame, search.trial().collect())?) {
                    Progress::Searching => {}
                    Progress::Stuck => stuck = true,
                    Progress::Stepped => {
                        budget.spend(Some(search.current().value));
                        ascent.trace.push(search.current().value);
                    }
                }
            }
            ascent.frame = ascent.frame.after(&inner_frame(&ascent.frame, &search.current().point));
            ascent.elbo = search.current().value;
            // Curvature learnt in poor coordinates can mislead, so only a round that had nothing
            // left to do counts as convergence.
            let idle = ascent.elbo - before <= 10.0 * TOLERANCE;
            ascent.converged = idle && search.expected_gain() <= TOLERANCE;
            if ascent.converged
                || (idle && stuck)
                || ascent.trace.len() == steps_before
                || ascent.trace.len() >= MOST_STEPS
                || budget.is_exhausted()
            {
                break;
            }
            round_length += round_length / 2;
            budget.offer(&stage, (&ascent, Some(round_length)));
        }
        if ascent.trace.is_empty() {
            ascent.trace.push(ascent.elbo);
        }
        budget.close(&stage, (&ascent, None::<usize>));
        Ok(ascent)
    }

    /// Narrows `frame` until every draw has a finite density.
    fn finite_start(&self, frame: &mut Frame) -> Result<Option<Evaluated>, Error> {
        let order = frame.dimension();
        let below =
            if matches!(frame.scale, Scale::Lower(_)) { order * (order - 1) / 2 } else { 0 };
        for _ in 0..20 {
            let start = self.evaluate(frame, vec![0.0; 2 * order + below])?;
            if start.is_finite() {
                return Ok(Some(start));
            }
            *frame = frame.clone().scaled(0.3);
        }
        Ok(None)
    }

    /// The ELBO of `gaussian` over the fixed draws.
    pub fn elbo(&self, gaussian: &Frame) -> Result<f64, Error> {
        Ok(elbo_of(gaussian, &self.target.values(&gaussian.apply(&self.noise))?))
    }

    /// The ELBO and its gradient at `parameters`, which place a Gaussian within `outer`.
    pub fn evaluate(&self, outer: &Frame, parameters: Vec<f64>) -> Result<Evaluated, Error> {
        let order = outer.dimension();
        let draws = self.noise.len() / order;
        let gaussian = outer.after(&inner_frame(outer, &parameters));
        let (values, gradients) = self.target.values_and_gradients(&gaussian.apply(&self.noise))?;
        let value = elbo_of(&gaussian, &values);

        let (gradients, weight) = (outer.pull_back(&gradients), 1.0 / draws as f64);
        let mut gradient = vec![0.0; 2 * order];
        let (in_shift, in_log_scale) = gradient.split_at_mut(order);
        for (row, noise) in gradients.chunks_exact(order).zip(self.noise.chunks_exact(order)) {
            add_scaled(in_shift, weight, row);
            in_log_scale
                .iter_mut()
                .zip(row.iter().zip(noise))
                .for_each(|(total, (g, e))| *total += weight * g * e);
        }
        for (slope, log_scale) in in_log_scale.iter_mut().zip(&parameters[order..]) {
            *slope = (*slope * (log_scale * LOG_SCALE_UNIT).exp() + 1.0) * LOG_SCALE_UNIT;
        }
        if parameters.len() > 2 * order {
            let outer_products =
                dense::product(matrix(&gradients, draws).transpose(), matrix(&self.noise, draws));
            let below = Triangle { order, with_diagonal: false }.gather(&outer_products);
            gradient.extend(below.iter().map(|total| weight * total));
        }
        Ok(Evaluated { point: parameters, value, gradient })
    }
}

/// Log scales are counted in this unit, which makes the ELBO's Hessian -I at a Gaussian's optimum.
const LOG_SCALE_UNIT: f64 = std::f64::consts::FRAC_1_SQRT_2;

/// The frame, of the same kind as `outer`, of a shift, log scales, and any entries below the diagonal.
fn inner_frame(outer: &Frame, parameters: &[f64]) -> Frame {
    let order = outer.dimension();
    let scales =
        parameters[order..2 * order].iter().map(|log_scale| (log_scale * LOG_SCALE_UNIT).exp());
    let scale = match outer.scale {
        Scale::Diagonal(_) => Scale::Diagonal(scales.collect()),
        Scale::Lower(_) => {
            let mut lower =
                Triangle { order, with_diagonal: false }.scatter(&parameters[2 * order..], 1);
            lower.iter_mut().step_by(order + 1).zip(scales).for_each(|(to, from)| *to = from);
            Scale::Lower(lower)
        }
    };
    Frame { shift: parameters[..order].to_vec(), scale }
}

pub(super) fn elbo_of(gaussian: &Frame, log_joints: &[f64]) -> f64 {
    let entropy = gaussian.log_determinant() + gaussian.dimension() as f64 * (0.5 + LN_SQRT_2PI);
    log_joints.iter().sum::<f64>() / log_joints.len() as f64 + entropy
}
