//! What a fit may spend, who is watching it, and where it saves its state.

use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;
use vi_stats::internal::Observer;
use vi_stats::{Checkpoint, Progress, Team};

use super::outcome::Ending;

/// The caller's hold on a running fit. It never changes the course of one that it lets finish.
#[derive(Clone, Debug, Default)]
pub(super) struct Oversight {
    pub observer: Observer,
    pub checkpoint: Checkpoint,
}

/// The optimisation steps of a fit, counted across its stages, and its clock.
#[derive(Debug)]
pub(super) struct Budget {
    pub iterations: usize,
    pub limit: usize,
    pub clock: Instant,
    /// The chains' transitions, which are reported as steps but have a limit of their own.
    transitions: usize,
    stages: usize,
    interrupted: bool,
    oversight: Oversight,
    team: Team,
}

impl Budget {
    pub fn new(limit: usize, oversight: &Oversight, team: &Team) -> Self {
        let (clock, oversight) = (Instant::now(), oversight.clone());
        Self {
            iterations: 0,
            limit,
            clock,
            transitions: 0,
            stages: 0,
            interrupted: false,
            oversight,
            team: team.clone(),
        }
    }

    /// Counts a step. `elbo` is the latest estimate, if there is one.
    pub fn spend(&mut self, elbo: Option<f64>) {
        self.iterations += 1;
        self.report(elbo);
    }

    pub fn count_transition(&mut self) {
        self.transitions += 1;
        self.report(None);
    }

    fn report(&mut self, elbo: Option<f64>) {
        let (steps, elbo) = (self.iterations + self.transitions, elbo.unwrap_or(f64::NAN));
        let progress = || Progress::new(0, steps, elbo, self.clock.elapsed().as_secs_f64());
        self.interrupted |= self.team.stops(self.oversight.observer.stops_at(progress));
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupted
    }

    pub fn is_exhausted(&self) -> bool {
        self.interrupted || self.iterations >= self.limit
    }

    /// Why a search that has not converged ended.
    pub fn ending(&self) -> Ending {
        if self.interrupted { Ending::Interrupted } else { Ending::OutOfIterations }
    }

    /// Begins a loop that saves its state, and returns what an earlier run saved of it. Stages are
    /// known by their order, so one must not hold another.
    pub fn stage<T: DeserializeOwned>(&mut self) -> (Checkpoint, Option<T>) {
        self.stages += 1;
        let stage = self.oversight.checkpoint.part(self.stages);
        let saved = stage.load().map(|(iterations, transitions, state)| {
            (self.iterations, self.transitions) = (iterations, transitions);
            state
        });
        (stage, saved)
    }

    /// Runs `work` with nothing saved, so that the later stages keep their numbers whatever it does.
    pub fn unsaved<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let kept = (std::mem::take(&mut self.oversight.checkpoint), self.stages);
        let result = work(self);
        (self.oversight.checkpoint, self.stages) = kept;
        result
    }

    /// Offers a state from which the stage can go on. One that an interruption has altered is not
    /// on the path of an unbroken run, and is dropped.
    pub fn offer(&self, stage: &Checkpoint, state: impl Serialize) {
        if !self.interrupted {
            stage.offer(|| (self.iterations, self.transitions, state));
        }
    }

    /// The same for the stage's last state.
    pub fn close(&self, stage: &Checkpoint, state: impl Serialize) {
        if !self.interrupted {
            stage.close(|| (self.iterations, self.transitions, state));
        }
    }
}
