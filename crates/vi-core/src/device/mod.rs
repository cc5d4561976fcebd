//! Where a model's tensors live.

mod adapter;
mod current;
mod failure;
#[cfg(feature = "wgpu")]
mod kernels;
mod opening;
#[cfg(feature = "wgpu")]
mod runtime;

pub use adapter::Adapter;
pub use current::Device;
pub(crate) use current::{capturing, count_read_back, count_transfer, is_recording, is_remote};
pub(crate) use failure::{failure, guarded, with_batch_that_fits};
#[cfg(feature = "wgpu")]
pub(crate) use kernels::{has_kernels, longest_piece};
#[cfg(feature = "wgpu")]
pub(crate) use runtime::runtime;

#[cfg(not(feature = "wgpu"))]
pub(crate) fn has_kernels() -> bool {
    false
}
