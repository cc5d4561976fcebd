//! Natural-gradient steps on minibatches.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use vi_runtime::Rng;
use vi_runtime::internal::{Minibatch, require};

use super::LocalGlobal;
use super::local_global::{sweep_all, sweep_rows, validate};
use super::restarts::{Ending, Reporter, Run, Settings, require_finite, settings};
use crate::error::require_some;
use crate::factors::Factor;
use crate::{Error, Fitted};

/// The global factors, and what the local ones remember.
type State<M> = (<M as LocalGlobal>::Global, Vec<f64>);

/// The stopping rule compares the mean ELBOs of windows of whole epochs, at least this many steps long.
const WINDOW: usize = 30;
/// Noise hides smaller gains than this for each row.
const TOLERANCE_PER_ROW: f64 = 1e-3;

/// Stochastic variational inference (Blei, Kucukelbir and McAuliffe 2017, section 4.3).
///
/// Step t moves the global factor the fraction (t + delay)^-kappa of the way to the update that a
/// minibatch, scaled to the whole data, would give. Each epoch visits every row once, in a new
/// order. An iteration is one step. A fit that converges gives the mean of its last epoch's updates,
/// in which the batches' noise cancels. Its trace has an estimate for each epoch, and ends with the
/// exact ELBO from one last pass.
///
/// ```
/// use vi_cavi::{GaussianMixture, Matrix, Svi};
///
/// let data = Matrix::column("x", (0..2000).map(|i| f64::from(i % 2 * 100 + i % 7)))?;
/// let fit = GaussianMixture::diagonal(2).fit_with(&data, Svi::new().batch_size(100))?;
/// assert!((fit.summary("mean[2,x]")?.mean - 103.0).abs() < 0.1);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Svi {
    settings: Settings,
    batch_size: usize,
    delay: f64,
    kappa: f64,
}

/// The global factor, and the mean of the updates that this epoch's batches have given.
struct Factors<G> {
    current: G,
    mean: G,
}

impl<G> Factors<G> {
    fn saved(&self, model: &impl LocalGlobal<Global = G>) -> Option<[Vec<f64>; 2]> {
        Some([model.save_global(&self.current)?, model.save_global(&self.mean)?])
    }
}

/// All that one start carries from a step to the next, beside the factors.
#[derive(Serialize, Deserialize)]
struct History {
    iterations: usize,
    rng: Rng,
    /// What decides this epoch's order of the rows, and the bound of those that it has visited.
    shuffle: Rng,
    local_bound: f64,
    memory: Vec<f64>,
    /// An estimate for each whole epoch.
    trace: Vec<f64>,
}

impl Default for Svi {
    fn default() -> Self {
        Self::new()
    }
}

impl Svi {
    /// Batches of 256 rows, a delay of 1, a kappa of 0.7, and at most a million steps.
    pub fn new() -> Self {
        Self { settings: Settings::new(1_000_000), batch_size: 256, delay: 1.0, kappa: 0.7 }
    }

    settings!();

    /// Sets the most rows in a step. An epoch's batches differ in size by one row at most.
    pub fn batch_size(mut self, rows: usize) -> Self {
        self.batch_size = rows;
        self
    }

    /// Sets the delay, which shortens the early steps.
    pub fn delay(mut self, delay: f64) -> Self {
        self.delay = delay;
        self
    }

    /// Sets how fast the steps shrink. With minibatches, convergence needs a value above 0.5 and at
    /// most 1. With 0, every step is 1.
    pub fn kappa(mut self, kappa: f64) -> Self {
        self.kappa = kappa;
        self
    }

    /// Fits `model`.
    pub fn fit<M: LocalGlobal>(&self, model: &M) -> Result<Fitted<M::Posterior>, Error> {
        require_some("batch_size", self.batch_size)?;
        let Self { delay, kappa, .. } = *self;
        let cause = format_args!("is {delay}; give a finite number, not negative");
        require(delay >= 0.0 && delay.is_finite(), "delay", cause)?;
        let cause = format_args!("is {kappa}; give from 0 to 1");
        require((0.0..=1.0).contains(&kappa), "kappa", cause)?;
        validate(model)?;
        let run = |rng: &mut Rng, reporter: &Reporter| self.ascend(model, rng, reporter);
        let finish = |(global, memory)| model.posterior(global, memory);
        self.settings.best_of("SVI", model.data().team(), run, finish)
    }

    fn ascend<M: LocalGlobal>(
        &self,
        model: &M,
        rng: &mut Rng,
        reporter: &Reporter,
    ) -> Result<Run<State<M>>, Error> {
        let (data, batches) = (model.data(), self.batches(model));
        let tolerance = model.tolerance().max(TOLERANCE_PER_ROW * data.rows() as f64);
        let tolerance = self.settings.tolerance.unwrap_or(tolerance);
        let (mut factors, mut history) = self
            .resume(model, reporter)
            .map_or_else(|| self.start(model, reporter.restart, rng), Ok)?;
        let mut interrupted = false;
        let ending = loop {
            if interrupted {
                break Ending::Interrupted;
            }
            if history.iterations == self.settings.max_iterations {
                break Ending::OutOfIterations;
            }
            if has_converged(&history.trace, WINDOW.div_ceil(batches), tolerance) {
                break Ending::Converged;
            }
            let first = history.iterations % batches;
            if first == 0 {
                history.shuffle = history.rng.fork();
            }
            let (epoch, shuffle) = (data.epoch(self.batch_size), history.shuffle.clone());
            let _ = data.minibatches(epoch, &shuffle, first, |batch| {
                let bound = self.step(model, batch, &mut factors, &mut history)?;
                reporter.checkpoint.offer(|| factors.saved(model).zip(Some(&history)));
                let estimate = || bound - factors.current.divergence(model.prior());
                interrupted = reporter.stops_at(history.iterations, estimate);
                let ends = interrupted || history.iterations == self.settings.max_iterations;
                let flow = if ends { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
                Ok::<_, Error>(flow)
            })?;
        };
        // Before the last pass, whose changes a run that went on would not make.
        reporter.checkpoint.close(|| factors.saved(model).zip(Some(&history)));

        let History { iterations, mut memory, mut trace, .. } = history;
        let is_averaged = ending == Ending::Converged && batches > 1;
        let global = if is_averaged { factors.mean } else { factors.current };
        if ending != Ending::Converged {
            // The exact ELBO stands in for the epoch that was stopped, even at its last step.
            trace.truncate((iterations - 1) / batches);
        }
        let local_bound = sweep_all(model, &global, &mut memory)?.value;
        trace.push(require_finite(local_bound - global.divergence(model.prior()), iterations)?);
        Ok(Run { state: (global, memory), trace, iterations, ending })
    }

    fn batches(&self, model: &impl LocalGlobal) -> usize {
        model.data().epoch(self.batch_size).steps()
    }

    /// Only a batch of the whole data, in one process, keeps the rows' memory.
    fn memory(&self, model: &impl LocalGlobal) -> usize {
        let is_whole = self.batches(model) == 1 && model.data().team().ranks() == 1;
        if is_whole { model.data().rows() * model.memory() } else { 0 }
    }

    fn start<M: LocalGlobal>(
        &self,
        model: &M,
        restart: usize,
        rng: &mut Rng,
    ) -> Result<(Factors<M::Global>, History), Error> {
        let global = if restart == 0 { model.start(rng)? } else { model.restart(rng)? };
        let history = History {
            iterations: 0,
            rng: rng.clone(),
            shuffle: rng.clone(),
            local_bound: 0.0,
            memory: vec![0.0; self.memory(model)],
            trace: Vec::new(),
        };
        Ok((Factors { mean: global.clone(), current: global }, history))
    }

    fn resume<M: LocalGlobal>(
        &self,
        model: &M,
        reporter: &Reporter,
    ) -> Option<(Factors<M::Global>, History)> {
        let ([current, mean], history): ([Vec<f64>; 2], History) = reporter.checkpoint.load()?;
        let reachable = (1..=self.settings.max_iterations).contains(&history.iterations)
            && history.memory.len() == self.memory(model);
        let (current, mean) = (model.restore_global(&current)?, model.restore_global(&mean)?);
        reachable.then_some((Factors { current, mean }, history))
    }

    /// Takes one step, and returns its batch's local bound, scaled to the whole data.
    fn step<M: LocalGlobal>(
        &self,
        model: &M,
        Minibatch { window, rows, scale }: Minibatch<M::Batch>,
        Factors { current: global, mean }: &mut Factors<M::Global>,
        history: &mut History,
    ) -> Result<f64, Error> {
        history.iterations += 1;
        let expectations = model.expectations(global);
        let mut sums = sweep_rows(model, &expectations, window, rows, &mut history.memory);
        sums.array.iter_mut().for_each(|statistic| *statistic *= scale);
        let sums = sums.over(model.data().team())?;
        history.local_bound += require_finite(sums.value, history.iterations)?;
        let step = (history.iterations as f64 + self.delay).powf(-self.kappa);
        let batches = self.batches(model);
        let update = match batches {
            1 => model.global(global, &sums.array),
            _ => model.global_of_batch(global, &sums.array),
        };
        global.step_toward(&update, step);
        match (history.iterations - 1) % batches {
            0 => *mean = update,
            earlier => mean.step_toward(&update, 1.0 / (earlier + 1) as f64),
        }
        if history.iterations.is_multiple_of(batches) {
            let local_bound = std::mem::take(&mut history.local_bound);
            history.trace.push(local_bound - global.divergence(model.prior()));
        }
        Ok(batches as f64 * sums.value)
    }
}

/// Whether each of the last two windows gained less than `tolerance` on the one before.
fn has_converged(trace: &[f64], window: usize, tolerance: f64) -> bool {
    let mean = |epochs: &[f64]| epochs.iter().sum::<f64>() / window as f64;
    let means: Vec<f64> = trace.rchunks_exact(window).take(3).map(mean).collect();
    means.len() == 3 && means.windows(2).all(|pair| pair[0] - pair[1] < tolerance)
}
