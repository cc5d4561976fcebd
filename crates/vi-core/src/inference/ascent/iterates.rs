//! Stochastic gradient steps. A step that is not finite is undone.

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};
use vi_stats::Verdict;

use super::{
    Block, Driver, Minibatch, Objective, Parameters, StepRule, Stop, StoppingRule, read_all,
};
use crate::Error;
use crate::arrays::{indices, stored, to_vec, vector};
use crate::error::require_positive;
use crate::inference::tuning::{FIRST_WINDOW, MAX_FAILURES, TRACE_STRIDE};
use crate::inference::{Ending, Settings};
use crate::optimizers::Optimizer;

/// Stochastic gradient ascent of your own objective, as [`Advi`](crate::Advi) runs it on the ELBO.
#[must_use]
pub struct Ascent<'a> {
    optimizer: &'a dyn Optimizer,
    settings: Settings,
}

impl<'a> Ascent<'a> {
    /// With at most 10,000 steps, and seed 0.
    pub fn new(optimizer: &'a dyn Optimizer) -> Self {
        Self { optimizer, settings: Settings::default() }
    }

    /// Sets the most steps.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.settings.max_iterations = Some(iterations);
        self
    }

    /// Sets the seed.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Climbs from `start` on the [current](crate::Device::current) device. The verdict is
    /// `Unchecked` if `stopping` ended the ascent, and otherwise `NotConverged`.
    pub fn maximise(
        &self,
        objective: &dyn Objective,
        stopping: &mut impl StoppingRule<Iterates>,
        start: Vec<f64>,
    ) -> Result<(Iterates, Verdict), Error> {
        self.optimizer.validate()?;
        require_positive("length of start", start.len() as f64)?;
        let (budget, rng) = &mut self.settings.begin(None)?;
        let mut iterates = Iterates::plain(vector(start));
        let ending =
            Driver { objective, budget, rng }.run(self.optimizer, &mut iterates, stopping)?;
        iterates.read_values();
        Ok((iterates, ending.verdict()))
    }
}

/// The state of a stochastic ascent.
#[derive(Serialize, Deserialize)]
pub struct Iterates {
    pub(crate) shared: Block,
    pub(crate) local: Option<Block>,
    #[serde(default)]
    pub(crate) learnt: Option<Block>,
    /// What the optimiser's steps are multiplied by.
    pub(crate) multiplier: f64,
    /// Whether the top may still be more than about an sd away.
    pub(crate) far: bool,
    /// Values that are not yet in the trace.
    #[serde(with = "stored")]
    unread: Vec<Tensor<1>>,
    failures: usize,
    pub(crate) trace: Vec<f64>,
    /// The sum of the shared gradients, where epochs are long enough for it to be of use.
    #[serde(default, with = "stored")]
    pub(crate) gradients: Option<Tensor<1>>,
    /// Whether the optimiser's steps are taken as they are, and each is looked at on the host.
    #[serde(skip)]
    is_plain: bool,
    #[serde(skip)]
    latest: Option<Tensor<1>>,
    /// This epoch's rows, and the gradients of their own parameters.
    #[serde(skip)]
    pending: (Vec<usize>, Vec<Tensor<3>>),
}

impl Iterates {
    /// For a start that may be far off, on any device: steps are bounded, and none reads back.
    /// `paced` says which of the shared and the local parameters move in their own sds.
    pub(crate) fn bounded(start: Parameters, paced: [bool; 2], trace: Vec<f64>) -> Self {
        Self {
            shared: Block::new(start.shared, paced[0]),
            local: start.local.map(|local| Block::new(local, paced[1])),
            learnt: start.learnt.map(|learnt| Block::new(learnt, false)),
            multiplier: 1.0,
            far: true,
            unread: Vec::new(),
            failures: 0,
            trace,
            gradients: None,
            is_plain: false,
            latest: None,
            pending: Default::default(),
        }
    }

    pub(crate) fn plain(start: Tensor<1>) -> Self {
        Self { is_plain: true, ..Self::bounded(start.into(), [false; 2], Vec::new()) }
    }

    /// The latest parameters.
    pub fn current(&self) -> Parameters {
        let local = self.local.as_ref().map(|local| local.parameters.clone());
        let learnt = self.learnt.as_ref().map(|learnt| learnt.parameters.clone());
        Parameters { shared: self.shared.parameters.clone(), local, learnt }
    }

    /// The gradient that led to them, unless the last step was undone.
    pub fn gradient(&self) -> Option<Tensor<1>> {
        self.latest.clone()
    }

    /// The mean of the iterates since the last call.
    pub fn take_average(&mut self) -> Parameters {
        let local = self.local.as_mut().map(Block::take_average);
        let learnt = self.learnt.as_mut().map(Block::take_average);
        Parameters { shared: self.shared.take_average(), local, learnt }
    }

    /// Multiplies all later steps by `factor`.
    pub fn scale_steps(&mut self, factor: f64) {
        self.multiplier *= factor;
    }

    /// The objective's mean over each 50 steps.
    pub fn trace(&self) -> &[f64] {
        &self.trace
    }

    /// Moves the mean of the unread values to the trace.
    pub(crate) fn read_values(&mut self) {
        let mut values = read_all(&mut self.unread);
        for value in values.iter().filter(|_| !self.is_plain) {
            self.failures = if value.is_finite() { 0 } else { self.failures + 1 };
        }
        values.retain(|value| value.is_finite());
        if !values.is_empty() {
            self.trace.push(values.iter().sum::<f64>() / values.len() as f64);
        }
    }

    fn plain_step(&mut self, optimizer: &dyn Optimizer, value: Tensor<1>, gradient: Tensor<1>) {
        // Squares, because that is what the optimisers keep.
        let is_finite = to_vec(&gradient).iter().all(|slope| (slope * slope).is_finite());
        self.latest = (is_finite && to_vec(&value)[0].is_finite()).then_some(gradient);
        self.failures = if self.latest.is_some() { 0 } else { self.failures + 1 };
        self.unread.extend(self.latest.is_some().then_some(value));
        self.shared.plain_step(optimizer, self.latest.clone(), self.multiplier);
    }
}

impl StepRule for dyn Optimizer + '_ {
    type State = Iterates;

    fn step(&self, state: &mut Iterates, driver: &mut Driver, batch: Minibatch) -> Stop {
        let Driver { objective, budget, rng } = driver;
        budget.spend(state.trace.last().copied());
        let (value, Parameters { shared, local, learnt }) =
            objective.value_and_gradient(&state.current(), batch, rng)?;
        if value.dims() != [1] || shared.dims() != state.shared.parameters.dims() {
            let cause = "must give one value, and one slope for each parameter";
            return Err(Error::argument("objective", cause));
        }
        if state.is_plain {
            state.plain_step(self, value, shared);
        } else {
            let sums =
                local.iter().chain(&learnt).chain([&shared]).map(|gradient| gradient.clone().sum());
            let failed = sums.fold(value.clone(), Tensor::add).is_finite().bool_not();
            state.unread.push(value.mask_fill(failed.clone(), f64::NAN));
            if objective.batches() >= FIRST_WINDOW && state.shared.is_paced() {
                let earlier = state.gradients.take();
                state.gradients = Some(earlier.into_iter().fold(shared.clone(), Tensor::add));
            }
            if let Some((gradient, rows)) = local.zip(batch.rows()) {
                let [size] = gradient.dims();
                let gradient = gradient.mask_fill(failed.clone().expand([size]), 0.0);
                state.pending.1.push(gradient.reshape([2, rows.len(), size / (2 * rows.len())]));
                state.pending.0.extend_from_slice(rows);
            }
            if let Some((block, gradient)) = state.learnt.as_mut().zip(learnt) {
                block.step(self, gradient, Some(failed.clone()), state.multiplier, false);
            }
            state.latest = Some(shared.clone());
            state.shared.step(self, shared, Some(failed), state.multiplier, state.far);
        }
        if state.unread.len() == TRACE_STRIDE {
            state.read_values();
        }
        Ok((state.failures >= MAX_FAILURES).then_some(Ending::Stalled))
    }

    /// No row is seen twice in an epoch, so its step can wait for the end.
    fn end_epoch(&self, state: &mut Iterates) {
        let Some(local) = &mut state.local else { return };
        let (visited, gradients) = std::mem::take(&mut state.pending);
        let mut places = vec![0; visited.len()];
        visited.into_iter().enumerate().for_each(|(place, row)| places[row] = place);
        let gradient = Tensor::cat(gradients, 1).select(1, indices(&places));
        let gradient = gradient.reshape(local.parameters.dims());
        local.step(self, gradient, None, state.multiplier, state.far);
    }
}
