//! The memory in which a program runs.

use std::fmt;
use std::sync::Mutex;

use super::call::Pullback;
use crate::fused::tiles::Tile;

/// Draws in a block: a cache line of each slot.
pub(super) const LANES: usize = 8;
/// Draws in a wide block, whose steps spend less time waiting for each other.
pub(super) const WIDE: usize = 16;

/// One number for each draw of a block.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Lanes<const L: usize>(pub [f64; L]);

impl<const L: usize> Lanes<L> {
    pub const ZERO: Self = Self([0.0; L]);
}

pub(super) struct Workspace<const L: usize> {
    pub values: Vec<Lanes<L>>,
    /// All zero between runs.
    pub adjoints: Vec<Lanes<L>>,
    pub partials: Vec<Lanes<L>>,
    /// One for each call of the forward pass, until the backward pass takes it.
    pub pullbacks: Vec<Pullback>,
    /// The lanes of this block that are not spare.
    pub draws: usize,
    pub tiles: Vec<Tile>,
}

/// The idle workspace of each thread.
pub(super) struct Pool<const L: usize>(pub Vec<Mutex<Option<Workspace<L>>>>);

impl<const L: usize> Default for Pool<L> {
    fn default() -> Self {
        Self((0..rayon::current_num_threads()).map(|_| Mutex::default()).collect())
    }
}

impl<const L: usize> fmt::Debug for Pool<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").finish_non_exhaustive()
    }
}
