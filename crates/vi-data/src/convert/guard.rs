//! The decoders of other crates can panic on a damaged file.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    static IS_DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic of this thread would become the error of a damaged file, so that a program's
/// panic hook need not print it. Not part of the stable API.
#[doc(hidden)]
pub fn is_decoding() -> bool {
    IS_DECODING.get()
}

/// `None` if `decode` panics.
pub fn without_panic<T>(decode: impl FnOnce() -> T) -> Option<T> {
    IS_DECODING.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(false);
    result.ok()
}
