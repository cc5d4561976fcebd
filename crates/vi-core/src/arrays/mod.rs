//! The ways that numbers enter a model.

mod batch;
mod data;
#[cfg(feature = "wgpu")]
mod pieces;
pub(crate) mod stored;
mod transfer;

pub use batch::Batch;
pub(crate) use batch::{Argument, Layout, Values, common_batch_shape, common_extent, laid_out};
pub use data::{Data, Numbers};
pub(crate) use transfer::{filled, identity, indices, pick, read_all, row, tensor, to_vec, vector};
