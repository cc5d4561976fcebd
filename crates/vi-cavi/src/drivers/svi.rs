//! Natural-gradient steps on minibatches.

use rand::seq::SliceRandom;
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
        let (rows, mut global) = (model.rows(), model.start(rng));
        let batches = rows.div_ceil(self.batch_size);
        let tolerance = model.tolerance().max(TOLERANCE_PER_ROW * rows as f64);
        let tolerance = self.settings.tolerance.unwrap_or(tolerance);
        let mut memory = vec![0.0; if batches == 1 { rows * model.memory() } else { 0 }];
        let (mut order, mut trace, mut iterations) = (Vec::from_iter(0..rows), Vec::new(), 0);

        let ending = 'epochs: loop {
            if batches > 1 {
                order.shuffle(rng);
            }
            let mut local_bound = 0.0;
            for batch in 0..batches {
                iterations += 1;
                let batch = &order[batch * rows / batches..(batch + 1) * rows / batches];
                let mut sums = sweep_rows(model, &global, batch, &mut memory);
                local_bound += require_finite(sums.value, iterations)?;
                let scale = rows as f64 / batch.len() as f64;
                sums.array.iter_mut().for_each(|statistic| *statistic *= scale);
                let step = (iterations as f64 + self.delay).powf(-self.kappa);
                global.step_toward(&model.global(&global, &sums.array), step);

                let estimate = || scale * sums.value - global.divergence(model.prior());
                if reporter.stops_at(iterations, estimate) {
                    break 'epochs Ending::Interrupted;
                }
                if iterations == self.settings.max_iterations {
                    break 'epochs Ending::OutOfIterations;
                }
            }
            trace.push(local_bound - global.divergence(model.prior()));
            if settled(&trace, WINDOW.div_ceil(batches), tolerance) {
                break Ending::Converged;
            }
        };
        order.sort_unstable();
        let local_bound = sweep_rows(model, &global, &order, &mut memory).value;
        trace.push(require_finite(local_bound - global.divergence(model.prior()), iterations)?);
        Ok(Run { state: (global, memory), trace, iterations, ending })
    }
}

/// Whether each of the last two windows gained less than `tolerance` on the one before.
fn settled(trace: &[f64], window: usize, tolerance: f64) -> bool {
    let mean = |epochs: &[f64]| epochs.iter().sum::<f64>() / window as f64;
    let means: Vec<f64> = trace.rchunks_exact(window).take(3).map(mean).collect();
    means.len() == 3 && means.windows(2).all(|pair| pair[0] - pair[1] < tolerance)
}
