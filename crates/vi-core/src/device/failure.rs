//! A device that fails during a fit, as an error.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::panic_message;
use crate::{Device, Error};

/// What CubeCL says of a buffer that is too large for the adapter, or for what is left.
const REFUSALS: [&str; 3] = ["can't allocate", "out of device memory", "out of memory"];

/// The error for a device that gave this `message`.
pub(crate) fn failure(device: Device, message: &str) -> Error {
    if is_about_memory(message) {
        return Error::DeviceMemory { device, batch_size: None };
    }
    Error::Device { device, cause: format!("it failed ({message}); try smaller batches, or `cpu`") }
}

fn is_about_memory(message: &str) -> bool {
    REFUSALS.iter().any(|refusal| message.to_lowercase().contains(refusal))
}

/// Runs `work` on `device`. Burn reports one that is lost or out of memory by panicking.
pub(crate) fn guarded<T>(
    device: Device,
    work: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    if device == Device::Cpu {
        return work();
    }
    let result = catch_unwind(AssertUnwindSafe(|| device.scope(work)?));
    // Whatever was read after the driver's refusal means nothing.
    #[cfg(feature = "wgpu")]
    if device == Device::Wgpu && super::runtime::was_exhausted() {
        return Err(Error::DeviceMemory { device, batch_size: None });
    }
    match result {
        Ok(Err(Error::Closure { message, .. })) if is_about_memory(&message) => {
            Err(failure(device, &message))
        }
        Ok(result) => result,
        Err(panic) => Err(failure(device, &panic_message(&*panic))),
    }
}

/// `error`, and if that is a lack of memory for this many `rows`, the first half, quarter and so on of
/// them for which a `trial` succeeds.
pub(crate) fn with_batch_that_fits(
    error: Error,
    rows: usize,
    trial: impl Fn(usize) -> Result<(), Error>,
) -> Error {
    let Error::DeviceMemory { device, .. } = error else { return error };
    let mut sizes = (1..usize::BITS).map(|halvings| rows >> halvings).take_while(|&size| size > 0);
    let batch_size = sizes.find(|&size| guarded(device, || trial(size)).is_ok());
    Error::DeviceMemory { device, batch_size }
}
