//! Where rows come from.

use std::ops::Range;

use crate::{Corpus, InputError, Matrix};

/// Rows that are read a few at a time, so that they need not fit in memory.
///
/// A fit asks for runs of rows from all over the source, and shuffles them itself, so their order
/// does not matter. It reads the next rows on another thread while it computes.
///
/// ```
/// use std::ops::Range;
/// use vi_runtime::{BatchSource, InputError, Matrix, Share};
///
/// /// A million rows that are made when they are needed.
/// struct Ramp;
///
/// impl BatchSource for Ramp {
///     type Batch = Matrix;
///
///     fn rows(&self) -> usize {
///         1_000_000
///     }
///
///     fn read(&self, runs: &[Range<usize>]) -> Result<Matrix, InputError> {
///         let values = runs.iter().cloned().flatten().map(|row| (row % 5) as f64);
///         Matrix::named(["x"], values.collect())
///     }
/// }
///
/// assert_eq!(Share::new(&Ramp).moments()?[0].0, 2.0);
/// # Ok::<(), InputError>(())
/// ```
pub trait BatchSource: Send + Sync {
    /// Some rows in memory, such as a [`Matrix`] or a [`Corpus`].
    type Batch: Send + Sync;

    /// The number of rows.
    fn rows(&self) -> usize;

    /// The rows of `runs`, which ascend and lie below [`rows`](Self::rows). There may be none. The
    /// same row must always be the same; [`InputError::unreadable`] reports a failure.
    fn read(&self, runs: &[Range<usize>]) -> Result<Self::Batch, InputError>;

    /// About how many rows to read at once. A fit holds two such batches.
    fn rows_at_once(&self) -> usize {
        1 << 15
    }

    /// All the rows, if they are in memory anyway. A fit then reads nothing.
    fn whole(&self) -> Option<&Self::Batch> {
        None
    }
}

impl<S: BatchSource + ?Sized> BatchSource for &S {
    type Batch = S::Batch;

    fn rows(&self) -> usize {
        S::rows(self)
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<S::Batch, InputError> {
        S::read(self, runs)
    }

    fn rows_at_once(&self) -> usize {
        S::rows_at_once(self)
    }

    fn whole(&self) -> Option<&S::Batch> {
        S::whole(self)
    }
}

/// A source whose batches pass through a function, on the thread that reads them.
pub struct Mapped<S, F>(pub S, pub F);

impl<S, F, B> BatchSource for Mapped<S, F>
where
    S: BatchSource,
    F: Fn(S::Batch) -> Result<B, InputError> + Send + Sync,
    B: Send + Sync,
{
    type Batch = B;

    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<B, InputError> {
        (self.1)(self.0.read(runs)?)
    }

    fn rows_at_once(&self) -> usize {
        self.0.rows_at_once()
    }
}

/// The first rows of `source`, up to `most`.
pub fn read_first<S: BatchSource + ?Sized>(
    source: &S,
    most: usize,
) -> Result<S::Batch, InputError> {
    source.read(&Vec::from_iter(Some(0..source.rows().min(most)).filter(|run| run.end > 0)))
}

/// An error unless `runs` all lie below `rows`.
pub fn require_runs(runs: &[Range<usize>], rows: usize) -> Result<(), InputError> {
    runs.iter().find(|run| run.end > rows || run.start > run.end).map_or(Ok(()), |run| {
        Err(InputError::argument("runs", format!("include {run:?}; give positions below {rows}")))
    })
}

/// The positions in `runs`, if they are all below `rows`.
pub fn positions(runs: &[Range<usize>], rows: usize) -> Result<Vec<usize>, InputError> {
    require_runs(runs, rows).map(|()| runs.iter().cloned().flatten().collect())
}

impl<T: Clone + Send + Sync> BatchSource for Vec<T> {
    type Batch = Self;

    fn rows(&self) -> usize {
        self.len()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Self, InputError> {
        Ok(positions(runs, self.len())?.into_iter().map(|row| self[row].clone()).collect())
    }

    fn whole(&self) -> Option<&Self> {
        Some(self)
    }
}

impl BatchSource for Matrix {
    type Batch = Self;

    fn rows(&self) -> usize {
        self.rows()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Self, InputError> {
        let rows = positions(runs, self.rows())?;
        Self::named(self.names(), rows.into_iter().flat_map(|row| self.row(row)).copied().collect())
    }

    fn whole(&self) -> Option<&Self> {
        Some(self)
    }
}

impl BatchSource for Corpus {
    type Batch = Self;

    fn rows(&self) -> usize {
        self.documents()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Self, InputError> {
        let rows = positions(runs, self.documents())?;
        Self::part(self.vocabulary(), rows.into_iter().map(|row| self.document(row).entries()))
    }

    fn whole(&self) -> Option<&Self> {
        Some(self)
    }
}
