//! The course of a fit, as data for the caller to draw.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

/// Where a fit stands.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Which start this is, from 0. Starts run side by side, so their reports interleave.
    pub restart: usize,
    /// The steps that this start has taken.
    pub iteration: usize,
    /// The ELBO; with minibatches, an estimate of it.
    pub elbo: f64,
    /// The time since the fit began.
    pub seconds: f64,
    /// What the fit is doing, such as "sampling"; empty if it does only one thing.
    pub activity: &'static str,
    /// The seconds that it expects to need yet, if it can tell.
    pub remaining: Option<f64>,
}

impl Progress {
    /// A report, for authors of inference methods.
    pub fn new(restart: usize, iteration: usize, elbo: f64, seconds: f64) -> Self {
        Self { restart, iteration, elbo, seconds, activity: "", remaining: None }
    }

    /// The same, with the fields of those names.
    #[must_use]
    pub fn doing(self, activity: &'static str, remaining: Option<f64>) -> Self {
        Self { activity, remaining, ..self }
    }
}

type Callback = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// The caller's function of [`Progress`], if there is one.
#[derive(Clone, Default)]
pub struct Observer(Option<Arc<Callback>>);

impl Observer {
    /// One that calls `callback`.
    pub fn new(callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(callback)))
    }

    /// Reports `progress` if there is a caller, and tells whether the caller wants the fit to stop.
    pub fn stops_at(&self, progress: impl FnOnce() -> Progress) -> bool {
        self.0.as_ref().is_some_and(|callback| callback(&progress()).is_break())
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Some(..)" } else { "None" })
    }
}
