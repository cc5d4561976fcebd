//! Naming and opening a device, either of which can fail.

use std::str::FromStr;

#[cfg(feature = "wgpu")]
use super::runtime;
use crate::{Adapter, Device, Error};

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
            Self::Wgpu => runtime::open(None).map(drop).map_err(unopened),
            #[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
            _ => Err(self.lacking()),
        }
    }

    #[cfg(not(all(feature = "ndarray", feature = "wgpu")))]
    fn lacking(self) -> String {
        format!("this build lacks it; turn on the Cargo feature `{self}` of vi-core, or use `cpu`")
    }
}

const DRIVERS: &str = "install a Vulkan, Metal or DirectX 12 driver (Debian's `mesa-vulkan-drivers` and \
    `libvulkan1` include one in software), or use `cpu`";

#[cfg(feature = "wgpu")]
fn unopened(error: String) -> String {
    format!("no adapter could be opened ({error}); {DRIVERS}")
}

fn of_wgpu(cause: String) -> Error {
    Error::Device { device: Device::Wgpu, cause }
}

#[cfg(feature = "wgpu")]
impl Adapter {
    /// Those of this machine. It is an error if the build lacks the Cargo feature `wgpu`.
    pub fn all() -> Result<Vec<Self>, Error> {
        Ok(runtime::adapters())
    }

    /// The one that this process has open, if any.
    pub fn in_use() -> Option<Self> {
        runtime::opened()?.adapter.clone()
    }

    /// Has [`Device::Wgpu`] use it from now on. It is an error if another one is in use.
    pub fn choose(&self) -> Result<(), Error> {
        let open = &runtime::open(Some(self)).map_err(|error| of_wgpu(unopened(error)))?.adapter;
        let is_open = open.as_ref().is_some_and(|open| {
            (&open.name, open.api, open.position) == (&self.name, self.api, self.position)
        });
        let other = open.as_ref().map_or("another adapter".into(), ToString::to_string);
        let cause =
            format!("{other} is in use, and a process has only one; choose before the first fit");
        if is_open { Ok(()) } else { Err(of_wgpu(cause)) }
    }
}

#[cfg(not(feature = "wgpu"))]
impl Adapter {
    /// Those of this machine. It is an error if the build lacks the Cargo feature `wgpu`.
    pub fn all() -> Result<Vec<Self>, Error> {
        Err(of_wgpu(Device::Wgpu.lacking()))
    }

    /// The one that this process has open, if any.
    pub fn in_use() -> Option<Self> {
        None
    }

    /// Has [`Device::Wgpu`] use it from now on. It is an error if another one is in use.
    pub fn choose(&self) -> Result<(), Error> {
        Self::all().map(drop)
    }
}

impl Adapter {
    /// The one at this position in [`all`](Self::all), from 1, or else the first whose description
    /// holds this text, in any case.
    pub fn find(wanted: &str) -> Result<Self, Error> {
        let all = Self::all()?;
        let numbered = wanted.parse::<usize>().ok().filter(|_| wanted.len() < 3);
        let is_named =
            |adapter: &&Self| adapter.to_string().to_lowercase().contains(&wanted.to_lowercase());
        let found = match numbered {
            Some(number) => all.get(number.wrapping_sub(1)),
            None => all.iter().find(is_named),
        };
        let listed =
            Vec::from_iter(all.iter().zip(1..).map(|(adapter, at)| format!("{at} for {adapter}")));
        found.cloned().ok_or_else(|| match all.is_empty() {
            true => of_wgpu(format!("there is no adapter; {DRIVERS}")),
            false => Error::argument(
                "adapter",
                format!("is `{wanted}`, which matches none; give {}", listed.join(", or ")),
            ),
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
