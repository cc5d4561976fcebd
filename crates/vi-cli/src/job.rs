//! A fit in progress: its threads, progress bar, checkpoint and stop requests.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;
use serde_json::Value;
use vi_cavi::{Cavi, Svi};
use vi_core::guides::Guide;
use vi_core::{Advi, Auto, Device};
use vi_report::ProgressBar;
use vi_stats::internal::{Replacement, threads_of_rank};
use vi_stats::{Checkpoint, Fit, Progress, Verdict};
use xxhash_rust::xxh3::xxh3_64;

use crate::args::Fitting;
use crate::error::{Error, Result};
use crate::input::Inputs;
use crate::saved::Saved;
use crate::summary::Layout;
use crate::{console, output, signals, summary, warnings};

const CHECKPOINT: &str = "checkpoint.bin";
/// Odd and large, so that the restarts of one seed are not those of the next.
const SEED_STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;
/// A fit draws about this many numbers, within these counts of draws.
const DRAWN_NUMBERS: usize = 4_000_000;
const DRAWN: (usize, usize) = (10, 4000);

pub struct Job<'a> {
    flags: &'a Fitting,
    inputs: Inputs,
    bar: ProgressBar,
    stop: Arc<AtomicBool>,
    checkpoint: Checkpoint,
    /// The draws that a method makes, however few are to be kept.
    fewest_draws: usize,
}

/// Applies the settings that every method has.
macro_rules! configured {
    ($job:expr, $method:expr, $seed:expr, $checkpoint:expr) => {{
        let method = $method.seed($seed).checkpoint($checkpoint).on_progress($job.observer());
        let draws = $job.flags.draws.map(|kept| kept.max($job.fewest_draws));
        let method = draws.into_iter().fold(method, |method, n| method.draws(n));
        $job.flags.max_iterations.into_iter().fold(method, |method, n| method.max_iterations(n))
    }};
}

impl<'a> Job<'a> {
    /// Refuses now what would otherwise fail only after the fit.
    pub fn start(
        command: &str,
        args: &impl Serialize,
        flags: &'a Fitting,
        mut inputs: Inputs,
    ) -> Result<Self> {
        use_threads(flags.threads.or(threads_of_rank(&inputs.team)?))?;
        flags.device.scope(|| ()).map_err(|error| {
            Error::usage(error.to_string().replace(" of vi-core", " when you install elbo"))
        })?;
        let mut checkpoint = Checkpoint::default();
        if let Some(folder) = flags.out.as_ref().filter(|_| inputs.team.rank() == 0) {
            prepare_folder(folder, &inputs)?;
            let identity = identity(command, args, &inputs.hashes);
            checkpoint = open(&folder.join(CHECKPOINT), identity, flags.resume, &mut inputs)?;
        }
        let (checkpoint, bar) = (checkpoint.shared(&inputs.team)?, ProgressBar::new("fitting"));
        let announcer = bar.clone();
        let stop = signals::stop_requests(move || {
            announcer.note("stopping at the best fit so far; press Ctrl-C again to give it up");
        });
        Ok(Self { flags, inputs, bar, stop, checkpoint, fewest_draws: 1 })
    }

    /// Has scores and checks see enough draws of this many parameters, whatever `--draws` keeps.
    pub fn summarising(&mut self, parameters: usize) {
        self.fewest_draws = (DRAWN_NUMBERS / parameters.max(1)).clamp(DRAWN.0, DRAWN.1);
    }

    /// Whether the fit goes on from a checkpoint that was made under other default priors, and so must
    /// keep them. It warns if so.
    pub fn keeps_earlier_priors(&mut self) -> bool {
        let is_earlier = self.checkpoint.has_earlier_priors();
        if is_earlier {
            self.warn(warnings::EARLIER_PRIORS);
        }
        is_earlier
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.inputs.warn(warning);
    }

    fn observer(&self) -> impl Fn(&Progress) -> ControlFlow<()> + use<> {
        let (bar, stop) = (self.bar.clone(), Arc::clone(&self.stop));
        move |progress| {
            bar.update(progress);
            if stop.load(Ordering::Relaxed) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn restarts(&self) -> usize {
        self.flags.restarts.unwrap_or(1)
    }

    /// It keeps this many `draws`, unless the flag says otherwise.
    pub fn auto(&self, draws: usize) -> Auto {
        configured!(self, Auto::new().draws(draws), self.flags.seed, self.checkpoint.part("auto"))
    }

    pub fn cavi(&self) -> Cavi {
        let cavi = Cavi::new().restarts(self.restarts());
        configured!(self, cavi, self.flags.seed, self.checkpoint.part("cavi"))
    }

    pub fn svi(&self) -> Svi {
        let svi = self.flags.batch_size.into_iter().fold(Svi::new(), Svi::batch_size);
        let svi = svi.restarts(self.restarts());
        configured!(self, svi, self.flags.seed, self.checkpoint.part("svi"))
    }

    /// Calls `fit` with each restart's method and seed, and keeps the highest ELBO.
    pub fn advi(
        &self,
        guide: impl Guide + 'static,
        fit: impl Fn(Advi, u64) -> Result<Fit, vi_core::Error>,
    ) -> Result<Fit> {
        let advi = Advi::new(guide).device(self.flags.device);
        let advi = self.flags.batch_size.into_iter().fold(advi, Advi::batch_size);
        let run = |restart: usize| {
            let seed = self.flags.seed.wrapping_add(SEED_STRIDE.wrapping_mul(restart as u64));
            let part = self.checkpoint.part("advi").part(restart);
            fit(configured!(self, advi.clone(), seed, part), seed)
        };
        let mut best = run(0)?;
        let mut seconds = best.seconds();
        for restart in 1..self.restarts() {
            if self.inputs.team.any(self.is_stopped())? {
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
        self.stop.fetch_or(self.inputs.team.any(self.is_stopped())?, Ordering::Relaxed);
        Ok(self.inputs.team.rank() == 0)
    }

    /// Whether the result will be saved, and so needs what a report shows.
    pub fn saves(&self) -> bool {
        self.flags.out.is_some()
    }

    /// What follows a fit, such as its score, is not worth losing the fit for.
    pub fn or_warn<T: Default>(&mut self, extra: Result<T>) -> T {
        self.bar.finish();
        extra.unwrap_or_else(|error| {
            self.inputs
                .warn(format!("the fit is kept, but could not be scored or checked: {error}"));
            T::default()
        })
    }

    /// Prints the result and saves it. Neither is given up because the other failed.
    pub fn finish(mut self, mut saved: Saved, layout: &Layout) -> Result<()> {
        self.bar.finish();
        if let Some(cause) = self.checkpoint.failure() {
            self.inputs.warn(format!("the checkpoint could not be written: {cause}"));
        }
        if self.is_stopped() && self.restarts() > 1 {
            saved.fit = cut_short(saved.fit);
        }
        if let Some(kept) = self.flags.draws {
            saved.fit = saved.fit.into_builder().keeping(kept).build();
        }
        saved.about.warnings = std::mem::take(&mut self.inputs.warnings);
        let written = self.flags.out.iter().try_for_each(|folder| {
            output::save(folder, &saved)?;
            let checkpoint = folder.join(CHECKPOINT);
            if !self.is_stopped() {
                // One that stays leads to the same result again.
                let _ = fs::remove_file(checkpoint);
            } else if checkpoint.exists() {
                console::say("note", "run the same command with --resume to go on");
            }
            Ok(())
        });
        let printed = console::print(|out| match self.flags.json {
            true => summary::json(out, &saved, layout),
            false => summary::table(out, &saved, layout, self.flags.all),
        });
        written.and(printed)
    }
}

/// The best restart may have converged, but the search for a better one did not end.
fn cut_short(fit: Fit) -> Fit {
    if fit.verdict() == Verdict::NotConverged {
        return fit;
    }
    let reason = "Stopped on request, so this is the best of the restarts so far.".to_owned();
    fit.into_builder().verdict(Verdict::NotConverged).reasons([reason]).build()
}

/// An error stays legible below the bar.
impl Drop for Job<'_> {
    fn drop(&mut self) {
        self.bar.finish();
    }
}

pub fn use_threads(threads: Option<usize>) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build_global();
    pool.map_err(|cause| Error::Failure(format!("no threads: {cause}; lower `--threads`")))
}

/// Refuses a device for a method that has no tensors; `advice` names one that has.
pub fn require_cpu(flags: &Fitting, method: &str, advice: &str) -> Result<()> {
    match flags.device {
        Device::Cpu => Ok(()),
        device => Err(Error::usage(format!("{method} does not run on `{device}`; {advice}"))),
    }
}

fn prepare_folder(folder: &Path, inputs: &Inputs) -> Result<()> {
    let unwritable = |cause| Error::unwritable(folder, &cause);
    fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder)).map_err(unwritable)?;
    let files: Vec<PathBuf> =
        output::FILES.iter().chain([&CHECKPOINT]).map(|name| folder.join(name)).collect();
    files.iter().try_for_each(|file| inputs.require_unread(file))?;
    files.iter().for_each(|file| Replacement::clear_leftovers(file));
    Ok(())
}

fn open(path: &Path, identity: u64, resume: bool, inputs: &mut Inputs) -> Result<Checkpoint> {
    let shown = path.display();
    match (resume, path.exists()) {
        (true, true) => {
            let checkpoint = Checkpoint::resume(path, identity).map_err(|cause| {
                Error::usage(format!("{shown} {cause}; leave out `--resume` to start afresh"))
            })?;
            console::say("note", &format!("resuming from {shown}"));
            return Ok(checkpoint);
        }
        (true, false) => console::say("note", &format!("there is no {shown}; starting afresh")),
        (false, true) => {
            inputs.warn(format!("starting afresh; `--resume` would go on from {shown}"))
        }
        (false, false) => {}
    }
    Ok(Checkpoint::create(path, identity))
}

/// A hash of all that decides the result. Flags that are not set are left out, so that adding one
/// to a later release does not orphan this one's checkpoints.
fn identity(command: &str, args: &impl Serialize, files: &[u64]) -> u64 {
    fn prune(value: &mut Value) -> bool {
        match value {
            Value::Object(fields) => {
                fields.retain(|_, field| prune(field));
                fields.sort_keys();
                !fields.is_empty()
            }
            Value::Array(items) => !items.is_empty(),
            Value::Null | Value::Bool(false) => false,
            _ => true,
        }
    }
    let mut flags = serde_json::to_value(args).unwrap_or_default();
    prune(&mut flags);
    xxh3_64(format!("{command} {flags} {files:?}").as_bytes())
}
