//! Models with a latent variable for each row, and the sweep over their rows.

use vi_math::simd::add_scaled;
use vi_runtime::{InputError, Rng, Share, Team};

use super::CoordinateAscent;
use crate::factors::Factor;
use crate::parallel::{Split, Sums};
use crate::{Approximation, Error};

/// A conditionally conjugate model with global variables, and local ones for each row (Blei,
/// Kucukelbir and McAuliffe 2017, section 4.2). [`Cavi`](crate::Cavi) and [`Svi`](crate::Svi) both
/// fit it, on threads and on any [`Share`]. The example `custom_conjugate` implements one.
pub trait LocalGlobal: Sync {
    /// Some rows in memory.
    type Batch: Send + Sync;
    /// The factor of the global variables.
    type Global: Factor;
    /// What every local update needs from the global factor.
    type Expectations: Sync;
    /// The result of a fit.
    type Posterior: Approximation;

    /// The rows.
    fn data(&self) -> Share<'_, Self::Batch>;

    /// The number of sufficient statistics.
    fn statistics(&self) -> usize;

    /// The prior of the global variables.
    fn prior(&self) -> &Self::Global;

    /// A starting point, which must be the same on every rank.
    fn start(&self, rng: &mut Rng) -> Result<Self::Global, Error>;

    /// Each starting point after the first, for a model whose first may not be random.
    #[doc(hidden)]
    fn restart(&self, rng: &mut Rng) -> Result<Self::Global, Error> {
        LocalGlobal::start(self, rng)
    }

    /// Computes the expectations, once for a sweep.
    fn expectations(&self, global: &Self::Global) -> Self::Expectations;

    /// Optimises the local factors of these `rows` of `batch`, adds their expected sufficient
    /// statistics to `statistics`, and returns their part of the ELBO: Σ E[ln p(x, z | global) - ln q(z)].
    ///
    /// `memory` is empty, or holds [`memory`](Self::memory) numbers for each of these rows.
    fn local(
        &self,
        expectations: &Self::Expectations,
        batch: &Self::Batch,
        rows: &[usize],
        memory: &mut [f64],
        statistics: &mut [f64],
    ) -> f64;

    /// The optimal global factor, given statistics that were taken under `current` and scaled to
    /// the whole data.
    fn global(&self, current: &Self::Global, statistics: &[f64]) -> Self::Global;

    /// The same from a minibatch, for a model whose [`global`](Self::global) is not linear in the
    /// statistics.
    #[doc(hidden)]
    fn global_of_batch(&self, current: &Self::Global, statistics: &[f64]) -> Self::Global {
        self.global(current, statistics)
    }

    /// The result of a fit that ended at `global`, with this process's rows' `memory` if it was kept.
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
        1e-7 * self.data().rows() as f64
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
    if model.data().rows() == 0 {
        return Err(InputError::empty("data", "rows"));
    }
    model.prior().validate("prior")
}

/// The local bound and the statistics of these `rows` of `batch`.
pub(super) fn sweep_rows<M: LocalGlobal>(
    model: &M,
    expectations: &M::Expectations,
    batch: &M::Batch,
    rows: &[usize],
    memory: &mut [f64],
) -> Sums {
    Split { rows: rows.len(), rows_per_task: model.rows_per_task(), width: model.statistics() }
        .sum_with(memory, |range, memory, statistics| {
            model.local(expectations, batch, &rows[range], memory, statistics)
        })
}

/// The same for all rows of all ranks. `memory` is empty, or has a part for each of this rank's.
pub(super) fn sweep_all<M: LocalGlobal>(
    model: &M,
    global: &M::Global,
    memory: &mut [f64],
) -> Result<Sums, InputError> {
    let (data, expectations, width) = (model.data(), model.expectations(global), model.memory());
    let mut total = Sums { value: 0.0, array: Vec::new() };
    data.pass(|batch, rows| {
        let memory = memory.get_mut(rows.start * width..rows.end * width).unwrap_or_default();
        let sums = sweep_rows(model, &expectations, batch, &Vec::from_iter(0..rows.len()), memory);
        total.value += sums.value;
        if total.array.is_empty() {
            total.array = sums.array;
        } else {
            add_scaled(&mut total.array, 1.0, &sums.array);
        }
        Ok::<_, InputError>(())
    })?;
    total.over(data.team())
}

/// A global factor, with the statistics of the local factors that are optimal for it.
#[derive(Clone, Debug)]
pub struct Swept<G> {
    global: G,
    statistics: Vec<f64>,
    /// Of this rank's rows.
    memory: Vec<f64>,
}

/// Where this rank's memory lies in that of all rows.
fn own_memory(model: &impl LocalGlobal) -> std::ops::Range<usize> {
    let own = model.data().extent().own.clone();
    own.start * model.memory()..own.end * model.memory()
}

fn swept<M: LocalGlobal>(model: &M, global: M::Global) -> Result<Swept<M::Global>, Error> {
    let mut memory = vec![0.0; own_memory(model).len()];
    let statistics = sweep_all(model, &global, &mut memory)?.array;
    Ok(Swept { global, statistics, memory })
}

impl<M: LocalGlobal> CoordinateAscent for M {
    type State = Swept<M::Global>;
    type Posterior = M::Posterior;

    fn start(&self, rng: &mut Rng) -> Result<Self::State, Error> {
        validate(self)?;
        swept(self, LocalGlobal::start(self, rng)?)
    }

    fn restart(&self, rng: &mut Rng) -> Result<Self::State, Error> {
        validate(self)?;
        swept(self, LocalGlobal::restart(self, rng)?)
    }

    fn sweep(&self, state: &mut Self::State) -> Result<f64, Error> {
        state.global = self.global(&state.global, &state.statistics);
        let sums = sweep_all(self, &state.global, &mut state.memory)?;
        state.statistics = sums.array;
        Ok(sums.value - state.global.divergence(self.prior()))
    }

    fn posterior(&self, state: Self::State) -> M::Posterior {
        LocalGlobal::posterior(self, state.global, state.memory)
    }

    fn tolerance(&self) -> f64 {
        LocalGlobal::tolerance(self)
    }

    fn team(&self) -> Team {
        self.data().team().clone()
    }

    fn save_state(&self, state: &Self::State) -> Option<Vec<f64>> {
        let global = self.save_global(&state.global)?;
        let mut memory = vec![0.0; self.data().rows() * self.memory()];
        memory[own_memory(self)].copy_from_slice(&state.memory);
        self.team().sum(&mut memory).ok()?;
        Some([&state.statistics[..], &memory, &global].concat())
    }

    fn restore_state(&self, mut numbers: &[f64]) -> Option<Self::State> {
        validate(self).ok()?;
        let statistics = numbers.split_off(..self.statistics())?.to_vec();
        let memory = numbers.split_off(..self.data().rows() * self.memory())?;
        let (global, memory) = (self.restore_global(numbers)?, memory[own_memory(self)].to_vec());
        Some(Swept { global, statistics, memory })
    }
}
