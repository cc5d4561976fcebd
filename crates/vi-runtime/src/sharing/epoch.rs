//! The order in which minibatches visit rows.
//!
//! Rows that are not in memory are read in windows. The share is cut into strata, and each window
//! takes one run of consecutive rows from every stratum: long enough to read quickly, and from all
//! over the source, so that a window of a sorted file is as mixed as one of a shuffled file.

use std::ops::{ControlFlow, Range};

use rand::RngExt;
use rand::seq::SliceRandom;

use super::share::Share;
use super::team::edge;
use crate::{InputError, Rng};

const STRATA: usize = 512;

/// How one pass over all the rows is cut into steps. It is the same on every rank.
#[derive(Clone, Copy, Debug)]
pub struct Epoch {
    windows: usize,
    steps_per_window: usize,
}

impl Epoch {
    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.windows * self.steps_per_window
    }
}

/// This process's part of one step.
pub struct Minibatch<'a, B> {
    /// The rows in memory.
    pub window: &'a B,
    /// Positions in the window. A small share has none in some steps.
    pub rows: &'a [usize],
    /// Times this, their sum is an unbiased estimate of the share's.
    pub scale: f64,
}

impl<B: Send + Sync> Share<'_, B> {
    /// Batches of nearly equal size, about `batch_size` over all ranks, so that no last one is tiny.
    #[doc(hidden)]
    pub fn epoch(&self, batch_size: usize) -> Epoch {
        let steps = self.rows().div_ceil(batch_size).max(1);
        let windows = self.extent.windows.min(steps);
        Epoch { windows, steps_per_window: steps.div_ceil(windows) }
    }

    /// Calls `visit` with each step of an epoch from the step `first`, in an order that `shuffle`
    /// decides. A single step has its rows in order.
    #[doc(hidden)]
    pub fn minibatches<R, E: From<InputError>>(
        &self,
        epoch: Epoch,
        shuffle: &Rng,
        first: usize,
        mut visit: impl FnMut(Minibatch<B>) -> Result<ControlFlow<R>, E>,
    ) -> Result<ControlFlow<R>, E> {
        let (Epoch { windows, steps_per_window: steps }, own) = (epoch, self.source.rows());
        let mut streams = shuffle.clone();
        (0..self.team().rank()).for_each(|_| drop(streams.fork()));
        let mut rng = streams.fork();
        let strata = Strata::new(own, windows, &mut rng);
        let seed: u64 = rng.random();

        self.read_ahead(first / steps..windows, &|window| strata.runs(window), |at, window| {
            let mut order = Vec::from_iter(0..strata.runs(at).iter().map(Range::len).sum());
            if epoch.steps() > 1 {
                order.shuffle(&mut Rng::new(seed.wrapping_add(at as u64)));
            }
            for step in first.saturating_sub(at * steps)..steps {
                let cut = |step: usize| edge(step, steps, order.len());
                let rows = &order[cut(step)..cut(step + 1)];
                let scale = match windows == 1 && own >= steps {
                    true => own as f64 / rows.len() as f64,
                    false => epoch.steps() as f64,
                };
                if let ControlFlow::Break(reason) = visit(Minibatch { window, rows, scale })? {
                    return Ok(ControlFlow::Break(reason));
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }
}

/// Which run of each stratum a window takes.
struct Strata {
    rows: usize,
    windows: usize,
    /// The first window's.
    firsts: Vec<usize>,
    /// From one window's to the next's. Near the golden section, successive runs lie far apart.
    stride: usize,
}

impl Strata {
    fn new(rows: usize, windows: usize, rng: &mut Rng) -> Self {
        let strata = if windows == 1 { 1 } else { (rows / windows).clamp(1, STRATA) };
        let is_coprime = |&stride: &usize| {
            (2..=stride).all(|by| !(stride.is_multiple_of(by) && windows.is_multiple_of(by)))
        };
        let stride = ((0.618 * windows as f64) as usize..windows).find(is_coprime).unwrap_or(1);
        let firsts = (0..strata).map(|_| rng.random_range(0..windows)).collect();
        Self { rows, windows, firsts, stride }
    }

    fn runs(&self, window: usize) -> Vec<Range<usize>> {
        let cut = |run: usize| edge(run, self.firsts.len() * self.windows, self.rows);
        let of_stratum = |(stratum, first): (usize, &usize)| {
            let run = stratum * self.windows + (first + window * self.stride) % self.windows;
            cut(run)..cut(run + 1)
        };
        self.firsts.iter().enumerate().map(of_stratum).collect()
    }
}
