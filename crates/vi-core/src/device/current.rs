//! The device of the calling thread, and whether that thread is recording a trace.

use std::cell::{Cell, RefCell};
use std::fmt;

use burn::tensor::DType;

/// The hardware and Burn backend that a fit runs on; see [`Auto::device`](crate::Auto::device) and
/// [`Advi::device`](crate::Advi::device).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// Burn's `flex` backend with this crate's fused kernels, in f64.
    #[default]
    Cpu,
    /// Burn's `ndarray` backend, in f64. It needs the Cargo feature `ndarray`.
    NdArray,
    /// A GPU or other [`Adapter`](crate::Adapter), in f32. It needs the Cargo feature `wgpu`.
    Wgpu,
    /// The `flex` backend without the fused kernels, which tests what other devices run. Not part
    /// of the stable API.
    #[doc(hidden)]
    Composed,
}

thread_local! {
    static CURRENT: Cell<Device> = const { Cell::new(Device::Cpu) };
    /// Where tensors go while this thread records.
    static CAPTURE: RefCell<Option<burn::tensor::Device>> = const { RefCell::new(None) };
    static READ_BACKS: Cell<usize> = const { Cell::new(0) };
    static TRANSFERRED: Cell<usize> = const { Cell::new(0) };
}

impl Device {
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
            Self::Wgpu => super::runtime::opened()
                .map(|opened| opened.device.clone())
                .unwrap_or_default()
                .into(),
            _ => CAPTURE.with_borrow(Clone::clone).unwrap_or_else(burn::tensor::Device::flex),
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

    /// The bytes of arrays that this thread has sent to a GPU or read from it. Not part of the stable API.
    #[doc(hidden)]
    pub fn bytes_transferred() -> usize {
        TRANSFERRED.get()
    }

    /// [`scope`](Self::scope), for a device that is known to be open. It suspends any recording,
    /// since a thread that waits may take up another model's work.
    pub(crate) fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Device);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _restore = Restore(CURRENT.replace(self));
        capturing(None, work)
    }

    /// The relative spacing of its floats.
    pub(crate) fn epsilon(self) -> f64 {
        if self.dtype() == DType::F32 { f32::EPSILON.into() } else { f64::EPSILON }
    }

    /// How far from 1 a sum of its floats may be.
    pub(crate) fn tolerance(self) -> f64 {
        vi_math::dense::TOLERANCE.max(1000.0 * self.epsilon())
    }

    /// A number whose reciprocal, and modest multiples of that, are still finite.
    pub(crate) fn tiny(self) -> f64 {
        if self.dtype() == DType::F32 { 1e-30 } else { 1e-300 }
    }
}

/// Runs `work` while recording on the `capture` device, or outside any recording.
pub(crate) fn capturing<T>(capture: Option<burn::tensor::Device>, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<burn::tensor::Device>);
    impl Drop for Restore {
        fn drop(&mut self) {
            CAPTURE.set(self.0.take());
        }
    }
    let _restore = Restore(CAPTURE.replace(capture));
    work()
}

pub(crate) fn is_recording() -> bool {
    CAPTURE.with_borrow(Option::is_some)
}

/// Whether work must be composed from Burn's operations, because the fused kernels cannot reach it.
pub(crate) fn is_remote() -> bool {
    Device::current() != Device::Cpu || is_recording()
}

pub(crate) fn count_read_back() {
    READ_BACKS.set(READ_BACKS.get() + 1);
}

pub(crate) fn count_transfer(bytes: usize) {
    if Device::current() == Device::Wgpu {
        TRANSFERRED.set(TRANSFERRED.get().wrapping_add(bytes));
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cpu => "cpu",
            Self::NdArray => "ndarray",
            Self::Wgpu => "wgpu",
            Self::Composed => "composed",
        })
    }
}
