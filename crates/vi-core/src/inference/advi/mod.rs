//! Automatic differentiation variational inference: stochastic gradient ascent on the ELBO.

mod approximation;
mod ascent;
mod stopping;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use vi_stats::{Fit, Rng, Verdict};

use approximation::Approximation;
use ascent::{Ending, climb};
use stopping::{Averaging, ElboChange, Stopping};

use super::Method;
use super::fixed_draws::{Log, rough_gaussian};
use super::frame::Frame;
use crate::error::require_positive;
use crate::estimators::{Estimator, Reparameterized, StickingTheLanding};
use crate::guides::{Guide, MeanField};
use crate::optimizers::{Adam, Optimizer, WindowedAdaGrad};
use crate::{Error, LogJoint};

/// Stochastic gradient ascent on the ELBO, with a guide, an estimator and an optimiser of your choice.
///
/// The draws are the guide's own and are not checked against the exact posterior, so a fit that
/// converges is [`Verdict::Unchecked`]. `docs/inference.md` describes the start and the stopping rules.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     m.sample("x", MultivariateNormal::new([0.0, 0.0], [[1.0, 0.6], [0.6, 1.0]]));
/// });
/// // Mean-field finds the conditional sd, 0.8, and not the marginal one.
/// let fit = model.fit_with(Advi::new(MeanField).seed(7))?;
/// assert!((fit.summary("x[1]")?.sd - 0.8).abs() < 0.04);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Advi {
    guide: Arc<dyn Guide>,
    estimator: Arc<dyn Estimator>,
    optimizer: Arc<dyn Optimizer>,
    /// The paper's start and stopping rule, in place of the rough Gaussian and averaging.
    as_published: bool,
    gradient_draws: usize,
    tolerance: f64,
    max_iterations: usize,
    draws: usize,
    seed: u64,
}

impl Advi {
    /// With sticking the landing, Adam, and 16 draws a step. It starts from a rough Gaussian fit,
    /// shrinks its steps as it settles, and returns an average of its iterates.
    pub fn new(guide: impl Guide + 'static) -> Self {
        Self {
            guide: Arc::new(guide),
            estimator: Arc::new(StickingTheLanding),
            optimizer: Arc::new(Adam::new()),
            as_published: false,
            gradient_draws: 16,
            tolerance: 0.02,
            max_iterations: 100_000,
            draws: 4000,
            seed: 0,
        }
    }

    /// Algorithm 1 of Kucukelbir et al. (2015): mean-field from a standard normal, one draw a step,
    /// their adaGrad, and the last iterate once the ELBO changes by less than a threshold.
    ///
    /// On data in raw units it often stops far from the posterior. It is here for comparison.
    pub fn paper() -> Self {
        Self {
            as_published: true,
            ..Self::new(MeanField)
                .estimator(Reparameterized)
                .optimizer(WindowedAdaGrad::paper())
                .gradient_draws(1)
                .tolerance(0.01)
                .max_iterations(10_000)
        }
    }

    /// Sets the estimator of the objective.
    pub fn estimator(mut self, estimator: impl Estimator + 'static) -> Self {
        self.estimator = Arc::new(estimator);
        self
    }

    /// Sets the step rule.
    pub fn optimizer(mut self, optimizer: impl Optimizer + 'static) -> Self {
        self.optimizer = Arc::new(optimizer);
        self
    }

    /// Sets the draws behind each gradient (the paper's M).
    pub fn gradient_draws(mut self, draws: usize) -> Self {
        self.gradient_draws = draws;
        self
    }

    /// Sets the stopping threshold: a change of the guide in its own sds (0.02), or for
    /// [`paper`](Self::paper) a relative change of the ELBO (0.01).
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Sets the most steps; a fit cut off there is returned as [`Verdict::NotConverged`].
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.max_iterations = iterations;
        self
    }

    /// Sets the number of posterior draws in the fit (4,000).
    pub fn draws(mut self, draws: usize) -> Self {
        self.draws = draws;
        self
    }

    /// Sets the seed (0). One seed gives one result, on any number of threads.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    fn describe(&self) -> String {
        let kind = if self.as_published { "ADVI as published" } else { "ADVI" };
        format!(
            "{} {kind} ({}, {})",
            self.guide.name(),
            self.estimator.name(),
            self.optimizer.name()
        )
    }
}

impl Method for Advi {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        require_positive("gradient_draws", self.gradient_draws as f64)?;
        require_positive("draws", self.draws as f64)?;
        require_positive("tolerance", self.tolerance)?;
        self.optimizer.validate()?;
        let clock = Instant::now();
        let mut rng = Rng::new(self.seed);
        let mut log = Log::new(self.max_iterations);

        let frame = if self.as_published {
            Frame::isotropic(vec![0.0; target.dimension()], 1.0)
        } else {
            rough_gaussian(target, self.guide.is_affine_invariant(), &mut log, &mut rng.fork())?
        };
        let approximation = Approximation::new(target, &*self.guide, frame)?;
        let mut stopping: Box<dyn Stopping> = if self.as_published {
            Box::new(ElboChange::new(&approximation, self.tolerance, &mut rng.fork()))
        } else {
            Box::new(Averaging::new(&approximation, self.tolerance, &mut rng.fork()))
        };
        let (parameters, ending) =
            climb(self, &approximation, &mut *stopping, &mut log, &mut rng.fork())?;

        let noise = approximation.noise(self.draws, &mut rng);
        let (points, log_weights) = approximation.weighted_points(&parameters, noise)?;
        let usable = points.chunks_exact(target.dimension()).zip(&log_weights);
        let usable: Vec<&[f64]> =
            usable.filter(|(_, weight)| weight.is_finite()).map(|(point, _)| point).collect();
        let failed = self.draws - usable.len();
        let elbo = if failed == 0 {
            log_weights.iter().sum::<f64>() / self.draws as f64
        } else {
            f64::NEG_INFINITY
        };
        let draws = target.constrain(&if usable.is_empty() {
            target.start().to_vec()
        } else {
            usable.concat()
        })?;
        let (verdict, reasons) = judge(ending, failed, self.draws, log.iterations);
        Ok(Fit::builder(self.describe(), draws, elbo)
            .verdict(verdict)
            .reasons(reasons)
            .elbo_trace(log.trace)
            .iterations(log.iterations)
            .seconds(clock.elapsed().as_secs_f64())
            .build())
    }
}

fn judge(ending: Ending, failed: usize, draws: usize, iterations: usize) -> (Verdict, Vec<String>) {
    let (verdict, reason) = match ending {
        Ending::Converged if failed > 0 => (Verdict::Unreliable, None),
        Ending::Converged => (
            Verdict::Unchecked,
            Some("Converged, but not checked against the exact posterior: intervals may be too narrow.".to_owned()),
        ),
        Ending::OutOfIterations => (
            Verdict::NotConverged,
            Some(format!(
                "Still moving after {iterations} iterations. Raise `max_iterations`, and check that \
                 the data or a proper prior pin down every parameter."
            )),
        ),
        Ending::Stalled => (
            Verdict::NotConverged,
            Some(format!(
                "Stopped at iteration {iterations}, where step after step met a density or gradient \
                 that is not finite. Check for an improper posterior, or lower the step size."
            )),
        ),
    };
    let lost = (failed > 0).then(|| {
        format!(
            "{failed} of {draws} draws have no finite density and were left out. If a parameter has \
             a hard limit, state it in its prior's support."
        )
    });
    (verdict, reason.into_iter().chain(lost).collect())
}

impl fmt::Debug for Advi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Advi")
            .field("method", &self.describe())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
