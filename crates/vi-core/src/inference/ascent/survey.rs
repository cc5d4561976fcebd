//! Estimates of an objective that differ only by the parameters, and the paper's rule for stopping.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use vi_runtime::Rng;

use super::{Iterates, Objective, Parameters, StoppingRule, next_shuffle, read_all};
use crate::Error;
use crate::inference::tuning::{FIRST_WINDOW, MIN_WINDOW, TRACE_STRIDE};

/// An order of the rows, a number of passes over them, and noise. All are the same each time, so
/// that differences are precise.
#[derive(Serialize, Deserialize)]
pub(crate) struct Survey(Rng, usize, Rng);

impl Survey {
    pub fn new(objective: &dyn Objective, passes: usize, rng: &mut Rng) -> Self {
        Self(next_shuffle(objective, rng), passes, rng.fork())
    }

    /// The estimate from each batch.
    pub fn values(&self, objective: &dyn Objective, at: &Parameters) -> Result<Vec<f64>, Error> {
        let Self(shuffle, passes, noise) = self;
        let (mut values, mut waiting, mut rng) = (Vec::new(), Vec::new(), noise.clone());
        for _ in 0..*passes {
            let _ = objective.epoch(shuffle, &mut |batch| {
                if waiting.len() == TRACE_STRIDE {
                    values.extend(read_all(&mut waiting));
                }
                waiting.push(objective.value(at, batch, &mut rng)?);
                Ok(ControlFlow::Continue(()))
            })?;
        }
        values.extend(read_all(&mut waiting));
        objective.pool(&mut values).map(|()| values)
    }
}

/// NaN if nothing is finite.
pub(crate) fn finite_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let finite: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
    finite.iter().sum::<f64>() / finite.len() as f64
}

/// The epochs before a stopping rule first looks.
pub(crate) fn first_epochs(objective: &dyn Objective, start: &Parameters) -> usize {
    let least = if start.local.is_some() { MIN_WINDOW } else { 1 };
    FIRST_WINDOW.div_ceil(objective.batches()).max(least)
}

/// The paper's rule: go on while the change in the ELBO is above a threshold.
///
/// The paper does not say how the change is measured. Here it is relative to the ELBO's size, or to
/// 1 if that is smaller: otherwise an ELBO near zero would never stop.
pub(crate) struct ElboChange<'a> {
    pub elbo: &'a dyn Fn(&Parameters) -> Result<f64, Error>,
    pub threshold: f64,
    /// The epochs between looks, and those so far.
    pub interval: usize,
    pub epochs: usize,
    pub previous: f64,
}

impl StoppingRule<Iterates> for ElboChange<'_> {
    fn has_converged(&mut self, iterates: &mut Iterates, _: &dyn Objective) -> Result<bool, Error> {
        self.epochs += usize::from(iterates.gradient().is_some());
        if iterates.gradient().is_none() || !self.epochs.is_multiple_of(self.interval) {
            return Ok(false);
        }
        let elbo = (self.elbo)(&iterates.current())?;
        let change = (elbo - std::mem::replace(&mut self.previous, elbo)).abs();
        Ok(change < self.threshold * elbo.abs().max(1.0))
    }
}
