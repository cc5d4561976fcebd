//! The ELBO of a Gaussian over draws that stay fixed. It is then a deterministic function, which
//! L-BFGS can climb with no step size and a true stopping rule.

use vi_stats::Rng;
use vi_stats::simd::add_scaled;
use vi_stats::special::LN_SQRT_2PI;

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

/// Standard normal rows in antithetic pairs, with mean zero and unit variance exactly; with enough
/// pairs, uncorrelated exactly too, so that a Gaussian posterior is recovered without error.
pub(super) fn matched_noise(pairs: usize, dimension: usize, rng: &mut Rng) -> Vec<f64> {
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

/// The ELBO's trace and the steps still allowed, carried from one stage of a fit to the next.
#[derive(Debug)]
pub(super) struct Log {
    pub trace: Vec<f64>,
    pub iterations: usize,
    pub limit: usize,
}

impl Log {
    pub fn new(limit: usize) -> Self {
        Self { trace: Vec::new(), iterations: 0, limit }
    }

    pub fn is_exhausted(&self) -> bool {
        self.iterations >= self.limit
    }
}

/// The best Gaussian found, and whether the search met its tolerance.
pub(super) struct Ascent {
    pub frame: Frame,
    #[expect(dead_code, reason = "a rough start is used either way")]
    pub converged: bool,
}

pub(super) struct FixedDraws<'a> {
    pub target: &'a LogJoint<'a>,
    pub noise: Vec<f64>,
    /// The gain in the ELBO below which the search stops.
    pub tolerance: f64,
}

impl FixedDraws<'_> {
    /// Climbs from `frame` for at most `steps`; a diagonal frame stays diagonal.
    pub fn maximise(&self, mut frame: Frame, steps: usize, log: &mut Log) -> Result<Ascent, Error> {
        let last = log.limit.min(log.iterations.saturating_add(steps));
        let mut round_length = FIRST_ROUND;
        loop {
            let Some(start) = self.finite_start(&mut frame)? else {
                return Ok(Ascent { frame, converged: false });
            };
            let (mut search, first) = (Lbfgs::new(start), log.iterations);
            let (value_before, mut stuck) = (search.current().value, false);
            while !stuck
                && search.expected_gain() > self.tolerance
                && log.iterations < last.min(first + round_length)
            {
                match search.tell(self.evaluate(&frame, search.trial())?) {
                    Progress::Searching => {}
                    Progress::Stuck => stuck = true,
                    Progress::Stepped => {
                        log.iterations += 1;
                        log.trace.push(search.current().value);
                    }
                }
            }
            frame = frame.after(&inner_frame(&frame, &search.current().point));
            // Curvature learnt in poor coordinates can mislead, so only a round that had nothing
            // left to do counts as convergence.
            let idle = search.current().value - value_before <= 10.0 * self.tolerance;
            let converged = idle && search.expected_gain() <= self.tolerance;
            if converged || (idle && stuck) || log.iterations >= last {
                return Ok(Ascent { frame, converged });
            }
            round_length += round_length / 2;
        }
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

    fn evaluate(&self, outer: &Frame, parameters: Vec<f64>) -> Result<Evaluated, Error> {
        let order = outer.dimension();
        let draws = self.noise.len() / order;
        let gaussian = outer.after(&inner_frame(outer, &parameters));
        let (values, gradients) = self.target.values_and_gradients(&gaussian.apply(&self.noise))?;
        let entropy = gaussian.log_determinant() + order as f64 * (0.5 + LN_SQRT_2PI);
        let value = values.iter().sum::<f64>() / draws as f64 + entropy;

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

/// A Gaussian near the posterior, from no more than a finite point: diagonal, or with correlations
/// if they are wanted and affordable. It needs no mode, which hierarchical models lack.
pub(super) fn rough_gaussian(
    target: &LogJoint,
    correlated: bool,
    log: &mut Log,
    rng: &mut Rng,
) -> Result<Frame, Error> {
    let dimension = target.dimension();
    let tolerance = 1e-4;
    let diagonal = FixedDraws { target, noise: matched_noise(16, dimension, rng), tolerance };
    let frame = diagonal.maximise(Frame::isotropic(target.start().to_vec(), 0.1), 500, log)?.frame;
    if !correlated || dimension > LARGEST_DENSE {
        return Ok(frame);
    }
    let dense = FixedDraws {
        target,
        noise: matched_noise((2 * dimension).max(32), dimension, rng),
        tolerance,
    };
    Ok(dense.maximise(frame.into_lower(), 300, log)?.frame)
}
