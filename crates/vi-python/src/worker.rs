//! Work on threads of its own, while the caller's thread waits without the GIL.
//!
//! That thread looks for Ctrl-C, and makes every call into Python. So a user's function need not be
//! safe for threads, and runs in the caller's context.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

use elbo::{Monitor, Progress};
use pyo3::prelude::*;

use crate::errors::{FitError, InputError, in_keywords, raised};

/// How often signals are looked for.
const POLL: Duration = Duration::from_millis(50);
/// How long work that was told to stop is waited for. After that it ends by itself, unseen.
const GRACE: Duration = Duration::from_secs(1);
const MOST_THREADS: usize = 1024;
/// As on a main thread, for which Stan's compiler is written.
const STACK_BYTES: usize = 8 << 20;

type Call = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

/// The work's way back to the caller's thread.
#[derive(Clone)]
pub struct Link {
    /// None says that the work is done.
    calls: Sender<Option<Call>>,
    stop: Arc<AtomicBool>,
}

impl Link {
    /// Runs `call` on the caller's thread. If it raises, so does [`run`], and this gives none.
    pub fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = channel();
        let call: Call = Box::new(move |py| call(py).map(|value| drop(answer.send(value))));
        self.calls.send(Some(call)).ok()?;
        answered.recv().ok()
    }
}

impl Monitor for Link {
    fn progress(&self, _progress: &Progress) -> ControlFlow<()> {
        match self.stop.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    }

    fn respell(&self, in_flags: &str) -> String {
        in_keywords(in_flags)
    }
}

/// The pool is new each time, since a process that has forked would find no threads in an old one.
pub fn run<T: Send + 'static>(
    py: Python,
    threads: Option<usize>,
    work: impl FnOnce(Link) -> Result<T, elbo::Error> + Send + 'static,
) -> PyResult<T> {
    if let Some(threads) = threads.filter(|threads| !(1..=MOST_THREADS).contains(threads)) {
        let message =
            format!("`threads` is {threads}; give a whole number from 1 to {MOST_THREADS}");
        return Err(InputError::new_err(message));
    }
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES);
    let pool = pool
        .build()
        .map_err(|cause| FitError::new_err(format!("no threads: {cause}; lower `threads`")))?;
    let ((calls, asked), (result, finished), stop) = (channel(), channel(), Arc::default());
    let link = Link { calls: calls.clone(), stop: Arc::clone(&stop) };
    pool.spawn(move || {
        let _ = result.send(catch_unwind(AssertUnwindSafe(|| work(link))));
        let _ = calls.send(None);
    });
    let outcome = py.detach(move || {
        let mut looked = Instant::now();
        let exception = loop {
            let served = match asked.recv_timeout(POLL) {
                Ok(None) => return Ok(finished.recv()),
                Ok(Some(call)) => Python::attach(call),
                Err(_) => Ok(()),
            };
            let is_due = looked.elapsed() >= POLL;
            looked = if is_due { Instant::now() } else { looked };
            let look = |()| if is_due { Python::attach(|py| py.check_signals()) } else { Ok(()) };
            if let Err(exception) = served.and_then(look) {
                break exception;
            }
        };
        stop.store(true, Ordering::Relaxed);
        drop(asked);
        let _ = finished.recv_timeout(GRACE);
        Err(exception)
    })?;
    match outcome.map_err(|_| FitError::new_err("the fit ended with no result"))? {
        Ok(result) => result.map_err(raised),
        Err(panic) => resume_unwind(panic),
    }
}
