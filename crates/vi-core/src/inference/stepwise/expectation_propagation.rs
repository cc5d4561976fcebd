//! Expectation propagation for binary regression (Minka, 2001).

use std::sync::Arc;

use vi_math::dense::{self, matrix};
use vi_math::log_sum_exp;
use vi_math::simd::dot;
use vi_math::special::ln_phi;
use vi_runtime::Rng;

use super::Stepwise;
use super::settling::require_dense;
use crate::distributions::{BernoulliLogit, BernoulliProbit, Normal};
use crate::error::require_positive;
use crate::guides::{Gaussian, Transport};
use crate::math::Times;
use crate::{Data, Error, LogDensity, Model};

/// The share of each sweep's change that is taken; whole ones can swing when all rows move at once.
const DAMPING: f64 = 0.7;
/// The largest change, in sds, at which it has converged.
const TOLERANCE: f64 = 1e-5;

/// A Gaussian for the coefficients of a logistic or probit regression with a normal prior. Each row's
/// likelihood is replaced by the Gaussian term that gives the same mean and variance, which works on
/// KL(p ‖ q), the reverse of the ELBO's divergence. It needs no draws, and its intervals are not too narrow.
///
/// ```
/// use vi_core::prelude::*;
/// use vi_core::stepwise::{ExpectationPropagation, Steps};
///
/// let x = [[1.0, -1.5], [1.0, -0.5], [1.0, 0.0], [1.0, 0.5], [1.0, 2.0]];
/// let method = ExpectationPropagation::logit(x, [0, 1, 0, 1, 1]).prior_sd(2.0);
/// let model = method.model();
/// let fit = model.fit_with(Steps::new(method))?;
/// assert_eq!(model.guide(&fit)?.check()?.verdict(), Verdict::Reliable);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ExpectationPropagation {
    x: Data,
    y: Data,
    prior_sd: f64,
    /// The link is a mixture of probits with these variances and log weights.
    probits: Vec<(f64, f64)>,
}

/// The state of [`ExpectationPropagation`]: each row's Gaussian term, and their product with the prior.
#[derive(Clone, Debug)]
pub struct Sites {
    /// Each term's precision, and that times its mean.
    terms: Vec<[f64; 2]>,
    gaussian: Gaussian,
    change: f64,
}

impl ExpectationPropagation {
    /// `x` has a row for each of `y`, which are 0 or 1. Give it a column of ones for an intercept.
    pub fn probit(x: impl Into<Data>, y: impl Into<Data>) -> Self {
        Self { x: x.into(), y: y.into(), prior_sd: 10.0, probits: vec![(1.0, 0.0)] }
    }

    /// The same with the logistic link.
    pub fn logit(x: impl Into<Data>, y: impl Into<Data>) -> Self {
        // A logistic variable is a normal one whose sd is twice a Kolmogorov variable. The trapezoid rule
        // in its log is good to 10⁻⁶, whatever the predictor's variance.
        let node = |step: i32| {
            let half_sd = (0.14 * f64::from(step)).exp();
            let term =
                |k: f64| (-1_f64).powf(k - 1.0) * k * k * (-2.0 * (k * half_sd).powi(2)).exp();
            let density = 8.0 * half_sd * (1..40).map(|k| term(f64::from(k))).sum::<f64>();
            (4.0 * half_sd * half_sd, (0.14 * half_sd * density).ln())
        };
        Self { probits: (-10..=10).map(node).collect(), ..Self::probit(x, y) }
    }

    /// Sets the sd of each coefficient's normal prior (10).
    pub fn prior_sd(self, prior_sd: f64) -> Self {
        Self { prior_sd, ..self }
    }

    /// The model that it fits, whose one site is `beta`.
    pub fn model(&self) -> Model<'static> {
        let Self { x, y, prior_sd, probits } = self.clone();
        Model::new(move |m| {
            let beta = m.sample_n(
                "beta",
                x.shape().last().copied().unwrap_or(0),
                Normal::new(0.0, prior_sd),
            );
            match probits.len() {
                1 => m.observe("y", BernoulliProbit::new(x.times(&beta)), &y),
                _ => m.observe("y", BernoulliLogit::new(x.times(&beta)), &y),
            }
        })
    }

    /// The slope and the negated curvature, in the cavity's `mean`, of the log of a success's chance.
    fn slopes(&self, mean: f64, variance: f64) -> [f64; 2] {
        let parts = Vec::from_iter(self.probits.iter().map(|(own, log_weight)| {
            let sd = (own + variance).sqrt();
            let (log, hazard) = ln_phi(mean / sd);
            [log_weight + log, hazard / sd, hazard * mean / sd.powi(3)]
        }));
        let total = log_sum_exp(&Vec::from_iter(parts.iter().map(|part| part[0])));
        let [slope, bend] = [1, 2]
            .map(|at| parts.iter().map(|part| (part[0] - total).exp() * part[at]).sum::<f64>());
        [slope, bend + slope * slope]
    }

    fn product(&self, x: &[f64], terms: &[[f64; 2]]) -> Result<Gaussian, Error> {
        let (order, mut weighted) = (x.len() / terms.len(), x.to_vec());
        weighted
            .chunks_exact_mut(order)
            .zip(terms)
            .for_each(|(row, term)| row.iter_mut().for_each(|x| *x *= term[0]));
        let mut precision =
            dense::product(matrix(x, terms.len()).transpose(), matrix(&weighted, terms.len()));
        precision.iter_mut().step_by(order + 1).for_each(|x| *x += self.prior_sd.powi(-2));
        dense::symmetrise(&mut precision, order);
        let cause =
            "is so nearly collinear that rounding hides the prior; centre and scale its columns";
        let factor =
            dense::cholesky(&precision, order).ok_or_else(|| Error::argument("x", cause))?;
        let pulls = Vec::from_iter(terms.iter().map(|term| term[1]));
        let mean = dense::solve_factored(
            &factor,
            dense::product(matrix(&pulls, 1), matrix(x, terms.len())),
        );
        Gaussian::new(mean, &dense::invert_factored(&factor, order))
    }
}

impl Stepwise for ExpectationPropagation {
    type State = Sites;

    fn name(&self) -> String {
        "expectation propagation".into()
    }

    fn begin(&self, rough: &Gaussian, _: &mut Rng) -> Result<Sites, Error> {
        require_positive("prior_sd", self.prior_sd)?;
        let (x, y) = (self.x.to_vec(), self.y.to_vec());
        if self.x.shape() != [y.len(), rough.dimension()]
            || y.is_empty()
            || y.iter().any(|&y| y != 0.0 && y != 1.0)
        {
            let cause = "must have a row for each 0 or 1 of `y`, and a column for each parameter; fit its own `model()`";
            return Err(Error::argument("x", cause));
        }
        require_dense(rough)?;
        // The first terms are the likelihood's own curvature at the rough fit's mean.
        let term = |(row, y): (&[f64], f64)| {
            let (mean, sign) = (dot(row, &rough.shift), 2.0 * y - 1.0);
            let [slope, bend] = self.slopes(sign * mean, 0.0);
            [bend, sign * slope + bend * mean]
        };
        let terms = Vec::from_iter(x.chunks_exact(rough.dimension()).zip(y).map(term));
        Ok(Sites { gaussian: self.product(&x, &terms)?, terms, change: f64::INFINITY })
    }

    fn step(&self, state: &mut Sites, _: &dyn LogDensity, _: &mut Rng) -> Result<f64, Error> {
        let (x, old) = (self.x.to_vec(), &state.gaussian);
        let (order, roots) = (old.dimension(), old.whiten_gradients(&x));
        let rows = x.chunks_exact(order).zip(roots.chunks_exact(order)).zip(self.y.to_vec());
        for (((row, root), y), [precision, pull]) in rows.zip(&mut state.terms) {
            // The cavity is the predictor's distribution without this row's term.
            let (marginal, sign) = (dot(root, root), 2.0 * y - 1.0);
            let rest = 1.0 - marginal * *precision;
            let (mean, variance) =
                ((dot(row, &old.shift) - marginal * *pull) / rest, marginal / rest);
            let [slope, bend] = self.slopes(sign * mean, variance);
            let kept = 1.0 - variance * bend;
            if rest > 0.0 && kept > 0.0 {
                *precision += DAMPING * (bend / kept - *precision);
                *pull += DAMPING * ((sign * slope + bend * mean) / kept - *pull);
            }
        }
        let new = self.product(&x, &state.terms)?;
        let logs = new.sds().into_iter().zip(old.sds()).map(|(new, old)| (new / old).ln());
        state.change =
            logs.chain(old.whiten(&new.shift)).fold(0.0, |most, change| change.abs().max(most));
        state.gaussian = new;
        Ok(f64::NAN)
    }

    fn has_converged(&self, state: &Sites) -> bool {
        state.change < TOLERANCE
    }

    fn guide(&self, state: &Sites) -> Result<Arc<dyn Transport>, Error> {
        Ok(Arc::new(state.gaussian.clone()))
    }
}
