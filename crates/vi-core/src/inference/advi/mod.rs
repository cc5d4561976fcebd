//! Automatic differentiation variational inference: stochastic gradient ascent on the ELBO.

mod approximation;
mod ascent;
mod linear_response;
mod stopping;

use std::fmt;
use std::sync::Arc;

use burn::tensor::Tensor;
use vi_stats::{Fit, Rng};

use approximation::Approximation;
use ascent::climb;
use stopping::{Averaging, ElboChange, Stopping};

use super::fixed_draws::{FixedDraws, LARGEST_DENSE};
use super::frame::{Frame, Scale};
use super::outcome::{Ending, Outcome};
use super::sample::Sample;
use super::{Budget, Method, in_pool};
#[cfg(doc)]
use crate::Verdict;
use crate::arrays::to_vec;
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
    importance_sampling: bool,
    linear_response: bool,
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
            importance_sampling: false,
            linear_response: false,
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

    super::common_settings!();

    /// Reweights the guide's draws by the exact density, with Pareto smoothing. The fit then shows
    /// k-hat and the effective sample size, and is [`Verdict::Unreliable`] if they are poor.
    pub fn importance_sampling(mut self, on: bool) -> Self {
        self.importance_sampling = on;
        self
    }

    /// Replaces the too-small variances of a [`MeanField`] fit by the linear-response covariance:
    /// how its means would move if the posterior were tilted. Exact for a Gaussian posterior.
    pub fn linear_response(mut self, on: bool) -> Self {
        self.linear_response = on;
        self
    }

    fn describe(&self) -> String {
        let kind = if self.as_published { "ADVI as published" } else { "ADVI" };
        let corrected = if self.linear_response { " + linear response" } else { "" };
        format!(
            "{} {kind} ({}, {}){corrected}",
            self.guide.name(),
            self.estimator.name(),
            self.optimizer.name()
        )
    }

    /// The coordinates of the ascent, and the ELBO's trace in finding them.
    fn start(
        &self,
        target: &LogJoint,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<(Frame, Vec<f64>), Error> {
        if self.as_published {
            return Ok((Frame::isotropic(vec![0.0; target.dimension()], 1.0), Vec::new()));
        }
        let mut ascent = FixedDraws::diagonal(target, rng).maximise_from(target.start(), budget)?;
        if self.guide.is_affine_invariant() && target.dimension() <= LARGEST_DENSE {
            ascent = FixedDraws::dense(target, rng).correlate(ascent, budget)?;
        }
        Ok((ascent.frame, ascent.trace))
    }
}

impl Method for Advi {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        in_pool(|| self.run(target))
    }
}

impl Advi {
    fn run(&self, target: &LogJoint) -> Result<Fit, Error> {
        require_positive("gradient_draws", self.gradient_draws as f64)?;
        require_positive("draws", self.draws as f64)?;
        require_positive("tolerance", self.tolerance)?;
        self.optimizer.validate()?;
        self.guide.validate()?;
        if self.linear_response {
            linear_response::validate(&*self.guide, target.dimension())?;
        }
        let mut budget = Budget::new(self.max_iterations);
        let mut rng = Rng::new(self.seed);

        let (frame, mut trace) = self.start(target, &mut budget, &mut rng)?;
        let approximation = Approximation::new(target, &*self.guide, frame)?;
        let mut stopping: Box<dyn Stopping> = if self.as_published {
            Box::new(ElboChange::new(&approximation, self.tolerance, &mut rng.fork()))
        } else {
            Box::new(Averaging::new(&approximation, self.tolerance, &mut rng.fork()))
        };
        let (parameters, mut ending) =
            climb(self, &approximation, &mut *stopping, &mut budget, &mut trace, &mut rng.fork())?;

        let noise = approximation.noise(self.draws, &mut rng);
        let mut sample = approximation.sample(&parameters, noise)?;
        let elbo = sample.elbo();
        if self.linear_response && ending == Ending::Converged {
            let fitted = approximation.frame.after(&mean_field_frame(&parameters));
            match linear_response::corrected(target, fitted, &mut budget, &mut rng)? {
                Some(gaussian) => {
                    sample = Sample::of_gaussian(target, &gaussian, self.draws, &mut rng)?
                }
                None => ending = Ending::NoCurvature,
            }
        }
        let outcome =
            Outcome::of_guide(self.describe(), sample, ending, self.importance_sampling, &mut rng);
        outcome.into_fit(target, elbo, trace, &budget)
    }
}

fn mean_field_frame(parameters: &Tensor<1>) -> Frame {
    let mut shift = to_vec(parameters);
    let log_sds = shift.split_off(shift.len() / 2);
    Frame { shift, scale: Scale::Diagonal(log_sds.into_iter().map(f64::exp).collect()) }
}

impl fmt::Debug for Advi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Advi")
            .field("method", &self.describe())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
