//! Coordinate ascent.

use serde::{Deserialize, Serialize};
use vi_runtime::Rng;

use super::CoordinateAscent;
use super::restarts::{Ending, Reporter, Run, Settings, require_finite, settings};
use super::squarem::Squarem;
use crate::{Error, Fitted};

/// Gains below this share of the ELBO are rounding.
const ROUNDING: f64 = 1e-14;
/// A fall beyond this share, and beyond `HARMLESS_FALL`, is not.
const LOST_PRECISION: f64 = 1e-9;
const HARMLESS_FALL: f64 = 1e-4;
/// The slowest decay of the gains that the stopping rule allows for.
const SLOWEST_RATE: f64 = 0.99;

/// Coordinate-ascent variational inference (Blei, Kucukelbir and McAuliffe 2017, Algorithm 1).
///
/// It stops when the gain still to come, judged from the decay of the last gains, is below the
/// tolerance.
///
/// ```
/// use vi_cavi::{Cavi, GaussianMixture, Matrix};
///
/// let data = Matrix::column("x", [-1.0, 0.0, 1.0, 9.0, 10.0, 11.0])?;
/// let fit = GaussianMixture::unit(2).fit_with(&data, Cavi::new().seed(7).restarts(10))?;
/// assert!(fit.elbo_trace().is_sorted_by(|a, b| *a <= b + 1e-12));
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Cavi {
    settings: Settings,
    accelerate: bool,
}

/// All that one start carries from an iteration to the next, beside the model's state.
#[derive(Default, Serialize, Deserialize)]
struct History {
    trace: Vec<f64>,
    extrapolation: Squarem,
    /// Where in the trace the stopping rule begins. A checkpoint that lacks this may have had other
    /// default priors, so its ELBOs cannot be compared with those to come.
    #[serde(default)]
    judged_from: Option<usize>,
}

impl Default for Cavi {
    fn default() -> Self {
        Self::new()
    }
}

impl Cavi {
    /// One start, and at most 5,000 iterations.
    pub fn new() -> Self {
        Self { settings: Settings::new(5000), accelerate: true }
    }

    settings!();

    /// Whether an iteration of a regression is two sweeps and a jump along their path, kept only if
    /// it raises the ELBO (SQUAREM; Varadhan and Roland 2008). On by default. Off, an iteration is
    /// one sweep, as in the papers; the optimum is the same.
    pub fn accelerate(mut self, accelerate: bool) -> Self {
        self.accelerate = accelerate;
        self
    }

    /// Fits `model`.
    pub fn fit<M: CoordinateAscent>(&self, model: &M) -> Result<Fitted<M::Posterior>, Error> {
        let run = |rng: &mut Rng, reporter: &Reporter| self.ascend(model, rng, reporter);
        self.settings.best_of(model.method(), &model.team(), run, |state| model.posterior(state))
    }

    fn ascend<M: CoordinateAscent>(
        &self,
        model: &M,
        rng: &mut Rng,
        reporter: &Reporter,
    ) -> Result<Run<M::State>, Error> {
        let Reporter { checkpoint, team, .. } = reporter;
        let tolerance = self.settings.tolerance.unwrap_or_else(|| model.tolerance());
        let (mut state, mut history) = match self.resume(model, reporter) {
            Some(resumed) => resumed,
            None if reporter.restart > 0 => (model.restart(rng)?, History::default()),
            None => (model.start(rng)?, History::default()),
        };
        let judged_from = *history.judged_from.get_or_insert(history.trace.len());
        let accelerated = self.accelerate && !model.coordinates(&state).is_empty();
        let mut interrupted = false;
        let ending = loop {
            let judged = history.trace.get(judged_from..).unwrap_or_default();
            let ending = match model.has_settled(&state, tolerance) {
                Some(has_settled) => has_settled.then_some(Ending::Converged),
                None => convergence(judged, tolerance),
            };
            match ending {
                Some(ending) => break ending,
                None if interrupted => break Ending::Interrupted,
                None if history.trace.len() == self.settings.max_iterations => {
                    break Ending::OutOfIterations;
                }
                None => {}
            }
            let elbo = if accelerated {
                history.extrapolation.cycle(model, &mut state)?
            } else {
                model.sweep(&mut state)?
            };
            let iteration = history.trace.len() + 1;
            history.trace.push(require_finite(elbo, iteration)?);
            checkpoint.offer_among(team, || model.save_state(&state).zip(Some(&history)));
            interrupted = reporter.stops_at(iteration, || elbo);
        };
        // However it ended, this is a state that an unbroken run passes through.
        checkpoint.close_among(team, || model.save_state(&state).zip(Some(&history)));
        Ok(Run { state, iterations: history.trace.len(), trace: history.trace, ending })
    }

    fn resume<M: CoordinateAscent>(
        &self,
        model: &M,
        reporter: &Reporter,
    ) -> Option<(M::State, History)> {
        let (numbers, history): (Vec<f64>, History) = reporter.checkpoint.load()?;
        let reachable = history.trace.len() <= self.settings.max_iterations;
        reachable.then(|| model.restore_state(&numbers))?.zip(Some(history))
    }
}

/// How the run ends, if the trace has levelled off or fallen.
fn convergence(trace: &[f64], tolerance: f64) -> Option<Ending> {
    let gain = |back: usize| trace.windows(2).nth_back(back).map(|pair| pair[1] - pair[0]);
    let (last, size) = (gain(0)?, trace.last()?.abs());
    if -last > (LOST_PRECISION * size).max(HARMLESS_FALL) {
        return Some(Ending::Fell(-last));
    }
    if last <= ROUNDING * size {
        return Some(Ending::Converged);
    }
    let rate = (last / gain(1)?).min(SLOWEST_RATE);
    (last / (1.0 - rate) < tolerance).then_some(Ending::Converged)
}
