//! Where a model's tensors live.

use std::cell::Cell;
use std::fmt;
use std::str::FromStr;

use burn::tensor::DType;

use crate::{Error, trace};

/// The hardware and Burn backend that a fit runs on; see [`Advi::device`](crate::Advi::device).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// Burn's `flex` backend with this crate's fused kernels, in f64.
    #[default]
    Cpu,
    /// Burn's `ndarray` backend, in f64. It needs the Cargo feature `ndarray`.
    NdArray,
    /// The best adapter that wgpu finds, in f32. It needs the Cargo feature `wgpu`.
    Wgpu,
}

thread_local! {
    static CURRENT: Cell<Device> = const { Cell::new(Device::Cpu) };
    static READ_BACKS: Cell<usize> = const { Cell::new(0) };
}

impl Device {
    /// Runs `work` with this as the [current](Self::current) device of the calling thread. A fit
    /// does so by itself; this is for using distributions and bijectors outside one.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// let density = Device::Cpu.scope(|| Exponential::new(1.0).log_prob(&2.0.into()))??;
    /// assert_eq!(density.into_scalar::<f64>(), -2.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn scope<T>(self, work: impl FnOnce() -> T) -> Result<T, Error> {
        self.open().map_err(|cause| Error::Device { device: self, cause })?;
        Ok(self.enter(work))
    }

    /// The device on which numbers and [`Data`](crate::Data) become tensors.
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// Burn's own handle, for placing a Burn module. Without its Cargo feature, that of the CPU.
    pub fn to_burn(self) -> burn::tensor::Device {
        match self {
            #[cfg(feature = "ndarray")]
            #[expect(deprecated, reason = "Burn prefers flex, which is `Cpu`")]
            Self::NdArray => burn::tensor::Device::ndarray(),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => burn::tensor::Device::wgpu(Default::default()),
            _ => trace::capture_device().unwrap_or_else(burn::tensor::Device::flex),
        }
    }

    /// The type of its floats. Shaders have no f64 `exp` or `log`, even where they have f64.
    pub fn dtype(self) -> DType {
        if self == Self::Wgpu { DType::F32 } else { DType::F64 }
    }

    /// How often this thread has waited for an array from a device. Not part of the stable API.
    #[doc(hidden)]
    pub fn read_backs() -> usize {
        READ_BACKS.get()
    }

    /// [`scope`](Self::scope), for a device that is known to be open.
    pub(crate) fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Device);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _restore = Restore(CURRENT.replace(self));
        trace::paused(work)
    }

    /// The relative spacing of its floats.
    pub(crate) fn epsilon(self) -> f64 {
        if self.dtype() == DType::F32 { f32::EPSILON.into() } else { f64::EPSILON }
    }

    /// A number whose reciprocal, and modest multiples of that, are still finite.
    pub(crate) fn tiny(self) -> f64 {
        if self.dtype() == DType::F32 { 1e-30 } else { 1e-300 }
    }

    fn open(self) -> Result<(), String> {
        match self {
            Self::Cpu => Ok(()),
            #[cfg(feature = "ndarray")]
            Self::NdArray => Ok(()),
            #[cfg(feature = "wgpu")]
            Self::Wgpu => open_wgpu(),
            #[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
            _ => Err(format!(
                "this build lacks it; turn on the Cargo feature `{self}` of vi-core, or use `cpu`"
            )),
        }
    }
}

#[cfg(feature = "wgpu")]
fn open_wgpu() -> Result<(), String> {
    use burn::tensor::wgpu::WgpuInitError;

    static OPENED: std::sync::OnceLock<Result<(), String>> = std::sync::OnceLock::new();
    let open = || match burn::tensor::Device::wgpu_options().init() {
        // A program that has used Burn's wgpu device itself has registered it already.
        Ok(_) | Err(WgpuInitError::Registration { .. }) => Ok(()),
        Err(error) => Err(format!(
            "no adapter could be opened ({error}); install a Vulkan, Metal or DirectX 12 driver \
             (Debian's `mesa-vulkan-drivers` and `libvulkan1` include one in software), or use `cpu`"
        )),
    };
    OPENED.get_or_init(open).clone()
}

/// Whether work must be composed from Burn's operations, because the fused kernels cannot reach it.
pub(crate) fn is_remote() -> bool {
    Device::current() != Device::Cpu || trace::is_recording()
}

pub(crate) fn count_read_back() {
    READ_BACKS.set(READ_BACKS.get() + 1);
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cpu => "cpu",
            Self::NdArray => "ndarray",
            Self::Wgpu => "wgpu",
        })
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let mut all = [Self::Cpu, Self::NdArray, Self::Wgpu].into_iter();
        let unknown =
            || Error::argument("device", format!("is `{name}`; give cpu, ndarray or wgpu"));
        all.find(|device| device.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}
