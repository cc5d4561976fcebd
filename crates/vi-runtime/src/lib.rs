//! What a fit of `elbo` runs on: random streams, progress, checkpoints, batches of rows and their
//! sources, ranks, and files that are replaced safely.

mod checkpoint;
mod corpus;
mod descriptors;
mod draw_budget;
mod error;
mod matrix;
mod memory;
mod pooled;
mod progress;
mod replacement;
mod rng;
mod sharing;

#[doc(hidden)]
pub use checkpoint::Checkpoint;
pub use corpus::{Corpus, Document};
pub use error::InputError;
pub use matrix::Matrix;
pub use progress::Progress;
pub use rng::Rng;
pub use sharing::{AllReduce, BatchSource, Share, Team};

/// Shared by elbo's own crates. Not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::checkpoint::CheckpointError;
    pub use crate::draw_budget::DrawBudget;
    pub use crate::error::{COUNT, is_count, require};
    pub use crate::memory::Shortage;
    pub use crate::progress::Observer;
    pub use crate::replacement::Replacement;
    pub use crate::sharing::{
        Epoch, Extent, Launcher, Mapped, Minibatch, on_threads, positions, read_first,
        require_runs, threads_of_rank,
    };
}
