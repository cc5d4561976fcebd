//! Steps in stages of whole epochs, until the objective at their averages stops changing.

use std::ops::ControlFlow;

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};
use vi_stats::{Rng, mean_and_sd};

use super::block::Block;
use super::objective::{Member, Objective, read};
use crate::arrays::stored::Stored;
use crate::arrays::{indices, stored, to_vec};
use crate::inference::Budget;
use crate::inference::advi::Advi;
use crate::inference::advi::ascent::{MOST_FAILURES, TRACE_STRIDE, record, useless_estimator};
use crate::inference::outcome::Ending;
use crate::model::Portion;
use crate::{Device, Error};

/// The first stage has at least this many steps, and this many for the rows' own parameters.
const FIRST_STEPS: usize = 100;
const FIRST_LOCAL_STEPS: usize = 25;
/// Each stage is this much longer than the last, and its steps shorter by the root of it.
const GROWTH: f64 = 1.5;
/// The optimisers' own step sizes suit a start that is already close.
const FIRST_MULTIPLIER: f64 = 3.0;
/// The trace's entries, in each half of a stage, from which their noise can be judged.
const FEWEST_ENTRIES: usize = 8;
/// With this many steps in an epoch, a survey can tell whether a [`newton_step`] helped.
const LONG_EPOCH: usize = 100;

pub(super) struct Climber<'a> {
    settings: &'a Advi,
    objective: &'a Objective<'a>,
    state: State,
}

/// All that an ascent needs to go on from the end of an epoch.
#[derive(Serialize, Deserialize)]
struct State {
    shared: Block,
    local: Option<Block>,
    multiplier: f64,
    /// Whether the last stage moved the guide by more than about its own sds.
    far: bool,
    #[serde(with = "stored")]
    unread: Vec<Tensor<1>>,
    failures: usize,
    trace: Vec<f64>,
    /// The epochs of this stage, and how many of them are done.
    epochs: usize,
    done: usize,
    /// Every survey has the same batches, passes and noise, so that their differences are precise.
    survey: (Rng, usize, Rng),
    /// What the last stage ended with, and its survey.
    best: Member,
    previous: Vec<f64>,
    calm_stages: usize,
    /// The sum of this stage's gradients, if its average is to be corrected.
    #[serde(default, with = "stored")]
    gradients: Option<Tensor<1>>,
}

impl<'a> Climber<'a> {
    /// `trace` is that of any earlier ascent.
    pub fn new(
        settings: &'a Advi,
        objective: &'a Objective<'a>,
        start: Member,
        trace: Vec<f64>,
        rng: &mut Rng,
    ) -> Self {
        let paced = !settings.as_published;
        let least = if start.local.is_some() { FIRST_LOCAL_STEPS } else { 1 };
        let epochs = FIRST_STEPS.div_ceil(objective.epoch.steps()).max(least);
        let state = State {
            survey: (objective.shuffle(rng), epochs.div_ceil(5), rng.fork()),
            shared: Block::new(start.shared.clone(), paced && objective.frame.is_none()),
            local: start.local.clone().map(|local| Block::new(local, paced)),
            multiplier: if paced { FIRST_MULTIPLIER } else { 1.0 },
            far: true,
            unread: Vec::new(),
            failures: 0,
            trace,
            epochs,
            done: 0,
            best: start,
            previous: Vec::new(),
            calm_stages: 0,
            gradients: None,
        };
        Self { settings, objective, state }
    }

    /// The best member found, why the ascent ended, and the trace.
    pub fn climb(
        mut self,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<(Member, Ending, Vec<f64>), Error> {
        let (stage, saved) = budget.stage();
        if let Some(saved) = saved {
            (self.state, *rng) = saved;
        }
        while self.state.calm_stages < if self.settings.as_published { 1 } else { 2 } {
            if let Some(ending) = self.pass(budget, rng)? {
                self.read_estimates();
                let best = if self.state.far { self.member() } else { self.state.best };
                return Ok((best, ending, self.state.trace));
            }
            self.state.done += 1;
            if self.state.done == self.state.epochs {
                self.end_stage()?;
            }
            budget.offer(&stage, (&self.state, &*rng));
        }
        budget.close(&stage, (&self.state, &*rng));
        self.read_estimates();
        Ok((self.state.best, Ending::Converged, self.state.trace))
    }

    /// Surveys the stage's result, and plans the next stage.
    fn end_stage(&mut self) -> Result<(), Error> {
        let Advi { as_published, tolerance, .. } = *self.settings;
        let (next, estimates) = self.stage_result()?;
        let moved = self.distance(&self.state.best, &next);
        let changes = estimates.iter().zip(&self.state.previous).map(|(new, old)| new - old);
        let change = finite_mean(changes).abs();
        let threshold = self.threshold(finite_mean(estimates.iter().copied()).abs());

        // A survey's noise tilts it, so it can go on changing when the guide hardly does.
        let is_still = !as_published && moved < 0.5 * tolerance;
        let is_calm =
            !change.is_nan() && (is_still || change < threshold || self.is_level(threshold));
        let state = &mut self.state;
        state.calm_stages = if is_calm { state.calm_stages + 1 } else { 0 };
        (state.best, state.previous, state.done) = (next, estimates, 0);
        if !as_published {
            state.far = change.is_nan() || change > 0.5 * self.objective.target.dimension() as f64;
            state.epochs = (GROWTH * state.epochs as f64).ceil() as usize;
            state.multiplier /= GROWTH.sqrt();
        }
        Ok(())
    }

    /// The member that a stage ends with, and its survey.
    fn stage_result(&mut self) -> Result<(Member, Vec<f64>), Error> {
        let average = if self.settings.as_published { self.member() } else { self.take_average() };
        let steps = (self.state.epochs * self.objective.epoch.steps()) as f64;
        let gradient = self.state.gradients.take().map(|sum| sum / steps);
        let corrected = gradient.and_then(|gradient| newton_step(&average.shared, gradient));
        let (batches, passes, noise) = &self.state.survey;
        let surveyed = |member: Member| {
            let estimates = self.objective.survey(&member, batches, *passes, noise.clone());
            estimates.map(|estimates| (member, estimates))
        };
        let plain = surveyed(average)?;
        let Some(shared) = corrected else { return Ok(plain) };
        let corrected = surveyed(Member { shared, local: plain.0.local.clone() })?;
        // The step overshoots where many parameters are correlated.
        let gain = finite_mean(corrected.1.iter().zip(&plain.1).map(|(new, old)| new - old));
        Ok(if gain > 0.0 { corrected } else { plain })
    }

    /// Whether the objective at the iterates is the same in both halves of a long stage, within
    /// `threshold` and beyond doubt. A low-rank guide wanders for ever among parameters that give
    /// one Gaussian, so neither its averages nor their surveys need settle.
    fn is_level(&self, threshold: f64) -> bool {
        let State { trace, epochs, .. } = &self.state;
        let half = (epochs * self.objective.epoch.steps() / TRACE_STRIDE).min(trace.len()) / 2;
        if self.objective.frame.is_none() || half < FEWEST_ENTRIES {
            return false;
        }
        let (first, second) = trace[trace.len() - 2 * half..].split_at(half);
        let [(before, first_sd), (after, second_sd)] = [first, second].map(mean_and_sd);
        (after - before).abs() + 2.0 * first_sd.hypot(second_sd) / (half as f64).sqrt() < threshold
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
        let (objective, shuffle) = (self.objective, self.objective.shuffle(rng));
        let (mut local_gradients, mut visited) = (Vec::new(), Vec::new());
        let flow = objective.target.minibatches(objective.epoch, &shuffle, |batch| {
            if budget.is_exhausted() {
                return Ok(ControlFlow::Break(budget.ending()));
            }
            budget.spend(self.state.trace.last().copied());
            if let Some(gradient) = self.step(batch, rng)? {
                local_gradients.push(gradient);
                visited.extend_from_slice(batch.rows.unwrap_or_default());
            }
            if self.state.unread.len() == TRACE_STRIDE {
                self.read_estimates();
            }
            Ok(match self.state.failures {
                MOST_FAILURES.. => ControlFlow::Break(Ending::Stalled),
                _ => ControlFlow::Continue(()),
            })
        })?;
        if let ControlFlow::Break(ending) = flow {
            return Ok(Some(ending));
        }
        // No row is seen twice in an epoch, so its step can wait for the end.
        if let Some(local) = &mut self.state.local {
            let mut places = vec![0; visited.len()];
            visited.into_iter().enumerate().for_each(|(place, row)| places[row] = place);
            let gradient = Tensor::cat(local_gradients, 1).select(1, indices(&places));
            let gradient = gradient.reshape(local.parameters.dims());
            local.step(
                &*self.settings.optimizer,
                gradient,
                None,
                self.state.multiplier,
                self.state.far,
            );
        }
        Ok(None)
    }

    /// Moves the shared parameters, and returns the gradient of the batch's own, `[2, rows, width]`.
    fn step(&mut self, batch: Portion, rng: &mut Rng) -> Result<Option<Tensor<3>>, Error> {
        let rows = batch.rows;
        let Member { shared, local } = self.objective.restricted(&self.member(), rows);
        let tracked = |parameters: Tensor<1>| parameters.autodiff().require_grad();
        let member = Member { shared: tracked(shared), local: local.map(tracked) };
        let estimate = self.objective.estimate(&member, batch, rng)?;
        if !estimate.is_tracked() || estimate.dims() != [1] {
            return Err(useless_estimator());
        }
        let mut tape = estimate.backward();
        let mut gradient_of =
            |leaf: &Tensor<1>| leaf.grad_remove(&mut tape).ok_or_else(useless_estimator);
        let (shared, local) =
            (gradient_of(&member.shared)?, member.local.as_ref().map(gradient_of).transpose()?);

        let (estimate, shared) = self.pooled(estimate.without_autodiff(), shared)?;
        let total = local
            .iter()
            .chain([&shared])
            .fold(estimate.clone(), |total, gradient| total + gradient.clone().sum());
        let failed = total.is_finite().bool_not();
        self.state.unread.push(estimate.mask_fill(failed.clone(), f64::NAN));
        if self.objective.epoch.steps() >= LONG_EPOCH && self.state.shared.is_paced() {
            let earlier = self.state.gradients.take();
            self.state.gradients = Some(earlier.into_iter().fold(shared.clone(), Tensor::add));
        }
        let State { multiplier, far, .. } = self.state;
        let optimizer = &*self.settings.optimizer;
        self.state.shared.step(optimizer, shared, Some(failed.clone()), multiplier, far);
        Ok(local.zip(rows).map(|(gradient, rows)| {
            let share = rows.len() as f64 / self.objective.target.rows().unwrap_or(1) as f64;
            let failed = failed.expand(gradient.dims());
            (gradient.mask_fill(failed, 0.0) * share).reshape([2, rows.len(), self.objective.width])
        }))
    }

    /// An estimate and its gradient, averaged over the ranks in one message.
    fn pooled(
        &self,
        estimate: Tensor<1>,
        gradient: Tensor<1>,
    ) -> Result<(Tensor<1>, Tensor<1>), Error> {
        if self.objective.target.team().ranks() == 1 {
            return Ok((estimate, gradient));
        }
        let mut both = to_vec(&Tensor::cat(vec![gradient, estimate], 0));
        self.objective.pool(&mut both)?;
        let estimate = both.split_off(both.len() - 1);
        Ok((Stored::upload(estimate), Stored::upload(both)))
    }

    fn read_estimates(&mut self) {
        let mut estimates = read(&mut self.state.unread);
        for estimate in &estimates {
            self.state.failures = if estimate.is_finite() { 0 } else { self.state.failures + 1 };
        }
        estimates.retain(|estimate| estimate.is_finite());
        record(&mut estimates, &mut self.state.trace);
    }

    fn member(&self) -> Member {
        let local = self.state.local.as_ref().map(|local| local.parameters.clone());
        Member { shared: self.state.shared.parameters.clone(), local }
    }

    /// The root mean square difference, in sds, of the shared parameters or of the rows' own.
    fn distance(&self, from: &Member, to: &Member) -> f64 {
        let local = self.state.local.iter().zip(from.local.iter().zip(&to.local));
        let shared = self.state.shared.distance(&from.shared, &to.shared);
        local.fold(shared, |most, (block, (from, to))| most.max(block.distance(from, to)))
    }

    fn take_average(&mut self) -> Member {
        Member {
            shared: self.state.shared.take_average(),
            local: self.state.local.as_mut().map(Block::take_average),
        }
    }
}

/// A mean-field guide's `average` over whole epochs, moved by the mean `gradient` of its iterates.
/// None if that is over an sd or so, where the objective need not be quadratic.
///
/// The batches' noise cancels over an epoch, so this is the exact gradient at the average, which
/// is off because the iterates do not end where they began. Only many epochs would dilute that.
fn newton_step(average: &Tensor<1>, gradient: Tensor<1>) -> Option<Tensor<1>> {
    let means = average.dims()[0] / 2;
    let sds = average.clone().narrow(0, means, means).exp();
    let in_sds = gradient.narrow(0, 0, means) * sds.clone();
    let is_short = to_vec(&in_sds.clone().square().mean())[0] < 1.0;
    is_short.then(|| average.clone() + Tensor::cat(vec![in_sds * sds.clone(), sds.zeros_like()], 0))
}

/// NaN if nothing is finite.
pub(super) fn finite_mean(values: impl Iterator<Item = f64>) -> f64 {
    let finite: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    finite.iter().sum::<f64>() / finite.len() as f64
}
