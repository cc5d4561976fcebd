//! A training, one step at a time.

use burn::tensor::Tensor;
use rand::seq::SliceRandom;
use vi_runtime::Rng;
use vi_runtime::internal::DrawBudget;
use vi_stats::Fit;
use vi_stats::internal::{KeptGuide, Learnt};

use super::plateau::Plateau;
use super::settings::Train;
use crate::arrays::{read_all, to_vec, vector};
use crate::device::{guarded, with_batch_that_fits};
use crate::error::require_positive;
use crate::inference::ascent::finite_mean;
use crate::inference::tuning::*;
use crate::inference::{Budget, Ending};
use crate::model::weights::{Weights, flattened, refilled, shapes, units};
use crate::model::{Pair, Portion};
use crate::optimizers::{Adam, Optimizer};
use crate::{Error, LogJoint};

/// A fit by [`Train`] whose loop is yours.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| drop(m.sample("x", Normal::new(3.0, 1.0))));
/// let guide = CustomGuide::new(|g| drop(g.sample("x", Normal::new(g.param("mean", 0.0), 1.0))));
/// let mut training = Train::new(&guide).begin(&model.log_joint()?)?;
/// while !training.has_ended() {
///     println!("ELBO {:.2}", training.step()?);
/// }
/// assert!((training.fit()?.learnt("mean")?[0] - 3.0).abs() < 0.5);
/// # Ok::<(), Error>(())
/// ```
pub struct Training<'a> {
    train: Train<'a>,
    pair: Pair<'a>,
    layout: Vec<Learnt>,
    shapes: Vec<Vec<usize>>,
    /// The learnt numbers, the last that worked, and what the default steps are multiplied by.
    numbers: Tensor<1>,
    last_finite: Tensor<1>,
    units: Option<Tensor<1>>,
    memory: Vec<Tensor<1>>,
    /// Every row, in this epoch's order; none if each step sees all.
    order: Vec<usize>,
    batches: usize,
    draws: usize,
    /// The estimate of each step so far.
    values: Vec<f64>,
    plateau: Plateau,
    /// The sum of the numbers at the ends of this window's epochs, their count, and the last window's mean.
    window: (Tensor<1>, usize),
    average: Option<Tensor<1>>,
    budget: Budget,
    rng: Rng,
}

impl<'a> Training<'a> {
    pub(super) fn new(train: Train<'a>, model: &LogJoint<'a>) -> Result<Self, Error> {
        let counts = [
            ("batch_size", train.batch_size),
            ("gradient_draws", train.gradient_draws),
            ("epochs", train.epochs),
        ];
        counts
            .into_iter()
            .try_for_each(|(name, count)| require_positive(name, count.unwrap_or(1) as f64))?;
        train.optimizer.iter().try_for_each(|optimizer| optimizer.validate())?;
        let (mut budget, rng) = train.settings.begin(Some(model))?;
        let pair = Pair::new(model, &train.guide, &[])?;
        let is_free = |own: &&Learnt| {
            let has = |all: &[Learnt]| all.iter().any(|other| other.name == own.name);
            !has(model.learnt()) || has(&model.to_learn())
        };
        let cold = Vec::from_iter(pair.learnt.iter().filter(is_free).cloned());
        let layout = train.settings.first_learnt(cold.clone());
        if layout.is_empty() {
            return Err(Error::argument(
                "guide",
                "has nothing to learn; give it a `g.param` or a `g.module`",
            ));
        } else if train.settings.earlier.as_ref().is_some_and(|earlier| !earlier.has_learnt(&cold))
        {
            return Err(Error::argument(
                "start_from",
                "has learnt none of these parameters; give a fit of this guide",
            ));
        }
        let rows = train.batch_size.map(|_| model.require_rows()).transpose()?.unwrap_or(0);
        let batches = rows.div_ceil(train.batch_size.unwrap_or(1)).max(1);
        let affordable = (STEP_NUMBERS / model.work(1.0 / batches as f64)?) as usize;
        if train.settings.max_iterations.is_none() {
            let unlimited = (10 * MAX_ITERATIONS).max(MIN_EPOCH_LIMIT.saturating_mul(batches));
            budget.limit = train.epochs.map_or(unlimited, |_| usize::MAX);
        }
        let (numbers, units) = train.device.scope(|| {
            (vector(flattened(&layout)), train.optimizer.is_none().then(|| vector(units(&layout))))
        })?;
        Ok(Self {
            shapes: shapes(&layout).cloned().collect(),
            last_finite: numbers.clone(),
            window: (numbers.zeros_like(), 0),
            memory: Vec::new(),
            order: (0..if batches > 1 { rows } else { 0 }).collect(),
            draws: train.gradient_draws.unwrap_or(affordable.clamp(1, GRADIENT_DRAWS)),
            values: Vec::new(),
            plateau: Plateau::new(batches, model.dimension(), train.settings.earlier.is_some()),
            average: None,
            train,
            pair,
            layout,
            numbers,
            units,
            batches,
            budget,
            rng,
        })
    }

    /// Takes one step, and returns the estimate of the ELBO from before it. One that is not finite
    /// undoes the last step instead.
    pub fn step(&mut self) -> Result<f64, Error> {
        let batch = self.values.len() % self.batches;
        if batch == 0 {
            self.order.shuffle(&mut self.rng);
        }
        let value = guarded(self.train.device, || self.climb(batch)).map_err(|error| {
            with_batch_that_fits(error, self.order.len() / self.batches, |size| self.try_step(size))
        })?;
        self.values.push(value);
        self.budget.spend(Some(value));
        if batch + 1 == self.batches {
            self.end_epoch();
        }
        let is_hopeless = self.is_stalled() && self.values.len() == MAX_FAILURES;
        is_hopeless.then(|| self.pair.fault(&mut self.rng)).flatten().map_or(Ok(value), Err)
    }

    /// Whether [`Train`] would stop here.
    pub fn has_ended(&self) -> bool {
        self.ending().is_some()
    }

    /// The fit so far. The training can go on afterwards.
    pub fn fit(&self) -> Result<Fit, Error> {
        self.pair.model.completed(self.result()?)
    }

    fn portion(&self, batch: usize) -> Portion<'_> {
        let count = self.order.len();
        let rows = &self.order[batch * count / self.batches..(batch + 1) * count / self.batches];
        match count {
            0 => Portion::ALL,
            _ => Portion {
                rows: Some(rows),
                scale: count as f64 / rows.len() as f64,
                ..Portion::ALL
            },
        }
    }

    /// Whether the device can take a step on this many rows.
    fn try_step(&self, size: usize) -> Result<(), Error> {
        let weights = Weights::tracked(&self.layout, &self.numbers);
        let portion =
            Portion { weights: Some(&weights), rows: Some(&self.order[..size]), ..Portion::ALL };
        let elbo = self.pair.log_ratios(portion, self.draws, &mut self.rng.clone())?.mean();
        let gradient = weights.gradient(elbo.is_tracked().then(|| elbo.backward()).as_mut());
        read_all(vec![elbo.unsqueeze(), gradient.unsqueeze()]).map(drop)
    }

    fn climb(&mut self, batch: usize) -> Result<f64, Error> {
        let (weights, mut rng) = (Weights::tracked(&self.layout, &self.numbers), self.rng.fork());
        let portion = Portion { weights: Some(&weights), ..self.portion(batch) };
        let elbo = self.pair.log_ratios(portion, self.draws, &mut rng)?.mean();
        self.pair.model.count_gradients(self.draws);
        let gradient = weights.gradient(elbo.is_tracked().then(|| elbo.backward()).as_mut());
        let value = to_vec(&elbo)[0];
        let slopes = crate::Batch::verbatim(gradient.clone()).values();
        // Squares, because that is what the optimisers keep.
        if !(value + vi_math::simd::dot(&slopes, &slopes)).is_finite() {
            self.numbers = self.last_finite.clone();
            return Ok(f64::NAN);
        }
        let (default, count) = (Adam::new(), self.values.len());
        let optimizer = self.train.optimizer.as_deref().unwrap_or(&default as &dyn Optimizer);
        let mut step = optimizer.step_by_tensor(
            &mut self.memory,
            count,
            (&self.numbers, &self.shapes),
            gradient,
        );
        step = self.units.iter().cloned().fold(step, Tensor::mul);
        if self.train.epochs.is_none() {
            step = step * self.plateau.multiplier();
        }
        self.last_finite = self.numbers.clone();
        self.numbers = step + self.numbers.clone();
        Ok(value)
    }

    fn end_epoch(&mut self) {
        self.window = (self.window.0.clone() + self.numbers.clone(), self.window.1 + 1);
        if self
            .plateau
            .observe(finite_mean(self.values[self.values.len() - self.batches..].iter().copied()))
        {
            let (sum, count) = std::mem::replace(&mut self.window, (self.numbers.zeros_like(), 0));
            self.average = Some(sum / count as f64);
        }
    }

    fn is_stalled(&self) -> bool {
        self.values.last_chunk::<MAX_FAILURES>().is_some_and(|last| last.iter().all(|x| x.is_nan()))
    }

    fn ending(&self) -> Option<Ending> {
        match self.train.epochs {
            _ if self.is_stalled() => Some(Ending::Stalled),
            None if self.plateau.has_converged() => Some(Ending::Converged),
            Some(epochs) if self.values.len() / self.batches >= epochs => {
                Some(if self.plateau.is_rising { Ending::OutOfEpochs } else { Ending::Converged })
            }
            _ => self.budget.is_exhausted().then(|| self.budget.ending()),
        }
    }

    pub(super) fn result(&self) -> Result<Fit, Error> {
        let Train { guide, optimizer, batch_size, epochs, device, settings, .. } = &self.train;
        let mut ending = self.ending().unwrap_or(Ending::Interrupted);
        let average =
            self.average.as_ref().filter(|_| epochs.is_none() && ending == Ending::Converged);
        let learnt = refilled(&self.layout, &to_vec(average.unwrap_or(&self.numbers)));
        let model = self.pair.model.given(&learnt, &flattened(&learnt))?;
        let (pair, rng) = (Pair::new(&model, guide, &learnt)?, &mut self.rng.clone().fork());

        let passes = (SURVEY_DRAWS * self.draws / GRADIENT_DRAWS).div_ceil(self.batches).max(1);
        let estimate = |step: usize| {
            let portion = self.portion(step % self.batches);
            Ok(to_vec(&pair.log_ratios(portion, self.draws, rng)?.mean())[0] / portion.scale)
        };
        let total = (0..passes * self.batches).map(estimate).sum::<Result<f64, Error>>()?;
        if ending == Ending::Converged && !total.is_finite() {
            ending = Ending::PastALimit;
        }
        let elbo = (total / passes as f64).max(f64::NEG_INFINITY);
        let draws = pair
            .draws(settings.draws.unwrap_or(DrawBudget::SAMPLED.count(model.dimension())), rng)?;

        let steps = optimizer.as_ref().map_or("Adam".into(), |own| own.name());
        let batches = batch_size.map_or(String::new(), |size| format!(", batches of {size}"));
        let place =
            if *device == crate::Device::Cpu { String::new() } else { format!(", on {device}") };
        let unchecked =
            "Converged, but not checked against the exact posterior: intervals may be too narrow.";
        let stride = TRACE_STRIDE.next_multiple_of(self.batches);
        let fit = Fit::builder(format!("custom guide ({steps}{batches}{place})"), draws, elbo)
            .verdict(ending.verdict())
            .reasons([ending.complaint().unwrap_or(unchecked).into()])
            .elbo_trace(
                self.values
                    .chunks(stride)
                    .map(|steps| finite_mean(steps.iter().copied()))
                    .collect(),
            )
            .iterations(self.values.len())
            .seconds(self.budget.seconds());
        let kept = model.placed(KeptGuide { name: "custom guide".into(), ..Default::default() });
        Ok(fit.build().with_learnt(pair.learnt).with_guide(Some(kept)))
    }
}
