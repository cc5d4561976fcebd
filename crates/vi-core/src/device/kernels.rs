//! Whether the fused GPU kernels are used, and on how many numbers at once.

use std::cell::Cell;

use super::current::{Device, is_recording};
use super::runtime::{opened, runtime};

/// 64 MB, which is half of the least that a buffer may hold, so that a piece's results fit too.
const LONGEST_PIECE: usize = 1 << 24;

thread_local! {
    /// None while the kernels are turned off.
    static PIECE: Cell<Option<usize>> = const { Cell::new(Some(LONGEST_PIECE)) };
}

/// Whether densities on the current device take the kernels of `gpu`.
pub(crate) fn has_kernels() -> bool {
    Device::current() == Device::Wgpu
        && !is_recording()
        && PIECE.get().is_some()
        && opened().is_some_and(|opened| opened.takes_kernels)
}

/// The most numbers of the data that go into one buffer.
pub(crate) fn longest_piece() -> usize {
    let buffer = runtime().1.properties().memory.max_page_size / 8;
    PIECE.get().unwrap_or(LONGEST_PIECE).min(usize::try_from(buffer).unwrap_or(usize::MAX))
}

impl Device {
    /// Runs `work` with data cut into pieces of this many `numbers`, or with no fused GPU kernels at all.
    /// Not part of the stable API.
    #[doc(hidden)]
    pub fn with_pieces<T>(numbers: Option<usize>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<usize>);
        impl Drop for Restore {
            fn drop(&mut self) {
                PIECE.set(self.0);
            }
        }
        let _restore = Restore(PIECE.replace(numbers));
        work()
    }

    /// How many kernels this thread launches during `work`. Not part of the stable API.
    #[doc(hidden)]
    pub fn launches_in<T>(work: impl FnOnce() -> T) -> (T, usize) {
        use std::sync::Arc;
        use std::sync::atomic::{AtomicUsize, Ordering};

        use cubecl::logging::{LaunchObservation, LaunchObserver};

        struct Count(AtomicUsize, std::thread::ThreadId);
        impl LaunchObserver for Count {
            fn launched(&self, _: &'static str) {
                self.0.fetch_add(
                    usize::from(std::thread::current().id() == self.1),
                    Ordering::Relaxed,
                );
            }
        }
        let count = Arc::new(Count(AtomicUsize::new(0), std::thread::current().id()));
        let _observation = LaunchObservation::new(count.clone());
        (work(), count.0.load(Ordering::Relaxed))
    }
}
