//! The stopping rule that needs no exact gradient: ever longer stages of whole epochs, until the
//! objective at their averages stops changing.

use burn::tensor::Tensor;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use vi_math::mean_and_sd;

use super::{
    Driver, Iterates, Objective, Parameters, StoppingRule, Survey, finite_mean, first_epochs,
};
use crate::arrays::to_vec;
use crate::inference::tuning::{MAX_SPEED_UP, STAGE_GROWTH, TRACE_STRIDE};
use crate::inference::{Budget, Ending};
use crate::optimizers::Optimizer;
use crate::{Device, Error};

pub(crate) struct Stages {
    tolerance: f64,
    /// The model's.
    dimension: f64,
    stage: Stage,
}

#[derive(Serialize, Deserialize)]
struct Stage {
    /// Its epochs, and how many of them are done.
    epochs: usize,
    done: usize,
    survey: Survey,
    /// What the last stage ended with, and its survey.
    best: Parameters,
    previous: Vec<f64>,
    /// Stages in a row that changed nothing.
    #[serde(rename = "calm_stages")]
    settled: usize,
}

/// A checkpoint has the fields of both in one map.
#[derive(Serialize)]
struct Saved<'a> {
    #[serde(flatten)]
    iterates: &'a Iterates,
    #[serde(flatten)]
    stage: &'a Stage,
}

impl Stages {
    /// Climbs from `iterates`, or from what a checkpoint has, and returns the best parameters.
    pub fn climb(
        mut driver: Driver,
        optimizer: &dyn Optimizer,
        iterates: &mut Iterates,
        tolerance: f64,
        dimension: usize,
    ) -> Result<(Parameters, Ending), Error> {
        let best = iterates.current();
        let epochs = first_epochs(driver.objective, &best);
        let survey = Survey::new(driver.objective, epochs.div_ceil(5), driver.rng);
        let mut stage = Stage { epochs, done: 0, survey, best, previous: Vec::new(), settled: 0 };
        // The optimisers' own step sizes suit a start that is already close.
        iterates.scale_steps(MAX_SPEED_UP);
        let (part, saved) = driver.budget.stage::<(Iterates, IgnoredAny)>();
        if let Some(((earlier, _), rest)) = saved.zip(driver.budget.load(&part)) {
            (*iterates, (stage, *driver.rng)) = (earlier, rest);
        }
        let mut rule = Self { tolerance, dimension: dimension as f64, stage };
        let mut ending = Ending::Converged;
        while !rule.is_settled() {
            if let Some(why) = driver.epoch(optimizer, iterates, &mut rule)? {
                ending = why;
                break;
            }
            driver.budget.offer(&part, (Saved { iterates, stage: &rule.stage }, &*driver.rng));
        }
        if rule.is_settled() {
            driver.budget.close(&part, (Saved { iterates, stage: &rule.stage }, &*driver.rng));
        }
        iterates.read_values();
        let is_far = iterates.far && !rule.is_settled();
        Ok((if is_far { iterates.current() } else { rule.stage.best }, ending))
    }

    /// Whether the checkpoint is of such an ascent, which must then go on as it began.
    pub fn are_saved(budget: &Budget) -> bool {
        budget.resumes::<(Stage, IgnoredAny)>()
    }

    fn is_settled(&self) -> bool {
        self.stage.settled >= 2
    }

    /// The parameters that a stage ends with, and their survey.
    fn result(
        &self,
        iterates: &mut Iterates,
        objective: &dyn Objective,
    ) -> Result<(Parameters, Vec<f64>), Error> {
        let average = iterates.take_average();
        let steps = (self.stage.epochs * objective.batches()) as f64;
        let gradient = iterates.gradients.take().map(|sum| sum / steps);
        let corrected = gradient.and_then(|gradient| newton_step(&average.shared, gradient));
        let surveyed = |at| self.stage.survey.values(objective, &at).map(|values| (at, values));
        let plain = surveyed(average)?;
        let Some(shared) = corrected else { return Ok(plain) };
        let corrected = surveyed(Parameters { shared, ..plain.0.clone() })?;
        // The step overshoots where many parameters are correlated.
        let gain = finite_mean(corrected.1.iter().zip(&plain.1).map(|(new, old)| new - old));
        Ok(if gain > 0.0 { corrected } else { plain })
    }

    /// The change in an objective of about `level` that counts as none.
    fn threshold(&self, level: f64) -> f64 {
        // Moving every coordinate by `tolerance` sds costs about this. Large models may move
        // further, since they always have directions along which the objective creeps.
        let Self { tolerance, dimension, .. } = self;
        let cost = tolerance * tolerance * dimension * (dimension / 100.0).clamp(1.0, 250.0);
        cost.max(2.0 * Device::current().epsilon() * level)
    }
}

impl StoppingRule<Iterates> for Stages {
    fn has_converged(
        &mut self,
        iterates: &mut Iterates,
        objective: &dyn Objective,
    ) -> Result<bool, Error> {
        self.stage.done += 1;
        if self.stage.done < self.stage.epochs {
            return Ok(false);
        }
        let (next, values) = self.result(iterates, objective)?;
        let changes = values.iter().zip(&self.stage.previous).map(|(new, old)| new - old);
        let change = finite_mean(changes).abs();
        let threshold = self.threshold(finite_mean(values.iter().copied()).abs());
        let stage = &mut self.stage;
        // A survey's noise tilts it, so it can go on changing when the guide hardly does.
        let is_still = distance(iterates, &stage.best, &next) < 0.5 * self.tolerance;
        let is_level = !iterates.shared.is_paced()
            && is_level(iterates.trace(), stage.epochs * objective.batches(), threshold);
        let is_settled = !change.is_nan() && (is_still || change < threshold || is_level);
        stage.settled = if is_settled { stage.settled + 1 } else { 0 };
        (stage.best, stage.previous, stage.done) = (next, values, 0);
        stage.epochs = (STAGE_GROWTH * stage.epochs as f64).ceil() as usize;
        iterates.far = change.is_nan() || change > 0.5 * self.dimension;
        iterates.multiplier /= STAGE_GROWTH.sqrt();
        Ok(self.is_settled())
    }
}

/// Whether the `trace` is the same in both halves of its last `steps`, within `threshold` and beyond
/// doubt. A low-rank guide wanders for ever among parameters that give one Gaussian, so neither its
/// averages nor their surveys need settle.
fn is_level(trace: &[f64], steps: usize, threshold: f64) -> bool {
    let half = (steps / TRACE_STRIDE).min(trace.len()) / 2;
    // Fewer entries say too little of their noise.
    if half < 8 {
        return false;
    }
    let (first, second) = trace[trace.len() - 2 * half..].split_at(half);
    let [(before, first_sd), (after, second_sd)] = [first, second].map(mean_and_sd);
    (after - before).abs() + 2.0 * first_sd.hypot(second_sd) / (half as f64).sqrt() < threshold
}

/// The root mean square difference, in sds, of the shared parameters or of the rows' own.
fn distance(iterates: &Iterates, from: &Parameters, to: &Parameters) -> f64 {
    let local = iterates.local.iter().zip(from.local.iter().zip(&to.local));
    let shared = iterates.shared.distance(&from.shared, &to.shared);
    // What is learnt has no sd to measure its moves by.
    let shared = if iterates.learnt.is_some() { f64::INFINITY } else { shared };
    local.fold(shared, |most, (block, (from, to))| most.max(block.distance(from, to)))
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
