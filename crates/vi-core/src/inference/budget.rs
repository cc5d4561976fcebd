//! What a fit may spend, who is watching it, and where it saves its state.

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use vi_runtime::internal::Observer;
use vi_runtime::{Checkpoint, Progress, Rng, Team};
use vi_stats::internal::Learnt;

use super::earlier::Earlier;
use super::tuning::{DRAWS, MAX_ITERATIONS};
use super::{Ending, Target};
use crate::error::require_positive;
use crate::{Error, LogJoint};

/// What every method lets its caller set.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub max_iterations: Option<usize>,
    pub draws: Option<usize>,
    pub effort: Option<f64>,
    pub seed: u64,
    pub earlier: Option<Arc<Earlier>>,
    /// These two never change the course of a fit that they let finish.
    pub observer: Observer,
    pub checkpoint: Checkpoint,
}

impl Settings {
    pub fn draws(&self) -> usize {
        self.draws.unwrap_or(DRAWS)
    }

    /// `target`, with a Gaussian to start from if there is an earlier fit.
    pub fn warmed<'a>(&self, mut target: Target<'a>) -> Result<Target<'a>, Error> {
        if let Some(earlier) = &self.earlier {
            let gaussian = earlier.gaussian(&target)?;
            let (value, gradient) = target.values_and_gradients(&gaussian.shift)?;
            target.warm = value.iter().chain(&gradient).all(|x| x.is_finite()).then_some(gaussian);
        }
        Ok(target)
    }

    /// `layout` at its starts, which are the earlier fit's if there is one.
    pub fn first_learnt(&self, layout: Vec<Learnt>) -> Vec<Learnt> {
        self.earlier.iter().fold(layout, |layout, earlier| earlier.learnt(layout))
    }

    /// Whether the checkpoint holds stages that are not [within](Budget::within) any part.
    pub fn resumes_plain_stages(&self) -> bool {
        /// More than any fit has had before its first long one.
        const STAGES: usize = 64;
        (1..=STAGES).any(|stage| self.checkpoint.part(stage).load::<IgnoredAny>().is_some())
    }

    /// Starts the clock of a fit, which the ranks of `model` share.
    pub fn begin(&self, model: Option<&LogJoint>) -> Result<(Budget, Rng), Error> {
        require_positive("draws", self.draws() as f64)?;
        require_positive("effort", self.effort.unwrap_or(1.0))?;
        let budget = Budget {
            doing: ("", None),
            iterations: 0,
            limit: self.max_iterations.unwrap_or(MAX_ITERATIONS),
            clock: Instant::now(),
            transitions: 0,
            stages: 0,
            interrupted: false,
            settings: self.clone(),
            team: model.map(LogJoint::team).cloned().unwrap_or_default(),
        };
        Ok((budget, Rng::new(self.seed)))
    }
}

/// The optimisation steps of a fit, counted across its stages, and its clock.
#[derive(Debug)]
pub(crate) struct Budget {
    pub iterations: usize,
    pub limit: usize,
    pub clock: Instant,
    /// The chains' transitions, which are reported as steps but have a limit of their own.
    transitions: usize,
    stages: usize,
    /// What the fit is doing, and the seconds that it expects that to take yet.
    doing: (&'static str, Option<f64>),
    interrupted: bool,
    settings: Settings,
    team: Team,
}

impl Budget {
    /// Counts a step. `elbo` is the latest estimate, if there is one.
    pub fn spend(&mut self, elbo: Option<f64>) {
        self.iterations += 1;
        self.report(elbo);
    }

    /// Says, in the reports from now on, what the fit is doing and how many seconds it has left.
    pub fn announce(&mut self, activity: &'static str, remaining: Option<f64>) {
        self.doing = (activity, remaining);
    }

    /// Says how many seconds that has left.
    pub fn expect(&mut self, remaining: f64) {
        self.doing.1 = Some(remaining);
    }

    /// Gives every rank what `work` makes on the first, where it runs alone and saves nothing.
    pub fn on_first_rank<T: Serialize + DeserializeOwned>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let team = std::mem::take(&mut self.team);
        let made = (team.rank() == 0).then(|| self.unsaved(work)).transpose();
        self.team = team;
        let sent = made?.map(|made| (made, self.iterations, self.interrupted));
        let made;
        (made, self.iterations, self.interrupted) =
            self.team.gather(sent)?.swap_remove(0).expect("the first rank has made it");
        Ok(made)
    }

    /// Reports without counting a step, and says whether the caller has stopped the fit.
    pub fn is_stopped_now(&mut self) -> bool {
        self.report(None);
        self.interrupted
    }

    pub fn earlier(&self) -> Option<Arc<Earlier>> {
        self.settings.earlier.clone()
    }

    /// What the limits on the chains' work are multiplied by.
    pub fn effort(&self) -> f64 {
        self.settings.effort.unwrap_or(1.0)
    }

    pub fn seconds(&self) -> f64 {
        self.clock.elapsed().as_secs_f64()
    }

    pub fn count_transition(&mut self) {
        self.transitions += 1;
        self.report(None);
    }

    fn report(&mut self, elbo: Option<f64>) {
        let (steps, elbo) = (self.iterations + self.transitions, elbo.unwrap_or(f64::NAN));
        let progress =
            || Progress::new(0, steps, elbo, self.seconds()).doing(self.doing.0, self.doing.1);
        self.interrupted |= self.team.stops(self.settings.observer.stops_at(progress));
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
        let stage = self.settings.checkpoint.part(self.stages);
        let saved = self.load(&stage);
        (stage, saved)
    }

    /// Passes over stages that are not needed, so that the later ones keep their numbers.
    pub fn skip_stages(&mut self, count: usize) {
        self.stages += count;
    }

    /// What an earlier run saved of a stage, or the fields of it that a `T` has.
    pub fn load<T: DeserializeOwned>(&mut self, stage: &Checkpoint) -> Option<T> {
        let state;
        (self.iterations, self.transitions, state) = stage.load()?;
        Some(state)
    }

    /// Whether an earlier run saved a `T` for one of its first two stages.
    pub fn resumes<T: DeserializeOwned>(&self) -> bool {
        (1..=2)
            .any(|stage| self.settings.checkpoint.part(stage).load::<(usize, usize, T)>().is_some())
    }

    /// Runs `work` with nothing saved, so that the later stages keep their numbers whatever it does.
    pub fn unsaved<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.saving_to(Checkpoint::default(), work)
    }

    /// The same with its stages saved in a `part` of their own.
    pub fn within<T>(&mut self, part: &str, work: impl FnOnce(&mut Self) -> T) -> T {
        self.saving_to(self.settings.checkpoint.part(part), work)
    }

    fn saving_to<T>(&mut self, checkpoint: Checkpoint, work: impl FnOnce(&mut Self) -> T) -> T {
        let kept = (std::mem::replace(&mut self.settings.checkpoint, checkpoint), self.stages);
        let result = work(self);
        (self.settings.checkpoint, self.stages) = kept;
        result
    }

    /// Offers a state from which the stage can go on. One that an interruption has altered is not
    /// on the path of an unbroken run, and is dropped.
    pub fn offer(&self, stage: &Checkpoint, state: impl Serialize) {
        self.offer_lazily(stage, || state);
    }

    /// The same for a state that takes time to gather.
    pub fn offer_lazily<T: Serialize>(&self, stage: &Checkpoint, state: impl FnOnce() -> T) {
        if !self.interrupted {
            stage.offer(|| (self.iterations, self.transitions, state()));
        }
    }

    /// The same for the stage's last state.
    pub fn close(&self, stage: &Checkpoint, state: impl Serialize) {
        if !self.interrupted {
            stage.close(|| (self.iterations, self.transitions, state));
        }
    }
}
