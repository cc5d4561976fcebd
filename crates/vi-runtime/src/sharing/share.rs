//! One process's rows, and passes over them.

use std::ops::{ControlFlow, Range};
use std::sync::mpsc::sync_channel;

use super::team::edge;
use super::{BatchSource, Team};
use crate::InputError;

/// The rows that this process brings to a fit: in memory or streamed, and alone or in a [`Team`].
/// The whole data are the ranks' shares in the order of the ranks. A share may be empty.
///
/// ```
/// use vi_runtime::{Matrix, Share, Team};
///
/// let team = Team::launched()?;
/// let own = Matrix::named(["x"], team.part_of(100).map(|row| row as f64).collect())?;
/// let share = Share::among(&own, &team)?;
/// assert_eq!((share.rows(), share.moments()?[0].0), (100, 49.5));
/// # Ok::<(), vi_runtime::InputError>(())
/// ```
pub struct Share<'a, B> {
    pub(super) source: &'a dyn BatchSource<Batch = B>,
    pub(super) extent: Extent,
}

/// Where a share lies in the whole data.
#[derive(Clone, Debug, Default)]
pub struct Extent {
    /// Whose data they are.
    pub team: Team,
    /// This rank's rows.
    pub own: Range<usize>,
    /// The rows of all ranks.
    pub rows: usize,
    /// The most reads that any rank needs for a pass.
    pub(super) windows: usize,
}

impl Extent {
    /// A share of `source`, which has the rows that this extent was measured on.
    pub fn of<'a, B>(&self, source: &'a dyn BatchSource<Batch = B>) -> Share<'a, B> {
        Share { source, extent: self.clone() }
    }
}

fn windows<B: Send + Sync>(source: &dyn BatchSource<Batch = B>) -> usize {
    match source.whole() {
        Some(_) => 1,
        None => source.rows().div_ceil(source.rows_at_once().max(1)).max(1),
    }
}

impl<'a, B: Send + Sync> Share<'a, B> {
    /// All the data, in one process.
    pub fn new(source: &'a dyn BatchSource<Batch = B>) -> Self {
        let (rows, windows) = (source.rows(), windows(source));
        Extent { team: Team::default(), own: 0..rows, rows, windows }.of(source)
    }

    /// This rank's part of the data. Every rank of `team` must make the call.
    pub fn among(source: &'a dyn BatchSource<Batch = B>, team: &Team) -> Result<Self, InputError> {
        let (sizes, windows): (Vec<usize>, Vec<usize>) =
            team.gather((source.rows(), windows(source)))?.into_iter().unzip();
        let first: usize = sizes[..team.rank()].iter().sum();
        let extent = Extent {
            team: team.clone(),
            own: first..first + source.rows(),
            rows: sizes.iter().sum(),
            windows: windows.into_iter().max().unwrap_or(1),
        };
        Ok(extent.of(source))
    }

    /// The number of rows of all ranks.
    pub fn rows(&self) -> usize {
        self.extent.rows
    }

    /// The processes that have the shares.
    pub fn team(&self) -> &Team {
        &self.extent.team
    }

    /// This process's rows.
    pub fn source(&self) -> &'a dyn BatchSource<Batch = B> {
        self.source
    }

    /// Whether any rank's rows are not all in memory. Every rank must ask. Not part of the stable API.
    #[doc(hidden)]
    pub fn is_streamed(&self) -> Result<bool, InputError> {
        self.team().any(self.source.whole().is_none())
    }

    /// Not part of the stable API.
    #[doc(hidden)]
    pub fn extent(&self) -> &Extent {
        &self.extent
    }

    /// Calls `visit` with this process's rows, a batch at a time and in order, and with where each
    /// batch lies in the source. An empty share has one batch, with no rows.
    pub fn pass<E: From<InputError>>(
        &self,
        mut visit: impl FnMut(&B, Range<usize>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (count, rows) = (windows(self.source), self.source.rows());
        let edge = |window: usize| edge(window, count, rows);
        let range = |window: usize| edge(window)..edge(window + 1);
        let each = |window, batch: &B| visit(batch, range(window)).map(ControlFlow::<()>::Continue);
        self.read_ahead(0..count, &|window| vec![range(window)], each).map(drop)
    }

    /// A [`pass`](Self::pass) over the batches that have rows, each of which must have those asked
    /// for. Errors count rows from the start of the whole data.
    #[doc(hidden)]
    pub fn check(
        &self,
        mut check: impl FnMut(&B) -> Result<(), InputError>,
    ) -> Result<(), InputError>
    where
        B: BatchSource,
    {
        self.pass(|batch, rows| match batch.rows() {
            found if found != rows.len() => {
                let cause = format!("gave {found} rows for {rows:?}; give exactly those asked for");
                Err(InputError::argument("source", cause))
            }
            0 => Ok(()),
            _ => check(batch).map_err(|error| error.after(self.extent.own.start + rows.start)),
        })
    }

    /// Those of `rows`, which count over all ranks and are distinct, that this process has: their
    /// places in `rows`, and their batch in that order.
    #[doc(hidden)]
    pub fn own_among(&self, rows: &[usize]) -> Result<(Vec<usize>, B), InputError> {
        let own = &self.extent.own;
        let mut places = Vec::from_iter((0..rows.len()).filter(|&at| own.contains(&rows[at])));
        places.sort_unstable_by_key(|&at| rows[at]);
        let run = |&at: &usize| rows[at] - own.start..rows[at] - own.start + 1;
        let batch = self.source.read(&Vec::from_iter(places.iter().map(run)))?;
        Ok((places, batch))
    }

    /// Visits the batch of each of `windows`, while another thread reads the `runs` of the next.
    pub(super) fn read_ahead<R, E: From<InputError>>(
        &self,
        windows: Range<usize>,
        runs: &(dyn Fn(usize) -> Vec<Range<usize>> + Sync),
        mut visit: impl FnMut(usize, &B) -> Result<ControlFlow<R>, E>,
    ) -> Result<ControlFlow<R>, E> {
        let source = self.source;
        let read = |window: usize| {
            let runs = Vec::from_iter(runs(window).into_iter().filter(|run| !run.is_empty()));
            source.read(&runs)
        };
        if windows.len() == 1 {
            let is_all = runs(windows.start).iter().map(Range::len).sum::<usize>() == source.rows();
            return match source.whole().filter(|_| is_all) {
                Some(whole) => visit(windows.start, whole),
                None => visit(windows.start, &read(windows.start)?),
            };
        }
        // A pool of its own, so that a source may use rayon while the fit's only thread waits.
        let reader = rayon::ThreadPoolBuilder::new().num_threads(1).build();
        let reader = reader.map_err(|cause| InputError::unreadable("the data", cause))?;
        reader.in_place_scope(|scope| {
            let ((sender, batches), ahead) = (sync_channel(0), windows.clone());
            scope.spawn(move |_| drop(ahead.map(read).try_for_each(|batch| sender.send(batch))));
            for (window, batch) in windows.zip(batches) {
                if let ControlFlow::Break(reason) = visit(window, &batch?)? {
                    return Ok(ControlFlow::Break(reason));
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }
}

impl<B> Clone for Share<'_, B> {
    fn clone(&self) -> Self {
        self.extent.of(self.source)
    }
}

impl<B> std::fmt::Debug for Share<'_, B> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Extent { team, own, rows, .. } = &self.extent;
        write!(f, "Share(rows {own:?} of {rows}, {team:?})")
    }
}
