//! Automatic differentiation variational inference: stochastic gradient ascent on the ELBO.

mod elbo;
mod linear_response;
pub(crate) mod plan;

use std::fmt;
use std::sync::Arc;

use vi_math::simd::add_scaled;
use vi_runtime::Rng;
use vi_runtime::internal::DrawBudget;
use vi_stats::Fit;
use vi_stats::internal::KeptGuide;

use crate::error::require_positive;
use crate::estimators::{Estimator, Reparameterized};
use crate::guides::{Gaussian, Guide, MeanField, Transport};
use crate::inference::ascent::Stages;
use crate::inference::sampling::{Sample, draws_to_make};
use crate::inference::tuning::*;
use crate::inference::{
    Ending, LogDensity, Method, Outcome, Settings, Target, common_methods, in_pool,
};
use crate::optimizers::{Optimizer, WindowedAdaGrad};
use crate::{Device, Error, LogJoint};
use plan::{Choices, Optimum, Plan};

/// Stochastic gradient ascent on the ELBO, with a guide, an estimator and an optimiser of your choice.
///
/// The draws are the guide's own and are not checked against the exact posterior, so a fit that
/// converges is [`Unchecked`](crate::Verdict::Unchecked). [`Auto::guide`](crate::Auto::guide) checks them.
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
    choices: Choices,
    importance_sampling: bool,
    linear_response: bool,
    pub(super) settings: Settings,
}

impl Advi {
    /// With sticking the landing, Adam, and 16 draws a step. It starts from a rough Gaussian fit,
    /// shrinks its steps as it settles, and returns an average of its iterates.
    pub fn new(guide: impl Guide + 'static) -> Self {
        let (choices, settings) = (Choices::new(Arc::new(guide)), Settings::default());
        Self { choices, importance_sampling: false, linear_response: false, settings }
    }

    /// Algorithm 1 of Kucukelbir et al. (2015): mean-field from a standard normal, one draw a step,
    /// their adaGrad, and the last iterate once the ELBO changes by less than a threshold.
    ///
    /// On data in raw units it often stops far from the posterior. It is here for comparison.
    pub fn paper() -> Self {
        let mut advi = Self::new(MeanField);
        advi.choices.as_published = true;
        let advi = advi.estimator(Reparameterized).optimizer(WindowedAdaGrad::paper());
        advi.gradient_draws(1).tolerance(0.01).max_iterations(10_000)
    }

    /// Sets the estimator of the objective.
    pub fn estimator(mut self, estimator: impl Estimator + 'static) -> Self {
        self.choices.estimator = Arc::new(estimator);
        self
    }

    /// Sets the step rule.
    pub fn optimizer(mut self, optimizer: impl Optimizer + 'static) -> Self {
        (self.choices.optimizer, self.choices.has_own_optimizer) = (Arc::new(optimizer), true);
        self
    }

    /// Sets the draws behind each gradient (the paper's M).
    pub fn gradient_draws(mut self, draws: usize) -> Self {
        self.choices.gradient_draws = Some(draws);
        self
    }

    /// Takes each step on at most this many of the rows that the model declares with
    /// [`Context::rows`](crate::Context::rows).
    pub fn batch_size(mut self, rows: usize) -> Self {
        self.choices.batch_size = Some(rows);
        self
    }

    /// Starts narrow at the model's start, not from a rough fit, and climbs in ever longer stages. A
    /// step is cheaper, and never waits for a device; strong correlations take more steps. It suits
    /// mixtures and factorisations, and is implied by minibatches, or by over 1,000 parameters if the
    /// rows have latents of their own.
    pub fn in_stages(mut self) -> Self {
        self.choices.in_stages = true;
        self
    }

    /// Takes the gradient steps on `device`. The algorithm is the same on every one.
    pub fn device(mut self, device: Device) -> Self {
        self.choices.device = device;
        self
    }

    /// Sets the stopping threshold: a change of the guide in its own sds (0.02), or for
    /// [`paper`](Self::paper) a relative change of the ELBO (0.01).
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.choices.tolerance = tolerance;
        self
    }

    common_methods!();

    /// Reweights the guide's draws by the exact density, with Pareto smoothing. The fit then shows
    /// k-hat and the effective sample size, and is [`Unreliable`](crate::Verdict::Unreliable) if they are poor.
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
        let Choices { guide, estimator, optimizer, as_published, batch_size, device, .. } =
            &self.choices;
        let kind = if *as_published { "ADVI as published" } else { "ADVI" };
        let corrected = if self.linear_response { " + linear response" } else { "" };
        let batches = batch_size.map_or(String::new(), |size| format!(", batches of {size}"));
        let device = if *device == Device::Cpu { String::new() } else { format!(", on {device}") };
        let (guide, estimator, optimizer) = (guide.name(), estimator.name(), optimizer.name());
        format!("{guide} {kind} ({estimator}, {optimizer}{batches}{device}){corrected}")
    }

    fn validate(&self, dimension: usize) -> Result<(), Error> {
        let Choices { guide, optimizer, gradient_draws, batch_size, tolerance, .. } = &self.choices;
        require_positive("gradient_draws", gradient_draws.unwrap_or(1) as f64)?;
        require_positive("batch_size", batch_size.unwrap_or(1) as f64)?;
        require_positive("tolerance", *tolerance)?;
        optimizer.validate()?;
        guide.validate()?;
        if self.linear_response { linear_response::validate(&**guide, dimension) } else { Ok(()) }
    }

    fn run(&self, density: &dyn LogDensity) -> Result<Fit, Error> {
        let target = &self.settings.warmed(Target::new(density)?)?;
        let learnt =
            self.settings.first_learnt(target.model.map(LogJoint::to_learn).unwrap_or_default());
        let mut choices =
            Choices { earlier: self.settings.earlier.clone(), learnt, ..self.choices.clone() };
        choices.in_stages |= !choices.learnt.is_empty();
        let (budget, rng) = &mut self.settings.begin(target.model)?;
        self.validate(target.dimension())?;
        choices.in_stages |= target.dimension() > MAX_WARM_START
            && !choices.as_published
            && target.model.is_some_and(|model| model.split(true).width > 0);
        choices.in_stages |= Stages::are_saved(budget);
        let plan = Plan::new(&choices, target)?;
        if self.settings.max_iterations.is_none() {
            budget.limit =
                (10 * MAX_ITERATIONS).max(MIN_EPOCH_LIMIT.saturating_mul(plan.batches()));
        }
        let (optimum, surveyed) = plan.run(budget, rng)?;
        let given = target
            .model
            .zip(optimum.learnt.as_ref())
            .map(|(model, numbers)| model.given(&choices.learnt, numbers))
            .transpose()?;
        let conditional = given.as_ref().map(|given| Target::new(given)).transpose()?;
        let target = conditional.as_ref().unwrap_or(target);
        let of_rows = optimum.local.clone().unwrap_or_default();
        let mut guide = optimum.shared.kept().map(|shared| KeptGuide { of_rows, ..shared });
        let mut sample = self.sample(target, &plan, &optimum, rng)?;
        let (elbo, mut ending) = (surveyed.unwrap_or_else(|| sample.elbo()), optimum.ending);
        if self.linear_response && ending == Ending::Converged {
            match linear_response::corrected(target, mean_field(&plan, &optimum), budget, rng)? {
                Some(gaussian) => {
                    sample = Sample::of_gaussian(target, &gaussian, sample.count(), rng)?;
                    guide = gaussian.kept();
                }
                None if budget.is_interrupted() => ending = Ending::Interrupted,
                None => ending = Ending::NoCurvature,
            }
        }
        if ending == Ending::OutOfIterations && self.settings.max_iterations.is_none() {
            ending = Ending::Unsettled;
        }
        let outcome =
            Outcome::of_guide(self.describe(), sample, ending, self.importance_sampling, rng);
        let kept = self.settings.draws.unwrap_or(usize::MAX);
        let fit =
            Outcome { guide, ..outcome }.into_fit(target, kept, elbo, optimum.trace, budget)?;
        Ok(fit.with_learnt(given.map(|given| given.learnt().to_vec()).unwrap_or_default()))
    }

    fn sample(
        &self,
        target: &Target,
        plan: &Plan,
        Optimum { shared, local, .. }: &Optimum,
        rng: &mut Rng,
    ) -> Result<Sample, Error> {
        let rationed = DrawBudget::SAMPLED.count(target.dimension());
        let kept = self.settings.draws.unwrap_or(if plan.is_staged { rationed } else { DRAWS });
        let local = local.as_deref().map(Gaussian::of_mean_field);
        let parts = [Some(shared as &dyn Transport), local.as_ref().map(|local| local as _)];
        // The exact density costs a pass over all the rows for each draw.
        let is_exact = self.importance_sampling || !plan.is_staged;
        let (mut points, mut log_guide) = (Vec::new(), Vec::new());
        // Those that are kept come first, and so do not depend on how many more are made.
        let counts = [kept, draws_to_make(kept, target.dimension()) - kept];
        for count in counts.into_iter().filter(|&count| count > 0) {
            let mut densities = vec![0.0; count];
            let [shared, local] = parts.map(|part| {
                let Some(part) = part else { return Vec::new() };
                let points = part.apply(&part.noise(count, rng));
                if is_exact {
                    add_scaled(&mut densities, 1.0, &part.log_densities(&points));
                }
                points
            });
            let joined = plan.split.join(&shared, &local);
            points = if points.is_empty() { joined } else { [points, joined].concat() };
            log_guide.extend(densities);
        }
        match is_exact {
            true => Sample::new(target, points, &log_guide),
            false => Ok(Sample { points, log_ratios: log_guide }),
        }
    }
}

/// The whole of a mean-field guide.
fn mean_field(plan: &Plan, Optimum { shared, local, .. }: &Optimum) -> Gaussian {
    let inner = Gaussian::of_mean_field(&shared.parameters);
    let shared = shared.coordinates.iter().fold(inner, |inner, outer| outer.after(&inner));
    let local = Gaussian::of_mean_field(local.as_deref().unwrap_or_default());
    let sds = plan.split.join(&shared.sds(), &local.sds());
    Gaussian::diagonal(plan.split.join(&shared.shift, &local.shift), sds)
}

impl Method for Advi {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        self.fit_density(target)
    }

    fn runs_on(&self) -> Device {
        self.choices.device
    }

    fn takes_minibatches(&self) -> bool {
        self.choices.batch_size.is_some()
    }
}

impl fmt::Debug for Advi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Advi")
            .field("method", &self.describe())
            .field("seed", &self.settings.seed)
            .finish_non_exhaustive()
    }
}
