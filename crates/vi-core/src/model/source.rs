//! Where a model's rows come from, and which of them one run sees.

use std::any::Any;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use vi_runtime::{BatchSource, InputError, Share, Team};
use vi_stats::internal::Extent;

use super::weights::Weights;

/// A batch of a model's source, of whatever type that has.
pub(crate) type Window = Arc<dyn Any + Send + Sync>;
pub(super) type Source<'a> = Arc<dyn BatchSource<Batch = Window> + 'a>;

/// The part of the data that one run of the closure sees.
#[derive(Clone, Copy)]
pub(crate) struct Portion<'a> {
    /// By default a streamed model's first rows.
    pub window: Option<&'a Window>,
    /// Positions in the window; by default all.
    pub rows: Option<&'a [usize]>,
    /// What the rows' log density is multiplied by in an estimate.
    pub scale: f64,
    /// Whether the sites outside the rows add to the density.
    pub counts_shared: bool,
    /// What is being learnt, in place of the model's own values.
    pub weights: Option<&'a Weights<'a>>,
    /// Whether a run on plain points takes them to the current device.
    pub is_placed: bool,
}

impl Portion<'_> {
    pub const ALL: Self = Self {
        window: None,
        rows: None,
        scale: 1.0,
        counts_shared: true,
        weights: None,
        is_placed: false,
    };
}

/// Where a checked model's rows are.
#[derive(Clone)]
pub(super) struct Spread<'a> {
    pub source: Source<'a>,
    pub extent: Extent,
}

impl fmt::Debug for Spread<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.extent.fmt(f)
    }
}

/// Stands for rows that the closure holds itself.
struct Held(usize, Window);

impl BatchSource for Held {
    type Batch = Window;

    fn rows(&self) -> usize {
        self.0
    }

    fn read(&self, _: &[Range<usize>]) -> Result<Window, InputError> {
        Ok(Arc::clone(&self.1))
    }

    fn whole(&self) -> Option<&Window> {
        Some(&self.1)
    }
}

impl<'a> Spread<'a> {
    pub fn of(
        source: Option<Source<'a>>,
        team: &Team,
        declared: Option<usize>,
    ) -> Result<Self, InputError> {
        let held = || Arc::new(Held(declared.unwrap_or(0), Arc::new(()))) as Source;
        let source = source.unwrap_or_else(held);
        let extent = Share::among(&*source, team)?.extent().clone();
        Ok(Self { source, extent })
    }
}
