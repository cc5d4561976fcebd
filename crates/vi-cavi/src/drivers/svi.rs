//! Natural-gradient steps on minibatches.

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use vi_stats::Rng;

use super::LocalGlobal;
use super::local_global::{sweep_rows, validate};
use super::restarts::{Ending, Reporter, Run, Settings, require_finite, require_some, settings};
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
/// order. An iteration is one step. The fit's trace has an estimate for each epoch, and ends with
/// the exact ELBO from one last pass.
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

/// All that one start carries from a step to the next, beside the global factor.
#[derive(Serialize, Deserialize)]
struct Course {
    iterations: usize,
    rng: Rng,
    /// This epoch's order of the rows, and the bound of those that it has visited.
    order: Vec<usize>,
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
        if !(self.delay >= 0.0 && self.delay.is_finite()) {
            let cause = format!("is {}; give a finite number, not negative", self.delay);
            return Err(Error::argument("delay", cause));
        }
        if !(0.0..=1.0).contains(&self.kappa) {
            return Err(Error::argument("kappa", format!("is {}; give from 0 to 1", self.kappa)));
        }
        validate(model)?;
        let run = |rng: &mut Rng, reporter: &Reporter| self.climb(model, rng, reporter);
        self.settings.best_of("SVI", run, |(global, memory)| model.posterior(global, memory))
    }

    fn climb<M: LocalGlobal>(
        &self,
        model: &M,
        rng: &mut Rng,
        reporter: &Reporter,
    ) -> Result<Run<State<M>>, Error> {
        let (rows, batches) = (model.rows(), self.batches(model));
        let tolerance = model.tolerance().max(TOLERANCE_PER_ROW * rows as f64);
        let tolerance = self.settings.tolerance.unwrap_or(tolerance);
        let (mut global, mut course) =
            self.resume(model, reporter).unwrap_or_else(|| self.start(model, rng));
        let mut interrupted = false;
        let ending = loop {
            if interrupted {
                break Ending::Interrupted;
            }
            if course.iterations == self.settings.max_iterations {
                break Ending::OutOfIterations;
            }
            if settled(&course.trace, WINDOW.div_ceil(batches), tolerance) {
                break Ending::Converged;
            }
            let bound = self.step(model, &mut global, &mut course)?;
            reporter.checkpoint.offer(|| model.save_global(&global).zip(Some(&course)));
            let estimate = || bound - global.divergence(model.prior());
            interrupted = reporter.stops_at(course.iterations, estimate);
        };
        // Before the last pass, whose changes a run that went on would not make.
        reporter.checkpoint.close(|| model.save_global(&global).zip(Some(&course)));

        let Course { iterations, mut order, mut memory, mut trace, .. } = course;
        if ending != Ending::Converged {
            // The exact ELBO stands in for the epoch that was stopped, even at its last step.
            trace.truncate((iterations - 1) / batches);
        }
        order.sort_unstable();
        let local_bound = sweep_rows(model, &global, &order, &mut memory).value;
        trace.push(require_finite(local_bound - global.divergence(model.prior()), iterations)?);
        Ok(Run { state: (global, memory), trace, iterations, ending })
    }

    fn batches(&self, model: &impl LocalGlobal) -> usize {
        model.rows().div_ceil(self.batch_size)
    }

    /// Only a batch of the whole data keeps the rows' memory.
    fn memory(&self, model: &impl LocalGlobal) -> usize {
        if self.batches(model) == 1 { model.rows() * model.memory() } else { 0 }
    }

    fn start<M: LocalGlobal>(&self, model: &M, rng: &mut Rng) -> (M::Global, Course) {
        let global = model.start(rng);
        let course = Course {
            iterations: 0,
            rng: rng.clone(),
            order: Vec::from_iter(0..model.rows()),
            local_bound: 0.0,
            memory: vec![0.0; self.memory(model)],
            trace: Vec::new(),
        };
        (global, course)
    }

    fn resume<M: LocalGlobal>(
        &self,
        model: &M,
        reporter: &Reporter,
    ) -> Option<(M::Global, Course)> {
        let (numbers, course): (Vec<f64>, Course) = reporter.checkpoint.load()?;
        let reachable = (1..=self.settings.max_iterations).contains(&course.iterations)
            && course.memory.len() == self.memory(model)
            && course.order.len() == model.rows()
            && course.order.iter().all(|&row| row < model.rows());
        reachable.then(|| model.restore_global(&numbers))?.zip(Some(course))
    }

    /// Takes one step, and returns its batch's local bound, scaled to the whole data.
    fn step<M: LocalGlobal>(
        &self,
        model: &M,
        global: &mut M::Global,
        course: &mut Course,
    ) -> Result<f64, Error> {
        let (rows, batches) = (model.rows(), self.batches(model));
        let at = course.iterations % batches;
        if at == 0 && batches > 1 {
            course.order.shuffle(&mut course.rng);
        }
        course.iterations += 1;
        let batch = &course.order[at * rows / batches..(at + 1) * rows / batches];
        let mut sums = sweep_rows(model, global, batch, &mut course.memory);
        course.local_bound += require_finite(sums.value, course.iterations)?;
        let scale = rows as f64 / batch.len() as f64;
        sums.array.iter_mut().for_each(|statistic| *statistic *= scale);
        let step = (course.iterations as f64 + self.delay).powf(-self.kappa);
        global.step_toward(&model.global(global, &sums.array), step);
        if at + 1 == batches {
            let local_bound = std::mem::take(&mut course.local_bound);
            course.trace.push(local_bound - global.divergence(model.prior()));
        }
        Ok(scale * sums.value)
    }
}

/// Whether each of the last two windows gained less than `tolerance` on the one before.
fn settled(trace: &[f64], window: usize, tolerance: f64) -> bool {
    let mean = |epochs: &[f64]| epochs.iter().sum::<f64>() / window as f64;
    let means: Vec<f64> = trace.rchunks_exact(window).take(3).map(mean).collect();
    means.len() == 3 && means.windows(2).all(|pair| pair[0] - pair[1] < tolerance)
}
