//! What wgpu can run on.

use std::fmt;

/// A GPU as one graphics API reaches it, or a driver that imitates one on the CPU.
///
/// A process uses one adapter for [`Device::Wgpu`](crate::Device::Wgpu): the one that it
/// [chose](Self::choose) before its first use of that device, or else the fastest kind there is.
///
/// ```no_run
/// use vi_core::Adapter;
///
/// Adapter::all()?.iter().for_each(|adapter| println!("{adapter}"));
/// Adapter::find("radeon")?.choose()?;
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adapter {
    /// What its driver calls it.
    pub name: String,
    /// Such as `vulkan`, `metal` or `dx12`.
    pub api: &'static str,
    /// `discrete GPU`, `integrated GPU`, `virtual GPU`, `software` or `other`.
    pub kind: &'static str,
    /// Among those of its API and kind, from 0.
    pub(super) position: usize,
}

pub(super) const SOFTWARE: &str = "software";

impl Adapter {
    /// Whether it runs on the CPU, and so is slower than [`Device::Cpu`](crate::Device::Cpu).
    pub fn is_software(&self) -> bool {
        self.kind == SOFTWARE
    }
}

impl fmt::Display for Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} [{}, {}]", self.name, self.kind, self.api)
    }
}
