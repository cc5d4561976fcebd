//! What the drivers share: settings, restarts, progress and the verdict.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rayon::prelude::*;
use vi_runtime::internal::Observer;
use vi_runtime::{Checkpoint, InputError, Progress, Rng, Team};
use vi_stats::{Fit, Verdict};

use crate::error::require_some;
use crate::{Approximation, Error, Fitted, fitted};

const UNCHECKED: &str = "this approximation was not checked against the exact posterior; its \
    intervals are often too narrow";

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub seed: u64,
    pub restarts: usize,
    pub max_iterations: usize,
    pub tolerance: Option<f64>,
    pub draws: Option<usize>,
    pub observer: Observer,
    pub checkpoint: Checkpoint,
}

/// The builder methods of a driver that has a field `settings`.
macro_rules! settings {
    () => {
        /// Sets the seed, 0 by default. One seed gives one result on any number of threads.
        pub fn seed(mut self, seed: u64) -> Self {
            self.settings.seed = seed;
            self
        }

        /// Fits from this many starts side by side, and keeps the one with the highest ELBO. The
        /// starts of a smaller number are among those of a larger one. The default is 1.
        pub fn restarts(mut self, restarts: usize) -> Self {
            self.settings.restarts = restarts;
            self
        }

        /// Stops each start after this many iterations, with the verdict `not-converged`.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.settings.max_iterations = iterations;
            self
        }

        /// Sets the gain in the ELBO that is too small to go on for. The default is the model's.
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.settings.tolerance = Some(tolerance);
            self
        }

        /// Sets the number of draws in the fit: by default 4,000, and fewer for large models.
        /// Summaries are exact whatever the number.
        pub fn draws(mut self, draws: usize) -> Self {
            self.settings.draws = Some(draws);
            self
        }

        /// Calls `callback` after each iteration. If it breaks, the fit ends with what it has.
        pub fn on_progress(
            mut self,
            callback: impl Fn(&$crate::Progress) -> std::ops::ControlFlow<()> + Send + Sync + 'static,
        ) -> Self {
            self.settings.observer = vi_runtime::internal::Observer::new(callback);
            self
        }

        /// Saves each start's state in a part of `checkpoint`, and goes on from what is there.
        #[doc(hidden)]
        pub fn checkpoint(mut self, checkpoint: vi_runtime::Checkpoint) -> Self {
            self.settings.checkpoint = checkpoint;
            self
        }
    };
}
pub(super) use settings;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ending {
    Converged,
    OutOfIterations,
    Interrupted,
    /// By this much, which exact arithmetic rules out.
    Fell(f64),
}

/// Where one start ended.
pub(super) struct Run<S> {
    pub state: S,
    /// Its last entry is the ELBO of `state`.
    pub trace: Vec<f64>,
    pub iterations: usize,
    pub ending: Ending,
}

impl<S> Run<S> {
    fn elbo(&self) -> f64 {
        self.trace.last().copied().unwrap_or(f64::NEG_INFINITY)
    }
}

/// One start's line to the caller, and to its own part of the checkpoint.
pub(super) struct Reporter<'a> {
    pub checkpoint: Checkpoint,
    pub team: &'a Team,
    pub restart: usize,
    began: Instant,
    observer: &'a Observer,
    interrupted: &'a AtomicBool,
}

impl Reporter<'_> {
    /// Whether the caller has asked any start to stop. `elbo` runs only if there is a caller.
    pub fn stops_at(&self, iteration: usize, elbo: impl FnOnce() -> f64) -> bool {
        let seconds = self.began.elapsed().as_secs_f64();
        let progress = || Progress::new(self.restart, iteration, elbo(), seconds);
        if self.team.stops(self.observer.stops_at(progress)) {
            self.interrupted.store(true, Ordering::Relaxed);
        }
        self.interrupted.load(Ordering::Relaxed)
    }
}

pub(super) fn require_finite(elbo: f64, iteration: usize) -> Result<f64, Error> {
    if elbo.is_finite() {
        Ok(elbo)
    } else {
        Err(Error::breakdown(format!("the ELBO is {elbo} at iteration {iteration}")))
    }
}

impl Settings {
    pub fn new(max_iterations: usize) -> Self {
        Self { restarts: 1, max_iterations, ..Self::default() }
    }

    /// Runs every start, and reports the best. A start that fails is dropped, unless all do. Once
    /// the caller asks to stop, no more begin.
    pub fn best_of<S: Send, P: Approximation>(
        &self,
        method: &str,
        team: &Team,
        run: impl Fn(&mut Rng, &Reporter) -> Result<Run<S>, Error> + Sync,
        finish: impl FnOnce(S) -> P,
    ) -> Result<Fitted<P>, Error> {
        require_some("restarts", self.restarts)?;
        require_some("max_iterations", self.max_iterations)?;
        require_some("draws", self.draws.unwrap_or(1))?;
        InputError::require_positive("tolerance", self.tolerance.unwrap_or(1.0))?;

        let (began, interrupted) = (Instant::now(), &AtomicBool::new(false));
        let mut rng = Rng::new(self.seed);
        let mut drawing = rng.fork();
        let streams: Vec<Rng> = (0..self.restarts).map(|_| rng.fork()).collect();
        let cut_short = AtomicBool::new(false);
        let run_one = |(restart, mut rng): (usize, Rng)| {
            let result = (!interrupted.load(Ordering::Relaxed)).then(|| {
                let (checkpoint, observer) = (self.checkpoint.part(restart), &self.observer);
                let reporter = Reporter { checkpoint, restart, began, observer, interrupted, team };
                team.agree(run(&mut rng, &reporter))
            });
            if matches!(result, None | Some(Ok(Run { ending: Ending::Interrupted, .. }))) {
                cut_short.store(true, Ordering::Relaxed);
            }
            result
        };
        let better =
            |first: Result<Run<S>, Error>, second: Result<Run<S>, Error>| match (&first, &second) {
                (Ok(a), Ok(b)) if b.elbo() > a.elbo() => second,
                // Data that could not be read are no accident of one start.
                (Err(Error::Input(_)), _) => first,
                (_, Err(Error::Input(_))) | (Err(_), Ok(_)) => second,
                _ => first,
            };
        // Ranks must sum in one order, so they take the starts in turn.
        let best = match team.ranks() {
            1 => streams.into_par_iter().enumerate().filter_map(run_one).reduce_with(better),
            _ => streams.into_iter().enumerate().filter_map(run_one).reduce(better),
        };
        let best = best.unwrap_or_else(|| Err(Error::breakdown("no start ran")))?;

        let (elbo, posterior) = (best.elbo(), finish(best.state));
        // Even if the best start finished, one that was stopped or skipped might have beaten it.
        let ending = if cut_short.into_inner() { Ending::Interrupted } else { best.ending };
        let (verdict, reason) = ending.verdict(best.iterations);
        let fit = Fit::builder(method, fitted::draws(&posterior, self.draws, &mut drawing)?, elbo)
            .verdict(verdict)
            .reasons([reason])
            .reasons(posterior.notes())
            .elbo_trace(best.trace)
            .iterations(best.iterations)
            .seconds(began.elapsed().as_secs_f64());
        Ok(Fitted { fit: fit.build(), posterior })
    }
}

impl Ending {
    fn verdict(self, iterations: usize) -> (Verdict, String) {
        match self {
            Self::Converged => (Verdict::Unchecked, UNCHECKED.into()),
            Self::OutOfIterations => (
                Verdict::NotConverged,
                format!(
                    "the ELBO had not settled after {iterations} iterations; raise `max_iterations`"
                ),
            ),
            Self::Interrupted => (
                Verdict::NotConverged,
                format!("stopped on request after {iterations} iterations; let it run to the end"),
            ),
            Self::Fell(fall) => (
                Verdict::Unreliable,
                format!(
                    "the ELBO fell by {fall:.1e} at iteration {iterations}, so an update is wrong \
                     or has lost its precision; rescale the data, or use less extreme priors"
                ),
            ),
        }
    }
}
