//! Where a model's tensors live.

mod current;
mod opening;

pub use current::Device;
pub(crate) use current::{capturing, count_read_back, is_recording, is_remote};
