//! What the process does around a fit: its threads, progress bar, messages and Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use elbo::internal::threads_of_rank;
use elbo::report::ProgressBar;
use elbo::{Error, Monitor, Progress, Team};

use crate::{console, signals};

#[derive(Default)]
pub struct Terminal {
    threads: Option<usize>,
    team: Team,
    /// A message takes it down, and progress puts it back.
    bar: Arc<Mutex<Option<ProgressBar>>>,
    stop: OnceLock<Arc<AtomicBool>>,
}

impl Terminal {
    pub fn new(threads: Option<usize>, team: &Team) -> Self {
        Self { threads, team: team.clone(), bar: Arc::default(), stop: OnceLock::new() }
    }

    fn clear(&self) {
        locked(&self.bar).take().iter().for_each(ProgressBar::finish);
    }
}

impl Monitor for Terminal {
    fn warning(&self, message: &str) {
        self.clear();
        console::say("warning", message);
    }

    fn note(&self, message: &str) {
        self.clear();
        console::say("note", message);
    }

    fn starting(&self) -> Result<(), Error> {
        use_threads(self.threads.or(threads_of_rank(&self.team)?))?;
        *locked(&self.bar) = Some(new_bar());
        let bar = Arc::clone(&self.bar);
        let announce = move || {
            let note = "stopping at the best fit so far; press Ctrl-C again to give it up";
            locked(&bar).iter().for_each(|bar| bar.note(note));
        };
        self.stop.get_or_init(|| signals::stop_requests(announce));
        Ok(())
    }

    fn progress(&self, progress: &Progress) -> ControlFlow<()> {
        locked(&self.bar).get_or_insert_with(new_bar).update(progress);
        match self.stop.get().is_some_and(|stop| stop.load(Ordering::Relaxed)) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    }

    fn respell(&self, in_flags: &str) -> String {
        in_flags.to_owned()
    }
}

/// A result or an error is then legible.
impl Drop for Terminal {
    fn drop(&mut self) {
        self.clear();
    }
}

fn new_bar() -> ProgressBar {
    ProgressBar::new("fitting")
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn use_threads(threads: Option<usize>) -> Result<(), Error> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build_global();
    pool.map_err(|cause| Error::failure(format!("no threads: {cause}; lower `--threads`")))
}
