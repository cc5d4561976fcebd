//! Models with a latent variable for each row, and the sweep over their rows.

use vi_stats::{InputError, Rng};

use super::CoordinateAscent;
use crate::factors::Factor;
use crate::parallel::{Split, Sums};
use crate::{Approximation, Error};

/// A conditionally conjugate model with global variables, and local ones for each row (Blei,
/// Kucukelbir and McAuliffe 2017, section 4.2). [`Cavi`](crate::Cavi) and [`Svi`](crate::Svi) both
/// fit it, on threads. The example `custom_conjugate` implements one.
pub trait LocalGlobal: Sync {
    /// The factor of the global variables.
    type Global: Factor;
    /// What every local update needs from the global factor.
    type Expectations: Sync;
    /// The result of a fit.
    type Posterior: Approximation;

    /// The number of rows.
    fn rows(&self) -> usize;

    /// The number of sufficient statistics.
    fn statistics(&self) -> usize;

    /// The prior of the global variables.
    fn prior(&self) -> &Self::Global;

    /// A starting point.
    fn start(&self, rng: &mut Rng) -> Self::Global;

    /// Computes the expectations, once for a sweep.
    fn expectations(&self, global: &Self::Global) -> Self::Expectations;

    /// Optimises the local factors of `rows`, adds their expected sufficient statistics to
    /// `statistics`, and returns their part of the ELBO: Σ E[ln p(x, z | global) - ln q(z)].
    ///
    /// `memory` is empty, or holds [`memory`](Self::memory) numbers for each of these rows.
    fn local(
        &self,
        expectations: &Self::Expectations,
        rows: &[usize],
        memory: &mut [f64],
        statistics: &mut [f64],
    ) -> f64;

    /// The optimal global factor, given statistics that were taken under `current` and scaled to
    /// the whole data.
    fn global(&self, current: &Self::Global, statistics: &[f64]) -> Self::Global;

    /// The result of a fit that ended at `global`, with all rows' `memory` if it was kept.
    fn posterior(&self, global: Self::Global, memory: Vec<f64>) -> Self::Posterior;

    /// How many numbers a row keeps between sweeps of the whole data; they start at 0. A local update
    /// that iterates needs its last answer to be sure of not doing worse.
    fn memory(&self) -> usize {
        0
    }

    /// The fewest rows worth giving to a thread.
    fn rows_per_task(&self) -> usize {
        512
    }

    /// The default for [`Cavi::tolerance`](crate::Cavi::tolerance).
    fn tolerance(&self) -> f64 {
        1e-7 * self.rows() as f64
    }

    /// The global factor, exactly, for a checkpoint. By default it cannot be saved.
    #[doc(hidden)]
    fn save_global(&self, _global: &Self::Global) -> Option<Vec<f64>> {
        None
    }

    /// The factor that [`save_global`](Self::save_global) gave these numbers for.
    #[doc(hidden)]
    fn restore_global(&self, _numbers: &[f64]) -> Option<Self::Global> {
        None
    }
}

pub(super) fn validate(model: &impl LocalGlobal) -> Result<(), InputError> {
    if model.rows() == 0 {
        return Err(InputError::empty("data", "rows"));
    }
    model.prior().validate("prior")
}

/// The local bound and the statistics of `rows`.
pub(super) fn sweep_rows<M: LocalGlobal>(
    model: &M,
    global: &M::Global,
    rows: &[usize],
    memory: &mut [f64],
) -> Sums {
    let (expectations, rows_per_task) = (model.expectations(global), model.rows_per_task());
    Split { rows: rows.len(), rows_per_task, width: model.statistics() }
        .sum_with(memory, |range, memory, statistics| {
            model.local(&expectations, &rows[range], memory, statistics)
        })
}

/// A global factor, with the statistics of the local factors that are optimal for it.
#[derive(Clone, Debug)]
pub struct Swept<G> {
    global: G,
    statistics: Vec<f64>,
    rows: Vec<usize>,
    memory: Vec<f64>,
}

impl<M: LocalGlobal> CoordinateAscent for M {
    type State = Swept<M::Global>;
    type Posterior = M::Posterior;

    fn start(&self, rng: &mut Rng) -> Result<Self::State, Error> {
        validate(self)?;
        let (global, rows) = (LocalGlobal::start(self, rng), Vec::from_iter(0..self.rows()));
        let mut memory = vec![0.0; self.rows() * self.memory()];
        let statistics = sweep_rows(self, &global, &rows, &mut memory).array;
        Ok(Swept { global, statistics, rows, memory })
    }

    fn sweep(&self, state: &mut Self::State) -> Result<f64, Error> {
        state.global = self.global(&state.global, &state.statistics);
        let sums = sweep_rows(self, &state.global, &state.rows, &mut state.memory);
        state.statistics = sums.array;
        Ok(sums.value - state.global.divergence(self.prior()))
    }

    fn posterior(&self, state: Self::State) -> M::Posterior {
        LocalGlobal::posterior(self, state.global, state.memory)
    }

    fn tolerance(&self) -> f64 {
        LocalGlobal::tolerance(self)
    }

    fn save_state(&self, state: &Self::State) -> Option<Vec<f64>> {
        Some([&state.statistics[..], &state.memory, &self.save_global(&state.global)?].concat())
    }

    fn restore_state(&self, mut numbers: &[f64]) -> Option<Self::State> {
        validate(self).ok()?;
        let statistics = numbers.split_off(..self.statistics())?.to_vec();
        let memory = numbers.split_off(..self.rows() * self.memory())?.to_vec();
        let (global, rows) = (self.restore_global(numbers)?, Vec::from_iter(0..self.rows()));
        Some(Swept { global, statistics, rows, memory })
    }
}
