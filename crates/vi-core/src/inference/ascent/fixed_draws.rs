//! The ELBO of a Gaussian over draws that stay fixed. It is then a deterministic function, which
//! L-BFGS can climb with no step size and a true stopping rule.

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};
use vi_math::dense;
use vi_math::dense::{matrix, matrix_mut};
use vi_math::simd::add_scaled;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use super::{Driver, Estimate, Evaluated, Lbfgs, LineSearch, Minibatch, Objective, Parameters};
use crate::Error;
use crate::arrays::{to_vec, vector};
use crate::guides::{Gaussian, Scale};
use crate::inference::tuning::*;
use crate::inference::{Budget, Ending, Target};
use crate::triangle::Triangle;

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
pub(crate) struct GaussianFit {
    #[serde(rename = "frame")]
    pub gaussian: Gaussian,
    /// The ELBO over the fixed draws; -∞ if it is not finite.
    pub elbo: f64,
    /// The ELBO after each step.
    pub trace: Vec<f64>,
    pub converged: bool,
}

pub(crate) struct FixedDraws<'a> {
    target: &'a Target<'a>,
    noise: Vec<f64>,
    /// The expected gain at which a climb stops.
    tolerance: f64,
}

impl<'a> FixedDraws<'a> {
    pub fn new(target: &'a Target<'a>, pairs: usize, rng: &mut Rng) -> Self {
        let noise = matched_noise(pairs, target.dimension(), rng);
        Self { target, noise, tolerance: ELBO_TOLERANCE }
    }

    /// For the full-rank Gaussian whose draws are to be reweighted. None if the model is too large for one.
    pub fn for_proposal(target: &'a Target<'a>, rng: &mut Rng) -> Option<Self> {
        (target.dimension() <= MAX_DENSE)
            .then(|| Self { tolerance: PROPOSAL_TOLERANCE, ..Self::dense(target, rng) })
    }

    /// For the mean-field Gaussians that start its fit, or that stand in for it. Those weigh modes by their
    /// sds, and so are fitted closely.
    pub fn for_search(target: &'a Target<'a>, rng: &mut Rng) -> Self {
        match target.dimension() <= MAX_DENSE {
            true => Self { tolerance: ROUGH_TOLERANCE, ..Self::diagonal(target, rng) },
            false => Self::new(target, 32, rng),
        }
    }

    /// With draws enough for a rough diagonal Gaussian.
    pub fn diagonal(target: &'a Target<'a>, rng: &mut Rng) -> Self {
        Self::new(target, 16, rng)
    }

    /// With draws enough for a full covariance.
    pub fn dense(target: &'a Target<'a>, rng: &mut Rng) -> Self {
        Self::new(target, (2 * target.dimension()).max(64), rng)
    }

    /// Climbs from a narrow Gaussian at a point. It needs no mode, which hierarchical models lack.
    pub fn maximise_from(&self, point: &[f64], budget: &mut Budget) -> Result<GaussianFit, Error> {
        self.maximise(Gaussian::diagonal(point.to_vec(), vec![NARROW_START; point.len()]), budget)
    }

    /// A first fit of `target`: from its warm start, or else from nothing. It has correlations if asked.
    pub fn rough(
        target: &'a Target<'a>,
        is_correlated: bool,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<GaussianFit, Error> {
        let is_correlated = is_correlated && target.dimension() <= MAX_DENSE;
        let fit = match &target.warm {
            Some(warm) if is_correlated => {
                return Self::dense(target, rng).maximise(warm.clone().into_lower(), budget);
            }
            Some(warm) => Self::diagonal(target, rng).maximise(warm.mean_field(), budget)?,
            None => Self::diagonal(target, rng).maximise_from(&target.start, budget)?,
        };
        if is_correlated { Self::dense(target, rng).correlate(fit, budget) } else { Ok(fit) }
    }

    /// How many draws there are.
    pub fn count(&self) -> usize {
        self.noise.len() / self.target.dimension()
    }

    /// Goes on from an earlier fit, now with correlations.
    pub fn correlate(
        &self,
        earlier: GaussianFit,
        budget: &mut Budget,
    ) -> Result<GaussianFit, Error> {
        let mut fit = self.maximise(earlier.gaussian.into_lower(), budget)?;
        fit.trace.splice(0..0, earlier.trace);
        Ok(fit)
    }

    /// Climbs from `gaussian`; a diagonal one stays diagonal. Each round starts in the coordinates that
    /// the last one found, and is longer by half.
    pub fn maximise(&self, gaussian: Gaussian, budget: &mut Budget) -> Result<GaussianFit, Error> {
        let fresh =
            GaussianFit { gaussian, elbo: f64::NEG_INFINITY, trace: Vec::new(), converged: false };
        // A finished fit is saved without a next round.
        let (stage, saved) = budget.stage();
        let (mut fit, next_round) = saved.unwrap_or((fresh, Some(FIRST_ROUND)));
        let Some(mut round_length) = next_round else { return Ok(fit) };
        while let Some(start) = self.finite_start(&mut fit.gaussian)? {
            let (before, steps) = (start.value, round_length.min(MAX_ELBO_STEPS - fit.trace.len()));
            let mut search = Lbfgs::new(start);
            let mut is_done = |search: &mut Lbfgs| {
                !search.expected_gain().gt(&self.tolerance)
                    || search.trace.len() >= steps
                    || self.is_creeping(&search.trace)
            };
            let round = Round { draws: self, outer: &fit.gaussian };
            let mut driver = Driver { objective: &round, budget, rng: &mut Rng::new(0) };
            let stuck = !is_done(&mut search)
                && (driver.run(&LineSearch, &mut search, &mut is_done)? == Ending::Stalled
                    || self.is_creeping(&search.trace));
            fit.trace.extend(&search.trace);
            fit.gaussian =
                fit.gaussian.after(&inner_gaussian(&fit.gaussian, &search.current().point));
            fit.elbo = search.current().value;
            // Curvature learnt in poor coordinates can mislead, so only a round that had nothing
            // left to do counts as convergence.
            let idle = fit.elbo - before <= 10.0 * self.tolerance;
            fit.converged = idle && search.expected_gain() <= self.tolerance;
            if fit.converged
                || (idle && stuck)
                || search.trace.is_empty()
                || fit.trace.len() >= MAX_ELBO_STEPS
                || budget.is_exhausted()
            {
                break;
            }
            round_length += round_length / 2;
            budget.offer(&stage, (&fit, Some(round_length)));
        }
        if fit.trace.is_empty() {
            fit.trace.push(fit.elbo);
        }
        budget.close(&stage, (&fit, None::<usize>));
        Ok(fit)
    }

    /// Whether the last steps have gained next to nothing. Against a wall, as where an improper posterior
    /// overflows, the slope goes on promising much, and each step takes many trials.
    fn is_creeping(&self, trace: &[f64]) -> bool {
        trace.last_chunk().is_some_and(|[first, _, _, _, _, last]| last - first < self.tolerance)
    }

    /// Whether its centre, or its draws' spread, moves too far for one round of a target that has a reach.
    fn is_leap(&self, from: &Gaussian, to: &Gaussian) -> bool {
        let spread = |own: &Gaussian| Vec::from_iter(own.sds().iter().map(|sd| 2.0 * sd));
        self.target.reach.is_some()
            && (self.target.is_leap(&from.shift, &to.shift)
                || self.target.is_leap(&spread(from), &spread(to)))
    }

    /// Narrows `gaussian` until every draw has a finite density.
    fn finite_start(&self, gaussian: &mut Gaussian) -> Result<Option<Evaluated>, Error> {
        let order = gaussian.dimension();
        let below =
            if matches!(gaussian.scale, Scale::Lower(_)) { order * (order - 1) / 2 } else { 0 };
        for _ in 0..20 {
            let start = self.evaluate(gaussian, vec![0.0; 2 * order + below])?;
            if start.is_finite() {
                return Ok(Some(start));
            }
            *gaussian = gaussian.clone().scaled(0.3);
        }
        Ok(None)
    }

    /// The ELBO of `gaussian` over the fixed draws.
    pub fn elbo(&self, gaussian: &Gaussian) -> Result<f64, Error> {
        Ok(elbo_of(gaussian, &self.target.values(&gaussian.apply(&self.noise))?))
    }

    /// The ELBO and its gradient at `parameters`, which place a Gaussian within `outer`.
    pub fn evaluate(&self, outer: &Gaussian, parameters: Vec<f64>) -> Result<Evaluated, Error> {
        let order = outer.dimension();
        let draws = self.noise.len() / order;
        let gaussian = outer.after(&inner_gaussian(outer, &parameters));
        if self.is_leap(outer, &gaussian) {
            let gradient = vec![0.0; parameters.len()];
            return Ok(Evaluated { point: parameters, value: f64::NEG_INFINITY, gradient });
        }
        let (values, gradients) = self.target.values_and_gradients(&gaussian.apply(&self.noise))?;
        let value = elbo_of(&gaussian, &values);

        let (gradients, weight) = (outer.whiten_gradients(&gradients), 1.0 / draws as f64);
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

/// The ELBO of a Gaussian that is placed within another.
struct Round<'a> {
    draws: &'a FixedDraws<'a>,
    outer: &'a Gaussian,
}

impl Objective for Round<'_> {
    fn value(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Result<Tensor<1>, Error> {
        Ok(self.value_and_gradient(at, batch, rng)?.0)
    }

    fn value_and_gradient(&self, at: &Parameters, _: Minibatch, _: &mut Rng) -> Estimate {
        let Evaluated { value, gradient, .. } =
            self.draws.evaluate(self.outer, to_vec(&at.shared))?;
        Ok((vector(vec![value]), vector(gradient).into()))
    }
}

/// Log scales are counted in this unit, which makes the ELBO's Hessian -I at a Gaussian's optimum.
const LOG_SCALE_UNIT: f64 = std::f64::consts::FRAC_1_SQRT_2;

/// The Gaussian, of the same kind as `outer`, of a shift, log scales, and any entries below the diagonal.
pub(crate) fn inner_gaussian(outer: &Gaussian, parameters: &[f64]) -> Gaussian {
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
    Gaussian { shift: parameters[..order].to_vec(), scale }
}

pub(crate) fn elbo_of(gaussian: &Gaussian, log_joints: &[f64]) -> f64 {
    let entropy = gaussian.log_determinant() + gaussian.dimension() as f64 * (0.5 + LN_SQRT_2PI);
    log_joints.iter().sum::<f64>() / log_joints.len() as f64 + entropy
}
