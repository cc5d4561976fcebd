//! The settings that every model has.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use vi_core::{Adapter, Device};
use vi_stats::Team;

use crate::error::{Error, Result};
use crate::input::Input;
use crate::monitor::{Monitor, Silent};

/// How a model is fitted. One that cannot fit it is refused, with those that can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// What suits the model and the other settings. For a regression on all its rows, that is the
    /// default fit, which is checked against the exact posterior.
    #[default]
    Auto,
    /// Stochastic gradients.
    Advi,
    /// Closed-form updates on all the rows.
    Cavi,
    /// Closed-form updates on batches, for mixtures, factorisations and topics.
    Svi,
    /// A Gaussian approximation, for a Poisson regression with at most one grouping factor.
    Gva,
    /// Closed-form updates of topics, with their parameters integrated out and their priors learnt.
    Collapsed,
}

/// The approximating family of a regression by ADVI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GuideKind {
    /// Independent parameters.
    MeanField,
    /// Correlations along ten directions.
    LowRank,
    /// Every correlation.
    FullRank,
}

#[derive(Clone, Default)]
pub struct Settings {
    pub seed: u64,
    pub device: Device,
    pub adapter: Option<String>,
    pub batch_size: Option<usize>,
    pub max_iterations: Option<usize>,
    pub effort: Option<f64>,
    pub restarts: Option<usize>,
    pub draws: Option<usize>,
    pub holdout: Option<Input<'static>>,
    pub checkpoint: Option<PathBuf>,
    pub resume: bool,
    pub identity: Option<String>,
    pub skips_pictures: bool,
    pub monitor: Option<Arc<dyn Monitor>>,
}

impl Settings {
    pub fn monitor(&self) -> &dyn Monitor {
        self.monitor.as_deref().unwrap_or(&Silent)
    }

    /// The rows to score, on the rank that reports.
    pub fn holdout(&self, team: &Team) -> Option<&Input<'static>> {
        self.holdout.as_ref().filter(|_| team.rank() == 0)
    }

    pub fn validate(&self) -> Result<()> {
        let counts = [self.batch_size, self.max_iterations, self.restarts, self.draws];
        let flags = ["--batch-size", "--max-iterations", "--restarts", "--draws"];
        if let Some(zero) = counts.iter().position(|&count| count == Some(0)) {
            return Err(Error::usage(format!("`{}` is 0; give at least 1", flags[zero])));
        }
        if let Some(effort) = self.effort.filter(|effort| !(effort.is_finite() && *effort > 0.0)) {
            return Err(Error::usage(format!("`--effort` is {effort}; give a number above 0")));
        }
        if self.resume && self.checkpoint.is_none() {
            return Err(Error::usage("`--resume` needs the folder of a `checkpoint`; give one"));
        }
        Ok(())
    }

    /// Opens the device, and returns its adapter if it has one.
    pub fn open_device(&self) -> Result<Option<Adapter>> {
        if self.adapter.is_some() && self.device != Device::Wgpu {
            return Err(Error::usage("`--adapter` is for `--device wgpu`; give both, or neither"));
        }
        let chosen = self.adapter.iter().try_for_each(|wanted| Adapter::find(wanted)?.choose());
        chosen.and_then(|()| self.device.scope(|| ())).map_err(unavailable)?;
        Ok(Adapter::in_use().filter(|_| self.device == Device::Wgpu))
    }

    /// Refuses a device for a method that has no tensors; `advice` names one that has.
    pub fn require_cpu(&self, method: &str, advice: &str) -> Result<()> {
        match self.device {
            Device::Cpu => Ok(()),
            device => Err(Error::usage(format!("{method} does not run on `{device}`; {advice}"))),
        }
    }
}

/// The adapters that `Device::Wgpu` could use, with any error worded for those who install elbo.
pub fn adapters() -> Result<Vec<Adapter>> {
    Adapter::all().map_err(unavailable)
}

fn unavailable(error: vi_core::Error) -> Error {
    let message = error.to_string().replace(" of vi-core", " when you install elbo");
    Error::usage(message.replace("`adapter`", "`--adapter`"))
}

/// Only what decides the result, since this text identifies a checkpoint.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("seed", &self.seed)
            .field("device", &self.device)
            .field("batch_size", &self.batch_size)
            .field("max_iterations", &self.max_iterations)
            .field("effort", &self.effort)
            .field("restarts", &self.restarts)
            .field("draws", &self.draws)
            .finish_non_exhaustive()
    }
}

/// Methods of a builder, each of which sets one field.
macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($argument:ident: $kind:ty) => $($field:ident).+ = $value:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, $argument: $kind) -> Self {
            self.$($field).+ = $value;
            self
        }
    )*};
}

/// Those of a builder's field `settings`.
macro_rules! common_setters {
    () => {
        $crate::settings::setters! {
            /// One seed gives one result, on any number of threads. It is 0 by default.
            seed(seed: u64) => settings.seed = seed;
            /// Sets where the default fit and ADVI evaluate their densities.
            device(device: vi_core::Device) => settings.device = device;
            /// Has `Device::Wgpu` use the adapter of this number or name; see [`Adapter::find`](crate::Adapter::find).
            adapter(wanted: impl Into<String>) => settings.adapter = Some(wanted.into());
            /// Fits on batches of this many rows, and streams a large file.
            batch_size(rows: impl Into<Option<usize>>) => settings.batch_size = rows.into();
            /// Stops after this many steps, as not converged.
            max_iterations(steps: impl Into<Option<usize>>) => settings.max_iterations = steps.into();
            /// Fits from this many starts, and keeps the highest ELBO.
            restarts(starts: impl Into<Option<usize>>) => settings.restarts = starts.into();
            /// Keeps this many draws: by default 4,000, or fewer of a large model.
            draws(count: impl Into<Option<usize>>) => settings.draws = count.into();
            /// Scores the fit on these rows, which are not fitted.
            holdout(rows: impl Into<$crate::Input<'static>>) => settings.holdout = Some(rows.into());
            /// Keeps a checkpoint in `folder` while the fit runs. Saving the finished fit removes it.
            checkpoint(folder: impl Into<std::path::PathBuf>) => settings.checkpoint = Some(folder.into());
            /// Whether to go on from the checkpoint, if there is one.
            resume(resume: bool) => settings.resume = resume;
            /// Whether to make what only a report shows, as by default.
            pictures(wanted: bool) => settings.skips_pictures = !wanted;
            /// Has `monitor` follow the fit.
            monitor(monitor: impl $crate::Monitor + 'static) => settings.monitor = Some(std::sync::Arc::new(monitor));
            /// Stands for the model and its settings in a checkpoint. Not part of the stable API.
            #[doc(hidden)]
            identity(text: String) => settings.identity = Some(text);
        }
    };
}

pub(crate) use {common_setters, setters};
