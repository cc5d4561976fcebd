//! Signals that would otherwise end the process with nothing to show.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// `timeout` and some shells deliver one request twice, so a repeat counts only after this long.
const GRACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

/// Turns a write beyond `ulimit -f` into an error, as a full disk gives.
pub fn survive_size_limits() {
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

/// A flag that Ctrl-C or SIGTERM sets, after which `announce` runs. A second one ends the process.
pub fn stop_requests(announce: impl FnOnce() + Send + 'static) -> Arc<AtomicBool> {
    let (requested, impatient) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
    for signal in [SIGINT, SIGTERM] {
        // Where no handler can be set, the signal keeps its usual effect.
        let _ = flag::register_conditional_default(signal, Arc::clone(&impatient));
        let _ = flag::register(signal, Arc::clone(&requested));
    }
    let watched = Arc::clone(&requested);
    let _ = thread::Builder::new().spawn(move || {
        while !watched.load(Ordering::Relaxed) {
            thread::sleep(POLL);
        }
        announce();
        thread::sleep(GRACE);
        impatient.store(true, Ordering::Relaxed);
    });
    requested
}
