//! The course of an ADVI fit: where it starts, what a step sees, and when it stops. The device has no
//! say in any of these.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use vi_runtime::Rng;
use vi_runtime::internal::Epoch;

use super::elbo::{Elbo, on_device, on_host};
use crate::arrays::{pick, to_vec, vector};
use crate::error::panic_message;
use crate::estimators::{Estimator, StickingTheLanding};
use crate::guides::{FittedGuide, Gaussian, Guide, MeanField, require_usable};
use crate::inference::ascent::{
    Averaging, Driver, ElboChange, FixedDraws, GaussianFit, Iterates, Objective, Parameters,
    Stages, Subsampled, Survey, finite_mean, first_epochs,
};
use crate::inference::tuning::*;
use crate::inference::{Budget, Ending, Target};
use crate::model::Split;
use crate::optimizers::{Adam, Optimizer};
use crate::{Device, Error, LogJoint};

/// The parts that [`Advi`](crate::Advi)'s caller chooses.
#[derive(Clone)]
pub(crate) struct Choices {
    pub guide: Arc<dyn Guide>,
    pub estimator: Arc<dyn Estimator>,
    pub optimizer: Arc<dyn Optimizer>,
    /// The paper's start and stopping rule.
    pub as_published: bool,
    pub in_stages: bool,
    pub batch_size: Option<usize>,
    pub device: Device,
    pub tolerance: f64,
    /// By default what suits the size of the model.
    pub gradient_draws: Option<usize>,
}

impl Choices {
    pub fn new(guide: Arc<dyn Guide>) -> Self {
        Self {
            guide,
            estimator: Arc::new(StickingTheLanding),
            optimizer: Arc::new(Adam::new()),
            as_published: false,
            in_stages: false,
            batch_size: None,
            device: Device::Cpu,
            tolerance: 0.02,
            gradient_draws: None,
        }
    }
}

/// Where an ascent ended.
pub(crate) struct Optimum {
    pub shared: FittedGuide,
    /// The means and log sds of the rows' own coordinates.
    pub local: Option<Vec<f64>>,
    pub trace: Vec<f64>,
    pub ending: Ending,
}

pub(crate) struct Plan<'a> {
    choices: &'a Choices,
    target: &'a Target<'a>,
    /// Whether the exact density is taken to be too costly for a warm start, or for every draw.
    pub is_staged: bool,
    /// If steps are in a model's tensors: the model, and how its rows are cut into steps.
    rows: Option<(&'a LogJoint<'a>, Epoch)>,
    pub split: Split,
    draws: usize,
}

impl<'a> Plan<'a> {
    pub fn new(choices: &'a Choices, target: &'a Target<'a>) -> Result<Self, Error> {
        let Choices { batch_size, estimator, .. } = choices;
        choices.device.scope(|| ())?;
        let is_staged = choices.in_stages || batch_size.is_some();
        let shared = Vec::from_iter(0..target.dimension());
        let (mut rows, mut split) = (None, Split { shared, local: Vec::new(), width: 0 });
        if let Some(model) = target.model.filter(|_| is_staged || choices.device != Device::Cpu) {
            rows = Some((model, model.share().epoch(usize::MAX)));
            if let Some(size) = *batch_size {
                let (count, by_rows) = (model.require_rows()?, model.split(true));
                if !estimator.is_linear() {
                    let name = estimator.name();
                    let cause = format!(
                        "would bias the estimator ({name}); use the default one, or all the rows"
                    );
                    return Err(Error::argument("batch_size", cause));
                }
                // With nothing shared, an epoch of batches is one step on all the rows.
                if size < count && !by_rows.shared.is_empty() {
                    (rows, split) = (Some((model, model.share().epoch(size))), by_rows);
                }
            } else if model.is_streamed() {
                let name = if is_staged { "in_stages" } else { "device" };
                let cause = "needs a `batch_size` for a streamed model; give one";
                return Err(Error::argument(name, cause));
            } else if model.is_spread() && !estimator.is_linear() {
                let cause = "cannot be summed over ranks on a `device` or `in_stages`; use the \
                    default one, or neither";
                return Err(Error::argument("estimator", cause));
            }
        } else if batch_size.is_some() {
            let cause = "needs a model that declares its rows, and this is a `LogDensity`; drop it";
            return Err(Error::argument("batch_size", cause));
        }
        require_usable(&*choices.guide, split.shared.len())?;
        let mut draws = GRADIENT_DRAWS;
        if let Some((model, epoch)) = rows.filter(|_| is_staged) {
            let pairs = 0.5 * STEP_NUMBERS / model.work(1.0 / epoch.steps() as f64)?;
            draws = 2 * (pairs as usize).clamp(1, GRADIENT_DRAWS / 2);
        }
        let draws = choices.gradient_draws.unwrap_or(draws);
        Ok(Self { choices, target, is_staged, rows, split, draws })
    }

    /// The steps in an epoch.
    pub fn batches(&self) -> usize {
        self.rows.map_or(1, |(_, epoch)| epoch.steps())
    }

    /// Fits the guide. A staged fit also gives its ELBO, as estimated from batches.
    pub fn run(&self, budget: &mut Budget, rng: &mut Rng) -> Result<(Optimum, Option<f64>), Error> {
        let Choices { guide, as_published, batch_size, device, .. } = self.choices;
        let mut rough = None;
        if !(self.is_staged || *as_published) {
            let diagonal = FixedDraws::diagonal(self.target, rng);
            let mut fit = diagonal.maximise_from(&self.target.start, budget)?;
            if guide.is_affine_invariant() && self.target.dimension() <= MAX_DENSE {
                fit = FixedDraws::dense(self.target, rng).correlate(fit, budget)?;
            }
            rough = Some(fit);
        }
        guarded(*device, || {
            if let Some((model, epoch)) = self.rows {
                model.require_agreement(batch_size.filter(|_| epoch.steps() > 1))?;
            }
            let mut optimum = match rough {
                Some(rough) => self.by_averaging(rough, budget, rng)?,
                None if *as_published => self.as_published(budget, rng)?,
                None => self.in_stages(budget, rng)?,
            };
            let elbo = self.is_staged.then(|| self.survey(&mut optimum, rng)).transpose()?;
            if (self.is_staged || *device != Device::Cpu) && optimum.is_too_narrow() {
                optimum.ending = Ending::TooCoarse;
            }
            Ok((optimum, elbo))
        })
    }

    /// In the coordinates of a `rough` fit, where one step size suits any units.
    fn by_averaging(
        &self,
        rough: GaussianFit,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Optimum, Error> {
        let Choices { guide, optimizer, tolerance, .. } = self.choices;
        let dimension = self.target.dimension();
        let mut rule = Averaging::new(&**guide, dimension, *tolerance, &mut rng.fork());
        let mut iterates = Iterates::plain(vector(guide.initial(dimension)));
        iterates.trace = rough.trace;
        let objective = &*self.objective(self.elbo(&**guide, Some(&rough.gaussian)));
        let mut driver = Driver { objective, budget, rng: &mut rng.fork() };
        let ending = driver.run(&**optimizer, &mut iterates, &mut rule)?;
        let best = rule.result(&mut iterates).into();
        Ok(self.optimum(&best, Some(rough.gaussian), iterates, ending))
    }

    /// From a standard normal, to the last iterate.
    fn as_published(&self, budget: &mut Budget, rng: &mut Rng) -> Result<Optimum, Error> {
        let start = self.mean_field_start(|coordinates| vec![0.0; 2 * coordinates.len()]);
        let steps = || self.elbo(&MeanField, None);
        let objective = &*self.objective(steps());
        let interval = first_epochs(objective, &start);
        let (mut iterates, surveyed, passes) = if self.is_staged {
            (Iterates::bounded(start, [false; 2], Vec::new()), steps(), interval.div_ceil(5))
        } else {
            let precise = Elbo { estimator: &StickingTheLanding, draws: SURVEY_DRAWS, ..steps() };
            (Iterates::plain(start.shared), precise, 1)
        };
        let (survey, surveyed) = (Survey::new(objective, passes, rng), self.objective(surveyed));
        let elbo = &|at: &Parameters| survey.values(&*surveyed, at).map(finite_mean);
        let threshold = self.choices.tolerance;
        let mut rule = ElboChange { elbo, threshold, interval, epochs: 0, previous: f64::NAN };
        let mut driver = Driver { objective, budget, rng: &mut rng.fork() };
        let ending = driver.run(&*self.choices.optimizer, &mut iterates, &mut rule)?;
        Ok(self.optimum(&iterates.current(), None, iterates, ending))
    }

    /// Mean-field first, from the density's own start, and then any other guide from there.
    fn in_stages(&self, budget: &mut Budget, rng: &mut Rng) -> Result<Optimum, Error> {
        let Choices { guide, optimizer, tolerance, .. } = self.choices;
        let mut climb = |guide: &dyn Guide, within: Option<&Gaussian>, iterates: &mut Iterates| {
            let objective = self.objective(self.elbo(guide, within));
            let driver = Driver { objective: &*objective, budget, rng };
            Stages::climb(driver, &**optimizer, iterates, *tolerance, self.target.dimension())
        };
        let start = self.mean_field_start(|coordinates| {
            [pick(&self.target.start, 1, coordinates), vec![FIRST_SD.ln(); coordinates.len()]]
                .concat()
        });
        let mut iterates = Iterates::bounded(start, [true; 2], Vec::new());
        let ((mut best, mut ending), mut within) = (climb(&MeanField, None, &mut iterates)?, None);
        if !guide.is_mean_field() {
            within = Some(Gaussian::of_mean_field(&to_vec(&best.shared)));
            best.shared = vector(guide.initial(self.split.shared.len()));
            iterates = Iterates::bounded(best, [false, true], iterates.trace);
            (best, ending) = climb(&**guide, within.as_ref(), &mut iterates)?;
        }
        Ok(self.optimum(&best, within, iterates, ending))
    }

    /// The ELBO, from about `SURVEY_DRAWS` batches or else one epoch.
    fn survey(&self, optimum: &mut Optimum, rng: &mut Rng) -> Result<f64, Error> {
        let FittedGuide { guide, parameters, coordinates, .. } = &optimum.shared;
        let elbo = self.elbo(&**guide, coordinates.as_ref());
        let objective = self.objective(Elbo { estimator: &StickingTheLanding, ..elbo });
        let batches = SURVEY_DRAWS * self.draws / GRADIENT_DRAWS;
        let passes = batches.div_ceil(self.batches()).clamp(1, SURVEY_DRAWS);
        let local = optimum.local.clone().map(vector);
        let at = Parameters { shared: vector(parameters.clone()), local };
        let values = Survey::new(&*objective, passes, rng).values(&*objective, &at)?;
        if values.iter().all(|value| value.is_finite()) {
            return Ok(finite_mean(values));
        }
        if optimum.ending == Ending::Converged {
            optimum.ending = Ending::PastALimit;
        }
        Ok(f64::NEG_INFINITY)
    }

    fn mean_field_start(&self, of: impl Fn(&[usize]) -> Vec<f64>) -> Parameters {
        let local = (self.split.width > 0).then(|| vector(of(&self.split.local)));
        Parameters { shared: vector(of(&self.split.shared)), local }
    }

    fn elbo<'b>(&'b self, guide: &'b dyn Guide, coordinates: Option<&Gaussian>) -> Elbo<'b> {
        let standard = || Gaussian::standard(self.target.dimension());
        let density = match self.rows {
            Some((model, _)) => on_device(model, coordinates),
            None => on_host(self.target, coordinates.cloned().unwrap_or_else(standard)),
        };
        let (estimator, dimension) = (&*self.choices.estimator, self.split.shared.len());
        let in_pairs = self.is_staged && !self.choices.as_published;
        Elbo { density, guide, estimator, dimension, draws: self.draws, in_pairs }
    }

    fn objective<'b>(&'b self, inner: Elbo<'b>) -> Box<dyn Objective + 'b> {
        match self.rows {
            Some((model, epoch)) => Box::new(Subsampled { inner, model, epoch }),
            None => Box::new(inner),
        }
    }

    fn optimum(
        &self,
        best: &Parameters,
        coordinates: Option<Gaussian>,
        mut iterates: Iterates,
        ending: Ending,
    ) -> Optimum {
        iterates.read_values();
        let (guide, parameters) = (Arc::clone(&self.choices.guide), to_vec(&best.shared));
        let shared =
            FittedGuide { guide, dimension: self.split.shared.len(), parameters, coordinates };
        Optimum { shared, local: best.local.as_ref().map(to_vec), trace: iterates.trace, ending }
    }
}

impl Optimum {
    /// Whether some sd spans only a few of the current device's floats.
    fn is_too_narrow(&self) -> bool {
        let FittedGuide { parameters, coordinates, .. } = &self.shared;
        let shared = coordinates.clone().unwrap_or_else(|| Gaussian::of_mean_field(parameters));
        let floor = FLOATS_PER_SD * Device::current().epsilon();
        let is_narrow = |part: Gaussian| {
            part.shift.iter().zip(part.sds()).any(|(mean, sd)| sd < floor * mean.abs())
        };
        is_narrow(shared)
            || self.local.as_deref().map(Gaussian::of_mean_field).is_some_and(is_narrow)
    }
}

/// Burn reports a device that is lost or out of memory by panicking.
fn guarded<T>(device: Device, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    if device == Device::Cpu {
        return work();
    }
    catch_unwind(AssertUnwindSafe(|| device.scope(work)?)).unwrap_or_else(|panic| {
        let cause =
            format!("it failed ({}); try smaller batches, or `cpu`", panic_message(&*panic));
        Err(Error::Device { device, cause })
    })
}
