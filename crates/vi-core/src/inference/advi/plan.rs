//! The course of an ADVI fit: where it starts, what a step sees, and when it stops. The device has no
//! say in any of these.

use std::sync::Arc;

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_runtime::internal::Epoch;
use vi_stats::internal::Learnt;

use super::elbo::{Elbo, on_device, on_host};
use crate::arrays::{pick, row, to_vec, vector};
use crate::device::guarded;
use crate::estimators::{Estimator, StickingTheLanding};
use crate::guides::{FullRank, Gaussian, Guide, MeanField, Member, for_sites, require_usable};
use crate::inference::ascent::{
    Averaging, Driver, ElboChange, FixedDraws, Iterates, Objective, Parameters, Stages, Subsampled,
    Survey, finite_mean, first_epochs,
};
use crate::inference::earlier::Earlier;
use crate::inference::tuning::*;
use crate::inference::{Budget, Ending, Target, modes_of_guide};
use crate::model::{Split, weights};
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
    pub has_own_optimizer: bool,
    /// The posterior's, if they are known.
    pub modes: Option<Vec<(Gaussian, f64)>>,
    pub earlier: Option<Arc<Earlier>>,
    /// What the model learns, at its starts.
    pub learnt: Vec<Learnt>,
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
            has_own_optimizer: false,
            modes: None,
            earlier: None,
            learnt: Vec::new(),
        }
    }
}

/// Where an ascent ended.
pub(crate) struct Optimum {
    pub shared: Member,
    /// The means and log sds of the rows' own coordinates.
    pub local: Option<Vec<f64>>,
    /// The numbers that the model has learnt.
    pub learnt: Option<Vec<f64>>,
    pub trace: Vec<f64>,
    pub ending: Ending,
}

/// The coordinates of an ascent, its first parameters, and the trace so far.
type Start = (Gaussian, Vec<f64>, Vec<f64>);

pub(crate) struct Plan<'a> {
    choices: &'a Choices,
    target: &'a Target<'a>,
    /// The chosen one, once it knows the sites.
    guide: Arc<dyn Guide>,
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
        let guide = for_sites(&choices.guide, &pick(&target.names(), 1, &split.shared))?;
        require_usable(&*guide, split.shared.len())?;
        let mut draws = GRADIENT_DRAWS;
        if let Some((model, epoch)) = rows.filter(|_| is_staged) {
            let pairs = 0.5 * STEP_NUMBERS / model.work(1.0 / epoch.steps() as f64)?;
            draws = 2 * (pairs as usize).clamp(1, GRADIENT_DRAWS / 2);
        }
        let draws = choices.gradient_draws.unwrap_or(draws);
        let (dimension, noise) =
            (split.shared.len(), guide.noise(split.shared.len(), &mut Rng::new(0)));
        let is_choosing =
            guide.log_choice(dimension, vector(guide.initial(dimension)), row(noise)).is_some();
        if is_choosing && (draws < 2 || !estimator.is_linear()) {
            let cause = "makes a discrete choice, which needs the default estimator and at least 2 `gradient_draws`";
            return Err(Error::argument("guide", cause));
        }
        Ok(Self { choices, target, guide, is_staged, rows, split, draws })
    }

    /// The steps in an epoch.
    pub fn batches(&self) -> usize {
        self.rows.map_or(1, |(_, epoch)| epoch.steps())
    }

    /// Fits the guide. A staged fit also gives its ELBO, as estimated from batches.
    pub fn run(&self, budget: &mut Budget, rng: &mut Rng) -> Result<(Optimum, Option<f64>), Error> {
        let Choices { as_published, batch_size, device, .. } = self.choices;
        let start =
            (!(self.is_staged || *as_published)).then(|| self.start(budget, rng)).transpose()?;
        guarded(*device, || {
            if let Some((model, epoch)) = self.rows {
                model.require_room(self.draws, batch_size.filter(|_| epoch.steps() > 1))?;
                model.require_agreement(batch_size.filter(|_| epoch.steps() > 1))?;
            }
            let mut optimum = match start {
                Some(start) => self.by_averaging(start, budget, rng)?,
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

    /// The earlier fit's member, if it is of this family and has more than a Gaussian would.
    fn earlier_member(&self) -> Option<(Gaussian, Vec<f64>)> {
        let kept = self.choices.earlier.as_ref()?.guide_of(self.target)?;
        let (dimension, recipe) = (self.split.shared.len(), self.guide.recipe());
        let is_same = kept.family.as_ref() == Some(&recipe)
            && ![MeanField.recipe(), FullRank.recipe()].contains(&recipe)
            && kept.parameters.len() == self.guide.initial(dimension).len();
        let coordinates =
            Gaussian::of_kept(kept).filter(|own| is_same && own.dimension() == dimension)?;
        Some((coordinates, kept.parameters.clone()))
    }

    /// Coordinates in which one step size suits any units, and the first parameters in them.
    fn start(&self, budget: &mut Budget, rng: &mut Rng) -> Result<Start, Error> {
        let (guide, dimension) = (&self.guide, self.target.dimension());
        if let Some((coordinates, parameters)) = self.earlier_member() {
            return Ok((coordinates, parameters, Vec::new()));
        } else if !guide.seeks_modes() {
            let rough = FixedDraws::rough(self.target, guide.is_affine_invariant(), budget, rng)?;
            return Ok((rough.gaussian, guide.initial(dimension), rough.trace));
        }
        let modes = self
            .choices
            .modes
            .clone()
            .map_or_else(|| modes_of_guide::found(self.target, budget, rng), Ok)?;
        let coordinates = modes[0].0.clone();
        let modes =
            Vec::from_iter(modes.iter().map(|(mode, mass)| (mode.within(&coordinates), *mass)));
        Ok((coordinates, guide.initial_at(dimension, &modes), Vec::new()))
    }

    fn by_averaging(
        &self,
        (coordinates, first, trace): Start,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Optimum, Error> {
        let Choices { optimizer, tolerance, earlier, .. } = self.choices;
        let mut rule =
            Averaging::new(&*self.guide, self.target.dimension(), *tolerance, &mut rng.fork());
        let mut iterates = Iterates::plain(vector(first));
        if earlier.is_some() {
            rule = rule.in_haste();
            iterates.scale_steps(WARM_STEPS);
        }
        iterates.trace = trace;
        let objective = &*self.objective(self.elbo(&*self.guide, Some(&coordinates)));
        let mut driver = Driver { objective, budget, rng: &mut rng.fork() };
        let ending = driver.run(&**optimizer, &mut iterates, &mut rule)?;
        let best = rule.result(&mut iterates).into();
        Ok(self.optimum(&best, Some(coordinates), iterates, ending))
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
        let (Choices { optimizer, tolerance, earlier, .. }, guide) = (self.choices, &self.guide);
        let mut climb = |guide: &dyn Guide, within: Option<&Gaussian>, iterates: &mut Iterates| {
            if let Some(earlier) =
                earlier.as_ref().filter(|_| self.target.warm.is_some() && guide.is_mean_field())
            {
                // About as short as the earlier fit's last steps were.
                iterates.scale_steps(
                    (1.0 + earlier.iterations as f64 / FIRST_WINDOW as f64).sqrt().recip().max(0.1),
                );
                iterates.far = false;
            }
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
        let Member { guide, parameters, coordinates, .. } = &optimum.shared;
        let elbo = self.elbo(&**guide, coordinates.as_ref());
        let objective = self.objective(Elbo { estimator: &StickingTheLanding, ..elbo });
        let batches = SURVEY_DRAWS * self.draws / GRADIENT_DRAWS;
        let passes = batches.div_ceil(self.batches()).clamp(1, SURVEY_DRAWS);
        let local = optimum.local.clone().map(vector);
        let learnt = optimum
            .learnt
            .clone()
            .zip(self.units())
            .map(|(numbers, units)| vector(numbers) / units);
        let at = Parameters { shared: vector(parameters.clone()), local, learnt };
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
        let warm = self.target.warm.as_ref().map(Gaussian::mean_field);
        let of = |coordinates: &[usize]| match &warm {
            None => of(coordinates),
            Some(warm) => {
                let log_sds = pick(&warm.sds(), 1, coordinates).into_iter().map(f64::ln);
                pick(&warm.shift, 1, coordinates).into_iter().chain(log_sds).collect()
            }
        };
        let local = (self.split.width > 0).then(|| vector(of(&self.split.local)));
        let learnt =
            self.units().map(|units| vector(weights::flattened(&self.choices.learnt)) / units);
        Parameters { shared: vector(of(&self.split.shared)), local, learnt }
    }

    /// Those in which the model's learnt numbers move, if it has any.
    fn units(&self) -> Option<Tensor<1>> {
        let Choices { learnt, has_own_optimizer, .. } = self.choices;
        let units = weights::units(learnt)
            .into_iter()
            .map(|unit| if *has_own_optimizer { 1.0 } else { unit });
        (!learnt.is_empty()).then(|| vector(units.collect()))
    }

    fn elbo<'b>(&'b self, guide: &'b dyn Guide, coordinates: Option<&Gaussian>) -> Elbo<'b> {
        let standard = || Gaussian::standard(self.target.dimension());
        let density = match self.rows {
            Some((model, _)) => on_device(model, coordinates),
            None => on_host(self.target, coordinates.cloned().unwrap_or_else(standard)),
        };
        let (estimator, dimension) = (&*self.choices.estimator, self.split.shared.len());
        let in_pairs = self.is_staged && !self.choices.as_published;
        let learnt = self.units().map(|units| (&self.choices.learnt[..], units));
        Elbo { density, guide, estimator, dimension, draws: self.draws, in_pairs, learnt }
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
        let (guide, parameters) = (Arc::clone(&self.guide), to_vec(&best.shared));
        let shared = Member { guide, dimension: self.split.shared.len(), parameters, coordinates };
        let learnt = best
            .learnt
            .clone()
            .zip(self.units())
            .map(|(numbers, units)| to_vec(&(numbers * units)));
        Optimum {
            shared,
            local: best.local.as_ref().map(to_vec),
            learnt,
            trace: iterates.trace,
            ending,
        }
    }
}

impl Optimum {
    /// Whether some sd spans only a few of the current device's floats.
    fn is_too_narrow(&self) -> bool {
        let Member { parameters, coordinates, .. } = &self.shared;
        let shared = coordinates.clone().unwrap_or_else(|| Gaussian::of_mean_field(parameters));
        let floor = FLOATS_PER_SD * Device::current().epsilon();
        let is_narrow = |part: Gaussian| {
            part.shift.iter().zip(part.sds()).any(|(mean, sd)| sd < floor * mean.abs())
        };
        is_narrow(shared)
            || self.local.as_deref().map(Gaussian::of_mean_field).is_some_and(is_narrow)
    }
}
