//! The loop of every ascent.

use std::ops::ControlFlow;

use vi_runtime::Rng;

use super::{Minibatch, Objective, next_shuffle};
use crate::Error;
use crate::inference::{Budget, Ending};

/// When an ascent ends. A closure of the state is one.
///
/// The state of a stochastic ascent is its [`Iterates`](crate::ascent::Iterates), through which a
/// rule can also average, and shorten the steps.
pub trait StoppingRule<State> {
    /// Called after each epoch, which is each step unless the objective is subsampled.
    fn has_converged(
        &mut self,
        state: &mut State,
        objective: &dyn Objective,
    ) -> Result<bool, Error>;
}

impl<State, F: FnMut(&mut State) -> bool> StoppingRule<State> for F {
    fn has_converged(&mut self, state: &mut State, _: &dyn Objective) -> Result<bool, Error> {
        Ok(self(state))
    }
}

/// Why there is no way on, if there is none.
pub(crate) type Stop = Result<Option<Ending>, Error>;

/// How an ascent moves: by an optimiser's steps, or by L-BFGS.
pub(crate) trait StepRule {
    type State;

    /// Evaluates the objective once.
    fn step(&self, state: &mut Self::State, driver: &mut Driver, batch: Minibatch) -> Stop;

    fn end_epoch(&self, _: &mut Self::State) {}
}

pub(crate) struct Driver<'a> {
    pub objective: &'a dyn Objective,
    pub budget: &'a mut Budget,
    pub rng: &'a mut Rng,
}

impl Driver<'_> {
    pub fn run<R: StepRule + ?Sized>(
        &mut self,
        steps: &R,
        state: &mut R::State,
        stopping: &mut impl StoppingRule<R::State>,
    ) -> Result<Ending, Error> {
        loop {
            if let Some(ending) = self.epoch(steps, state, stopping)? {
                return Ok(ending);
            }
        }
    }

    /// One epoch of [`run`](Self::run), after which the state can be saved if it has not ended.
    pub fn epoch<R: StepRule + ?Sized>(
        &mut self,
        steps: &R,
        state: &mut R::State,
        stopping: &mut impl StoppingRule<R::State>,
    ) -> Stop {
        let (objective, mut ending) = (self.objective, None);
        let _ = objective.epoch(&next_shuffle(objective, self.rng), &mut |batch| {
            ending = match self.budget.is_exhausted() {
                true => Some(self.budget.ending()),
                false => steps.step(state, self, batch)?,
            };
            Ok(ending.map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(())))
        })?;
        if ending.is_some() {
            return Ok(ending);
        }
        steps.end_epoch(state);
        Ok(stopping.has_converged(state, objective)?.then_some(Ending::Converged))
    }
}
