//! The one loop of stochastic gradient ascent.

use burn::tensor::Tensor;
use vi_stats::Rng;

use super::approximation::Approximation;
use super::stopping::Stopping;
use super::{Advi, GRADIENT_DRAWS};
use crate::arrays::to_vec;
use crate::estimators::Step;
use crate::inference::Budget;
use crate::inference::outcome::Ending;
use crate::{Batch, Error};

/// Steps that are averaged into one entry of the trace.
pub(super) const TRACE_STRIDE: usize = 50;
/// Failed steps in a row after which the ascent gives up.
pub(super) const MOST_FAILURES: usize = 100;

/// The guide's parameters at the end of the ascent, and why it ended.
pub(super) fn climb(
    settings: &Advi,
    approximation: &Approximation,
    stopping: &mut dyn Stopping,
    budget: &mut Budget,
    trace: &mut Vec<f64>,
    rng: &mut Rng,
) -> Result<(Tensor<1>, Ending), Error> {
    let mut parameters = approximation.initial();
    let mut last_finite = parameters.clone();
    let (mut memory, mut estimates) = (Vec::new(), Vec::new());
    let (mut steps, mut failures) = (0, 0);
    let ending = loop {
        if budget.is_exhausted() {
            break budget.ending();
        }
        budget.spend(trace.last().copied());
        let Some((estimate, gradient)) = estimate(settings, approximation, &parameters, rng)?
        else {
            // Draw again, from the last parameters that worked.
            parameters = last_finite.clone();
            failures += 1;
            if failures == MOST_FAILURES {
                break Ending::Stalled;
            }
            continue;
        };
        let change = settings.optimizer.step(&mut memory, steps, &parameters, gradient.clone());
        last_finite = parameters.clone();
        parameters = parameters + change * stopping.step_multiplier();
        (steps, failures) = (steps + 1, 0);
        estimates.push(estimate);
        if estimates.len() == TRACE_STRIDE {
            record(&mut estimates, trace);
        }
        if stopping.has_converged(&parameters, gradient)? {
            break Ending::Converged;
        }
    };
    record(&mut estimates, trace);
    Ok((stopping.result(parameters), ending))
}

/// The objective and its gradient from fresh draws, unless either is not finite.
fn estimate(
    settings: &Advi,
    approximation: &Approximation,
    parameters: &Tensor<1>,
    rng: &mut Rng,
) -> Result<Option<(f64, Tensor<1>)>, Error> {
    let parameters = parameters.clone().autodiff().require_grad();
    let objective = settings.estimator.objective(&Step {
        guide: approximation.guide,
        dimension: approximation.dimension(),
        parameters: parameters.clone(),
        noise: approximation.noise(settings.gradient_draws.unwrap_or(GRADIENT_DRAWS), rng),
        target: &|points| approximation.log_joint(points),
    })?;
    let gradient =
        objective.is_tracked().then(|| parameters.grad_remove(&mut objective.backward()));
    let (Some(gradient), &[value]) = (gradient.flatten(), to_vec(&objective).as_slice()) else {
        return Err(useless_estimator());
    };
    // Squares, because that is what the optimisers keep.
    let finite =
        Batch::verbatim(gradient.clone()).values().iter().all(|slope| (slope * slope).is_finite());
    Ok((finite && value.is_finite()).then_some((value, gradient)))
}

pub(super) fn useless_estimator() -> Error {
    Error::argument("estimator", "must give one number that depends on the guide's parameters")
}

/// Moves the mean of `estimates` to the trace.
pub(super) fn record(estimates: &mut Vec<f64>, trace: &mut Vec<f64>) {
    if !estimates.is_empty() {
        trace.push(estimates.iter().sum::<f64>() / estimates.len() as f64);
        estimates.clear();
    }
}
