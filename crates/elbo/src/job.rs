//! A fit in progress: its methods, checkpoint and stop requests.

use std::fmt::{self, Debug, Write};
use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use vi_cavi::{Cavi, Svi};
use vi_core::guides::Guide;
use vi_core::{Adapter, Advi, Auto};
use vi_stats::internal::{DrawBudget, Replacement};
use vi_stats::{Checkpoint, Fit, FitBuilder, Progress, Team, Verdict};
use xxhash_rust::xxh3::Xxh3;

use crate::error::{Error, Result};
use crate::fitted::{FILES, Fitted};
use crate::monitor::Log;
use crate::reader::Reader;
use crate::sampling::SPARING;
use crate::saved::{About, Parts, Saved};
use crate::settings::Settings;
use crate::warnings;
use crate::wording::in_flags;

/// The name of a checkpoint in its folder.
pub const CHECKPOINT: &str = "checkpoint.bin";
/// Odd and large, so that the restarts of one seed are not those of the next.
const SEED_STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct Job<'a> {
    settings: &'a Settings,
    team: Team,
    pub log: Log<'a>,
    stop: Arc<AtomicBool>,
    checkpoint: Checkpoint,
    /// The draws that a method makes, however few are to be kept.
    fewest_draws: usize,
    /// Those that it makes unless told, if not its own default.
    usual_draws: Option<usize>,
}

/// Applies the settings that every method has.
macro_rules! configured {
    ($job:expr, $method:expr, $seed:expr, $checkpoint:expr) => {{
        let method = $method.seed($seed).checkpoint($checkpoint).on_progress($job.observer());
        let draws =
            $job.settings.draws.map(|kept| kept.max($job.fewest_draws)).or($job.usual_draws);
        let method = draws.into_iter().fold(method, |method, n| method.draws(n));
        $job.settings.max_iterations.into_iter().fold(method, |method, n| method.max_iterations(n))
    }};
}

/// The result of a fit that one process made, and so reports.
pub fn alone(fit: impl FnOnce(&Team) -> Result<Option<Fitted>>) -> Result<Fitted> {
    Ok(fit(&Team::default())?.expect("a lone process has rank 0"))
}

impl<'a> Job<'a> {
    /// Refuses now what would otherwise fail only after the fit. `subject` shows all that decides the
    /// result, besides the files that were read.
    pub fn start(
        settings: &'a Settings,
        mut reader: Reader<'a>,
        subject: &dyn Debug,
    ) -> Result<Self> {
        settings.validate()?;
        settings.monitor().starting()?;
        if let Some(adapter) = settings.open_device()?.filter(Adapter::is_software) {
            reader.log.warn(format!(
                "{adapter} is no GPU but runs on the CPU, where `--device cpu` is far faster"
            ));
        }
        let mut checkpoint = Checkpoint::default();
        if let Some(folder) = settings.checkpoint.as_ref().filter(|_| reader.team.rank() == 0) {
            prepare_folder(folder, &reader)?;
            let identity = identity(settings, subject, &reader.hashes);
            checkpoint =
                open(&folder.join(CHECKPOINT), identity, settings.resume, &mut reader.log)?;
        }
        let (checkpoint, Reader { team, log, .. }) = (checkpoint.shared(&reader.team)?, reader);
        Ok(Self {
            settings,
            team,
            log,
            stop: Arc::default(),
            checkpoint,
            fewest_draws: 1,
            usual_draws: None,
        })
    }

    /// Has scores and checks see enough draws of this many parameters, however few are kept.
    pub fn summarising(&mut self, parameters: usize) {
        let budget = DrawBudget { numbers: DrawBudget::SAMPLED.numbers, ..DrawBudget::CLOSED_FORM };
        self.fewest_draws = budget.count(parameters);
    }

    /// For a fit whose summaries are exact, and whose draws should take little of its time.
    pub fn sparing(&mut self, parameters: usize) {
        self.fewest_draws = SPARING.count(parameters);
        self.usual_draws = Some(self.fewest_draws);
    }

    pub fn team(&self) -> &Team {
        &self.team
    }

    /// Runs `work`, one of several fits, with its own part of the checkpoint.
    pub fn within<T>(&mut self, k: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let whole = self.checkpoint.clone();
        self.checkpoint = whole.part(format_args!("k{k}"));
        let result = work(self);
        self.checkpoint = whole;
        result
    }

    /// Whether the fit goes on from a checkpoint that was made under other default priors, and so must
    /// keep them. It warns if so.
    pub fn keeps_earlier_priors(&mut self) -> bool {
        let is_earlier = self.checkpoint.has_earlier_priors();
        if is_earlier {
            self.log.warn(warnings::EARLIER_PRIORS);
        }
        is_earlier
    }

    fn observer(&self) -> impl Fn(&Progress) -> ControlFlow<()> + use<> {
        let (monitor, stop) = (self.settings.monitor.clone(), Arc::clone(&self.stop));
        move |progress| {
            if monitor.as_ref().is_some_and(|monitor| monitor.progress(progress).is_break()) {
                stop.store(true, Ordering::Relaxed);
            }
            match stop.load(Ordering::Relaxed) {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn restarts(&self) -> usize {
        self.settings.restarts.unwrap_or(1)
    }

    /// It keeps this many `draws`, unless the settings say otherwise.
    pub fn auto(&self, draws: usize) -> Auto {
        configured!(
            self,
            Auto::new()
                .draws(draws)
                .effort(self.settings.effort.unwrap_or(1.0))
                .device(self.settings.device),
            self.settings.seed,
            self.checkpoint.part("auto")
        )
    }

    pub fn cavi(&self) -> Cavi {
        let cavi = Cavi::new().restarts(self.restarts());
        configured!(self, cavi, self.settings.seed, self.checkpoint.part("cavi"))
    }

    pub fn svi(&self) -> Svi {
        let svi = self.settings.batch_size.into_iter().fold(Svi::new(), Svi::batch_size);
        let svi = svi.restarts(self.restarts());
        configured!(self, svi, self.settings.seed, self.checkpoint.part("svi"))
    }

    /// Calls `fit` with each restart's method and seed, and keeps the highest ELBO.
    pub fn advi(
        &self,
        guide: impl Guide + 'static,
        fit: impl Fn(Advi, u64) -> Result<Fit, vi_core::Error>,
    ) -> Result<Fit> {
        let advi = Advi::new(guide).in_stages().device(self.settings.device);
        let advi = self.settings.batch_size.into_iter().fold(advi, Advi::batch_size);
        let run = |restart: usize| {
            let seed = self.settings.seed.wrapping_add(SEED_STRIDE.wrapping_mul(restart as u64));
            let part = self.checkpoint.part("advi").part(restart);
            fit(configured!(self, advi.clone(), seed, part), seed)
        };
        let mut best = run(0)?;
        let mut seconds = best.seconds();
        for restart in 1..self.restarts() {
            if self.team.any(self.is_stopped())? {
                break;
            }
            let next = run(restart)?;
            seconds += next.seconds();
            if next.elbo() > best.elbo() {
                best = next;
            }
        }
        Ok(best.into_builder().seconds(seconds).build())
    }

    /// Whether this rank goes on to report the fit. Every rank must ask, as its last joint step.
    pub fn reports(&self) -> Result<bool> {
        // A request to stop may have reached another rank alone.
        self.stop.fetch_or(self.team.any(self.is_stopped())?, Ordering::Relaxed);
        Ok(self.team.rank() == 0)
    }

    /// What follows a fit, such as its score, is not worth losing the fit for.
    pub fn or_warn<T: Default>(&mut self, extra: Result<T>) -> T {
        extra.unwrap_or_else(|error| {
            let cause = error.in_flags();
            self.log.warn(format!("the fit is kept, but could not be scored or checked: {cause}"));
            T::default()
        })
    }

    pub fn finish(
        mut self,
        fit: Fit,
        score: Option<f64>,
        mut about: About,
        parts: Parts,
    ) -> Result<Fitted> {
        let layout = parts.predictor.as_ref().map(|own| own.layout(&fit)).transpose()?;
        if let Some(cause) = self.checkpoint.failure() {
            self.log.warn(format!("the checkpoint could not be written: {cause}"));
        }
        let is_stopped = self.is_stopped();
        let fit = if is_stopped && self.restarts() > 1 { cut_short(fit) } else { fit };
        let respelt = |reason: &String| self.log.monitor.respell(&in_flags(reason));
        let reasons = fit.reasons().iter().map(respelt).collect();
        let fit = fit.into_builder().only_reasons(reasons);
        let fit = score.into_iter().fold(fit, FitBuilder::heldout_log_predictive);
        let fit = self.settings.draws.into_iter().fold(fit, FitBuilder::keeping).build();
        about.warnings = self.log.warnings;
        let folder = self.settings.checkpoint.as_ref().filter(|_| !is_stopped);
        Ok(Fitted {
            saved: Saved { fit, about, parts },
            layout: layout.unwrap_or_default().into(),
            notes: self.log.notes,
            origin: None,
            spent_checkpoint: folder.map(|folder| folder.join(CHECKPOINT)),
        })
    }
}

/// Whether the checkpoint to be resumed was left by the method that once was this model's default.
/// Today's default adds [`LATER_DEFAULT`] to the hashes, so that the two can be told apart.
pub fn resumes_earlier_default(
    settings: &Settings,
    reader: &Reader,
    subject: &dyn Debug,
) -> Result<bool> {
    let path = settings.checkpoint.as_ref().map(|folder| folder.join(CHECKPOINT));
    let path = path.filter(|path| settings.resume && reader.team.rank() == 0 && path.exists());
    let identity = identity(settings, subject, &reader.hashes);
    Ok(reader.team.any(path.is_some_and(|path| Checkpoint::resume(path, identity).is_ok()))?)
}

pub const LATER_DEFAULT: u64 = 2;

/// The best restart may have converged, but the search for a better one did not end.
fn cut_short(fit: Fit) -> Fit {
    if fit.verdict() == Verdict::NotConverged {
        return fit;
    }
    let reason = "Stopped on request, so this is the best of the restarts so far.".to_owned();
    fit.into_builder().verdict(Verdict::NotConverged).reasons([reason]).build()
}

fn prepare_folder(folder: &Path, reader: &Reader) -> Result<()> {
    let unwritable = |cause| Error::unwritable(folder, &cause);
    fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder)).map_err(unwritable)?;
    let files: Vec<PathBuf> =
        FILES.iter().chain([&CHECKPOINT]).map(|name| folder.join(name)).collect();
    files.iter().try_for_each(|file| reader.require_unread(file))?;
    files.iter().for_each(|file| Replacement::clear_leftovers(file));
    Ok(())
}

fn open(path: &Path, identity: u64, resume: bool, log: &mut Log) -> Result<Checkpoint> {
    let shown = path.display();
    match (resume, path.exists()) {
        (true, true) => {
            let checkpoint = Checkpoint::resume(path, identity).map_err(|cause| {
                Error::usage(format!("{shown} {cause}; leave out `--resume` to start afresh"))
            })?;
            log.note(&format!("resuming from {shown}"));
            return Ok(checkpoint);
        }
        (true, false) => log.note(&format!("there is no {shown}; starting afresh")),
        (false, true) => log.warn(format!("starting afresh; `--resume` would go on from {shown}")),
        (false, false) => {}
    }
    Ok(Checkpoint::create(path, identity))
}

/// A hash of all that decides the result.
fn identity(settings: &Settings, subject: &dyn Debug, files: &[u64]) -> u64 {
    struct Hashing(Xxh3);

    impl Write for Hashing {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.update(text.as_bytes());
            Ok(())
        }
    }
    let mut hashing = Hashing(Xxh3::new());
    let _ = match &settings.identity {
        Some(text) => write!(hashing, "{text} {files:?}"),
        None => write!(hashing, "{subject:?} {files:?}"),
    };
    hashing.0.digest()
}
