//! Automatic differentiation variational inference: stochastic gradient ascent on the ELBO.

mod approximation;
mod ascent;
mod linear_response;
mod staged;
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
use super::sample::{Sample, draws_to_make};
use super::{Budget, Method, Oversight, in_pool};
#[cfg(doc)]
use crate::Verdict;
use crate::arrays::to_vec;
use crate::error::require_positive;
use crate::estimators::{Estimator, Reparameterized, StickingTheLanding};
use crate::guides::{Guide, MeanField};
use crate::optimizers::{Adam, Optimizer, WindowedAdaGrad};
use crate::{Device, Error, LogJoint};

const GRADIENT_DRAWS: usize = 16;
const MAX_ITERATIONS: usize = 100_000;
const DRAWS: usize = 4000;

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
    batch_size: Option<usize>,
    device: Option<Device>,
    tolerance: f64,
    /// These three default to what suits the size of the model.
    gradient_draws: Option<usize>,
    max_iterations: Option<usize>,
    draws: Option<usize>,
    seed: u64,
    oversight: Oversight,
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
            batch_size: None,
            device: None,
            gradient_draws: None,
            tolerance: 0.02,
            max_iterations: None,
            draws: None,
            seed: 0,
            oversight: Oversight::default(),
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
        self.gradient_draws = Some(draws);
        self
    }

    /// Takes each step on at most this many of the rows that the model declares with
    /// [`Context::rows`](crate::Context::rows). See `docs/minibatches.md`.
    pub fn batch_size(mut self, rows: usize) -> Self {
        self.batch_size = Some(rows);
        self
    }

    /// Keeps the data, the guide and the optimiser on `device`. The ascent is then that of
    /// [`batch_size`](Self::batch_size), the same on every device. See `docs/devices.md`.
    pub fn device(mut self, device: Device) -> Self {
        self.device = Some(device);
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
        let batches = self.batch_size.map_or(String::new(), |size| format!(", batches of {size}"));
        let device = Some(self.runs_on()).filter(|&device| device != Device::Cpu);
        let device = device.map_or(String::new(), |device| format!(", on {device}"));
        format!(
            "{} {kind} ({}, {}{batches}{device}){corrected}",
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

    fn runs_on(&self) -> Device {
        self.device.unwrap_or_default()
    }

    fn takes_minibatches(&self) -> bool {
        self.batch_size.is_some()
    }
}

/// Where an ascent ended.
struct Summit {
    sample: Sample,
    elbo: f64,
    trace: Vec<f64>,
    ending: Ending,
    /// The guide, if linear response is to correct it.
    mean_field: Option<Frame>,
}

impl Advi {
    fn run(&self, target: &LogJoint) -> Result<Fit, Error> {
        let counts = [
            ("gradient_draws", self.gradient_draws),
            ("draws", self.draws),
            ("batch_size", self.batch_size),
        ];
        for (name, count) in counts {
            require_positive(name, count.unwrap_or(1) as f64)?;
        }
        require_positive("tolerance", self.tolerance)?;
        self.optimizer.validate()?;
        self.guide.validate()?;
        if self.linear_response {
            linear_response::validate(&*self.guide, target.dimension())?;
        }
        let mut budget = Budget::new(
            self.max_iterations.unwrap_or(MAX_ITERATIONS),
            &self.oversight,
            target.team(),
        );
        let mut rng = Rng::new(self.seed);
        let Summit { mut sample, elbo, trace, mut ending, mean_field } =
            if self.batch_size.is_some() || self.device.is_some() {
                staged::ascend(self, target, &mut budget, &mut rng)?
            } else {
                self.ascend(target, &mut budget, &mut rng)?
            };
        if let Some(fitted) = mean_field.filter(|_| ending == Ending::Converged) {
            match linear_response::corrected(target, fitted, &mut budget, &mut rng)? {
                Some(gaussian) => {
                    sample = Sample::of_gaussian(target, &gaussian, sample.count(), &mut rng)?
                }
                None if budget.is_interrupted() => ending = Ending::Interrupted,
                None => ending = Ending::NoCurvature,
            }
        }
        if ending == Ending::OutOfIterations && self.max_iterations.is_none() {
            ending = Ending::Unsettled;
        }
        let outcome =
            Outcome::of_guide(self.describe(), sample, ending, self.importance_sampling, &mut rng);
        outcome.into_fit(target, self.draws.unwrap_or(usize::MAX), elbo, trace, &budget)
    }

    /// On all the rows, in the coordinates of a rough fit.
    fn ascend(
        &self,
        target: &LogJoint,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Summit, Error> {
        let (frame, mut trace) = self.start(target, budget, rng)?;
        let approximation = Approximation::new(target, &*self.guide, frame)?;
        let mut stopping: Box<dyn Stopping> = if self.as_published {
            Box::new(ElboChange::new(&approximation, self.tolerance, &mut rng.fork()))
        } else {
            Box::new(Averaging::new(&approximation, self.tolerance, &mut rng.fork()))
        };
        let (parameters, ending) =
            climb(self, &approximation, &mut *stopping, budget, &mut trace, &mut rng.fork())?;
        let count = draws_to_make(self.draws.unwrap_or(DRAWS), target.dimension());
        let noise = approximation.noise(count, rng);
        let sample = approximation.sample(&parameters, noise)?;
        let mean_field =
            self.linear_response.then(|| approximation.frame.after(&mean_field_frame(&parameters)));
        Ok(Summit { elbo: sample.elbo(), sample, trace, ending, mean_field })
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
