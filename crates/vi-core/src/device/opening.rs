//! Naming and opening a device, either of which can fail.

use std::str::FromStr;

use crate::{Device, Error};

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

    fn open(self) -> Result<(), String> {
        match self {
            Self::Cpu | Self::Composed => Ok(()),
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

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let mut all = [Self::Cpu, Self::NdArray, Self::Wgpu].into_iter();
        let unknown =
            || Error::argument("device", format!("is `{name}`; give cpu, ndarray or wgpu"));
        all.find(|device| device.to_string().eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}
