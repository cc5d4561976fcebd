//! Steps in stages of whole epochs, until the objective at their averages stops changing.

use burn::tensor::Tensor;
use vi_stats::Rng;

use super::block::Block;
use super::epochs::Epoch;
use super::objective::{Member, Objective, read};
use crate::arrays::indices;
use crate::inference::Budget;
use crate::inference::advi::Advi;
use crate::inference::advi::ascent::{MOST_FAILURES, TRACE_STRIDE, record, useless_estimator};
use crate::inference::outcome::Ending;
use crate::{Device, Error};

/// The first stage has at least this many steps, and this many for the rows' own parameters.
const FIRST_STEPS: usize = 100;
const FIRST_LOCAL_STEPS: usize = 25;
/// Each stage is this much longer than the last, and its steps shorter by the root of it.
const GROWTH: f64 = 1.5;
/// The optimisers' own step sizes suit a start that is already close.
const FIRST_MULTIPLIER: f64 = 3.0;

pub(super) struct Climber<'a> {
    settings: &'a Advi,
    objective: &'a Objective<'a>,
    epoch: Epoch,
    shared: Block<'a>,
    local: Option<Block<'a>>,
    multiplier: f64,
    /// Whether the last stage moved the guide by more than about its own sds.
    far: bool,
    unread: Vec<Tensor<1>>,
    failures: usize,
    trace: &'a mut Vec<f64>,
}

impl<'a> Climber<'a> {
    pub fn new(
        settings: &'a Advi,
        objective: &'a Objective<'a>,
        epoch: Epoch,
        start: Member,
        trace: &'a mut Vec<f64>,
    ) -> Self {
        let (optimizer, paced) = (&*settings.optimizer, !settings.as_published);
        Self {
            settings,
            objective,
            epoch,
            shared: Block::new(start.shared, optimizer, paced && objective.frame.is_none()),
            local: start.local.map(|local| Block::new(local, optimizer, paced)),
            multiplier: if paced { FIRST_MULTIPLIER } else { 1.0 },
            far: true,
            unread: Vec::new(),
            failures: 0,
            trace,
        }
    }

    /// The best member found, and why the ascent ended.
    pub fn climb(mut self, budget: &mut Budget, rng: &mut Rng) -> Result<(Member, Ending), Error> {
        let least = if self.local.is_some() { FIRST_LOCAL_STEPS } else { 1 };
        let mut epochs = FIRST_STEPS.div_ceil(self.epoch.steps()).max(least);
        // Every survey has the same batches and noise, so that their differences are precise.
        self.epoch.shuffle(rng);
        let (batches, passes, noise) = (self.epoch.clone(), epochs.div_ceil(5), rng.fork());
        let (mut best, mut previous, mut calm_stages) = (self.member(), Vec::new(), 0);
        loop {
            for _ in 0..epochs {
                if let Some(ending) = self.pass(budget, rng)? {
                    self.read_estimates();
                    return Ok((if self.far { self.member() } else { best }, ending));
                }
            }
            let next = if self.settings.as_published { self.member() } else { self.take_average() };
            let moved = self.distance(&std::mem::replace(&mut best, next), &best);
            let estimates = self.objective.survey(&best, &batches, passes, noise.clone())?;
            let change =
                finite_mean(estimates.iter().zip(&previous).map(|(new, old)| new - old)).abs();
            let level = finite_mean(estimates.iter().copied()).abs();
            previous = estimates;

            // A survey's noise tilts it, so it can go on changing when the guide hardly does.
            let is_still = !self.settings.as_published && moved < 0.5 * self.settings.tolerance;
            calm_stages = if !change.is_nan() && (is_still || change < self.threshold(level)) {
                calm_stages + 1
            } else {
                0
            };
            if calm_stages == if self.settings.as_published { 1 } else { 2 } {
                self.read_estimates();
                return Ok((best, Ending::Converged));
            }
            if !self.settings.as_published {
                self.far =
                    change.is_nan() || change > 0.5 * self.objective.target.dimension() as f64;
                epochs = (GROWTH * epochs as f64).ceil() as usize;
                self.multiplier /= GROWTH.sqrt();
            }
        }
    }

    /// The change in an objective of about `level` that counts as none.
    fn threshold(&self, level: f64) -> f64 {
        let (tolerance, dimension) =
            (self.settings.tolerance, self.objective.target.dimension() as f64);
        if self.settings.as_published {
            return tolerance * level.max(1.0);
        }
        // Moving every coordinate by `tolerance` sds costs about this. Large models may move
        // further, since they always have directions along which the objective creeps.
        let cost = tolerance * tolerance * dimension * (dimension / 100.0).clamp(1.0, 250.0);
        cost.max(2.0 * Device::current().epsilon() * level)
    }

    /// One epoch, unless the ascent has to end within it.
    fn pass(&mut self, budget: &mut Budget, rng: &mut Rng) -> Result<Option<Ending>, Error> {
        self.epoch.shuffle(rng);
        let mut local_gradients = Vec::new();
        for step in 0..self.epoch.steps() {
            if budget.is_exhausted() {
                return Ok(Some(Ending::OutOfIterations));
            }
            budget.spend();
            local_gradients.extend(self.step(step, rng)?);
            if self.unread.len() == TRACE_STRIDE {
                self.read_estimates();
            }
            if self.failures >= MOST_FAILURES {
                return Ok(Some(Ending::Stalled));
            }
        }
        // No row is seen twice in an epoch, so its step can wait for the end.
        if let Some(local) = &mut self.local {
            let gradient = Tensor::cat(local_gradients, 1).select(1, indices(&self.epoch.ranks()));
            local.step(gradient.reshape(local.parameters.dims()), None, self.multiplier, self.far);
        }
        Ok(None)
    }

    /// Moves the shared parameters, and returns the gradient of the batch's own, `[2, rows, width]`.
    fn step(&mut self, step: usize, rng: &mut Rng) -> Result<Option<Tensor<3>>, Error> {
        let rows = self.epoch.batch(step);
        let Member { shared, local } = self.objective.restricted(&self.member(), rows);
        let tracked = |parameters: Tensor<1>| parameters.autodiff().require_grad();
        let member = Member { shared: tracked(shared), local: local.map(tracked) };
        let estimate = self.objective.estimate(&member, rows, rng)?;
        if !estimate.is_tracked() || estimate.dims() != [1] {
            return Err(useless_estimator());
        }
        let mut tape = estimate.backward();
        let mut gradient_of =
            |leaf: &Tensor<1>| leaf.grad_remove(&mut tape).ok_or_else(useless_estimator);
        let (shared, local) =
            (gradient_of(&member.shared)?, member.local.as_ref().map(gradient_of).transpose()?);

        let estimate = estimate.without_autodiff();
        let total = local
            .iter()
            .chain([&shared])
            .fold(estimate.clone(), |total, gradient| total + gradient.clone().sum());
        let failed = total.is_finite().bool_not();
        self.unread.push(estimate.mask_fill(failed.clone(), f64::NAN));
        self.shared.step(shared, Some(failed.clone()), self.multiplier, self.far);
        Ok(local.zip(rows).map(|(gradient, rows)| {
            let share = rows.len() as f64 / self.objective.target.rows().unwrap_or(1) as f64;
            let failed = failed.expand(gradient.dims());
            (gradient.mask_fill(failed, 0.0) * share).reshape([2, rows.len(), self.objective.width])
        }))
    }

    fn read_estimates(&mut self) {
        let mut estimates = read(&mut self.unread);
        for estimate in &estimates {
            self.failures = if estimate.is_finite() { 0 } else { self.failures + 1 };
        }
        estimates.retain(|estimate| estimate.is_finite());
        record(&mut estimates, self.trace);
    }

    fn member(&self) -> Member {
        let local = self.local.as_ref().map(|local| local.parameters.clone());
        Member { shared: self.shared.parameters.clone(), local }
    }

    /// The root mean square difference, in sds, of the shared parameters or of the rows' own.
    fn distance(&self, from: &Member, to: &Member) -> f64 {
        let local = self.local.iter().zip(from.local.iter().zip(&to.local));
        let shared = self.shared.distance(&from.shared, &to.shared);
        local.fold(shared, |most, (block, (from, to))| most.max(block.distance(from, to)))
    }

    fn take_average(&mut self) -> Member {
        Member {
            shared: self.shared.take_average(),
            local: self.local.as_mut().map(Block::take_average),
        }
    }
}

/// NaN if nothing is finite.
pub(super) fn finite_mean(values: impl Iterator<Item = f64>) -> f64 {
    let finite: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    finite.iter().sum::<f64>() / finite.len() as f64
}
