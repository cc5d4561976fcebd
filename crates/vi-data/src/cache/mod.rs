//! Text parsed once, into a temporary binary file that a fit can read in any order.

mod cells;
mod documents;
mod numbers;
mod store;

use std::ops::Range;

use vi_runtime::internal::require_runs;
use vi_runtime::{BatchSource, InputError, Team};
use xxhash_rust::xxh3::xxh3_64;

pub use cells::CellWriter;
pub(crate) use documents::DocumentWriter;
pub(crate) use numbers::NumberWriter;
pub use numbers::dropped_rows;

use crate::Result;

/// A fit reads about this many bytes of numbers at once.
const WINDOW_BYTES: usize = 1 << 23;

/// One rank's rows of a [`Stream`](crate::Stream), as a [`BatchSource`].
///
/// The file is in the system's temporary folder (`TMPDIR`). It has no name, so it goes when the
/// cache or the process does.
pub struct Cache<B> {
    rows: usize,
    rows_at_once: usize,
    read: Box<Reader<B>>,
    warnings: Vec<String>,
    hash: u64,
}

type Reader<B> = dyn Fn(&[Range<usize>]) -> Result<B, InputError> + Send + Sync;

impl<B> Cache<B> {
    /// In a batch, each row takes the room of about `width` numbers.
    fn new(rows: usize, width: usize, read: Box<Reader<B>>) -> Self {
        let rows_at_once = (WINDOW_BYTES / (8 * width)).max(1);
        Self { rows, rows_at_once, read, warnings: Vec::new(), hash: 0 }
    }

    /// With this rank's warnings and hash, which are pooled with the others'.
    pub(crate) fn pooled(mut self, warnings: Vec<String>, hash: u64, team: &Team) -> Result<Self> {
        let (by_rank, hashes): (Vec<_>, Vec<u64>) =
            team.gather((warnings, hash))?.into_iter().unzip();
        add_new(&mut self.warnings, &by_rank.concat());
        self.hash = xxh3_64(&Vec::from_iter(hashes.into_iter().flat_map(u64::to_le_bytes)));
        Ok(self)
    }

    /// What was inferred or left out, on any rank.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Of the file's content, as the ranks have shared it.
    #[doc(hidden)]
    pub fn hash(&self) -> u64 {
        self.hash
    }
}

impl<B: Send + Sync> BatchSource for Cache<B> {
    type Batch = B;

    fn rows(&self) -> usize {
        self.rows
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<B, InputError> {
        require_runs(runs, self.rows())?;
        (self.read)(runs)
    }

    fn rows_at_once(&self) -> usize {
        self.rows_at_once
    }
}

impl<B: Send + Sync> std::fmt::Debug for Cache<B> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Cache({} rows)", self.rows())
    }
}

pub(crate) fn add_new(warnings: &mut Vec<String>, more: &[String]) {
    for warning in more {
        if !warnings.contains(warning) {
            warnings.push(warning.clone());
        }
    }
}
