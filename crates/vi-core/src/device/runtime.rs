//! The one wgpu adapter that a process has open.

use std::any::TypeId;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use burn::backend::Wgpu;
use burn::backend::tensor::FloatTensor;
use burn::backend::wgpu::CubeTensor;
use cubecl::client::Client;
use cubecl::wgpu::{
    AutoGraphicsApi, RuntimeOptions, WgpuBackend, WgpuDevice, WgpuDeviceKind, WgpuInitError,
    try_init_setup, wgpu,
};

use super::adapter::{Adapter, SOFTWARE};

/// The most buffers that a kernel takes. WebGPU promises 8, and desktop drivers give far more.
const BINDINGS: u32 = 12;

type Selector = fn(usize) -> WgpuDeviceKind;

const KINDS: [(wgpu::DeviceType, &str, Selector); 5] = [
    (wgpu::DeviceType::DiscreteGpu, "discrete GPU", WgpuDeviceKind::DiscreteGpu),
    (wgpu::DeviceType::IntegratedGpu, "integrated GPU", WgpuDeviceKind::IntegratedGpu),
    (wgpu::DeviceType::VirtualGpu, "virtual GPU", WgpuDeviceKind::VirtualGpu),
    (wgpu::DeviceType::Other, "other", WgpuDeviceKind::Other),
    (wgpu::DeviceType::Cpu, SOFTWARE, |_| WgpuDeviceKind::Cpu),
];
const APIS: [(wgpu::Backend, WgpuBackend); 3] = [
    (wgpu::Backend::Vulkan, WgpuBackend::Vulkan),
    (wgpu::Backend::Metal, WgpuBackend::Metal),
    (wgpu::Backend::Dx12, WgpuBackend::Dx12),
];

pub(super) struct Opened {
    pub device: WgpuDevice,
    pub client: Client,
    /// Unknown if the program opened it itself, through Burn.
    pub adapter: Option<Adapter>,
    pub takes_kernels: bool,
}

static OPENED: OnceLock<Result<Opened, String>> = OnceLock::new();
static IS_EXHAUSTED: AtomicBool = AtomicBool::new(false);

fn described(info: &wgpu::AdapterInfo) -> Adapter {
    let kind = KINDS.iter().find(|kind| kind.0 == info.device_type).map_or("other", |kind| kind.1);
    Adapter { name: info.name.clone(), api: info.backend.to_str(), kind, position: 0 }
}

pub(super) fn adapters() -> Vec<Adapter> {
    static ALL: OnceLock<Vec<Adapter>> = OnceLock::new();
    let find = || {
        let backends = APIS.iter().map(|api| wgpu::Backends::from(api.0)).collect();
        let usual = wgpu::InstanceDescriptor::new_without_display_handle();
        let instance = wgpu::Instance::new(wgpu::InstanceDescriptor { backends, ..usual });
        let mut all: Vec<Adapter> = Vec::new();
        for found in cubecl::future::block_on(instance.enumerate_adapters(backends)) {
            let own = described(&found.get_info());
            let position =
                all.iter().filter(|other| (other.api, other.kind) == (own.api, own.kind)).count();
            // CubeCL reaches only the first software adapter of an API.
            all.extend(
                (position == 0 || !own.is_software()).then_some(Adapter { position, ..own }),
            );
        }
        all
    };
    ALL.get_or_init(find).clone()
}

/// Opens the `chosen` adapter or else the best, unless one is open already.
pub(super) fn open(chosen: Option<&Adapter>) -> Result<&'static Opened, String> {
    let selected = |adapter: &Adapter| {
        let kind = KINDS.iter().find(|kind| kind.1 == adapter.kind)?.2(adapter.position);
        Some(WgpuDevice::new(kind).on(APIS.iter().find(|api| api.0.to_str() == adapter.api)?.1))
    };
    let open = || {
        let device = chosen.and_then(selected).unwrap_or_default();
        let setup = RuntimeOptions::try_default()
            .and_then(|options| try_init_setup::<AutoGraphicsApi>(&device, options));
        let adapter = match setup {
            Ok(setup) => {
                setup.device.on_uncaptured_error(Arc::new(on_error));
                Some(described(&setup.adapter.get_info()))
            }
            // A program that has used Burn's wgpu device itself has registered it already.
            Err(WgpuInitError::Registration { .. }) => None,
            Err(error) => return Err(error.to_string()),
        };
        let client = cubecl::Device::Wgpu(device.clone()).client();
        let takes_kernels = TypeId::of::<FloatTensor<Wgpu>>() == TypeId::of::<CubeTensor>()
            && client.properties().hardware.max_bindings >= BINDINGS;
        Ok(Opened { device, client, adapter: chosen.cloned().or(adapter), takes_kernels })
    };
    OPENED.get_or_init(open).as_ref().map_err(Clone::clone)
}

pub(super) fn opened() -> Option<&'static Opened> {
    OPENED.get()?.as_ref().ok()
}

/// What the kernels are launched on.
pub(crate) fn runtime() -> (cubecl::Device, Client) {
    let opened = opened().expect("the current device is open");
    (cubecl::Device::Wgpu(opened.device.clone()), opened.client.clone())
}

/// wgpu would panic on a thread of its own, where nobody learns that the cause was memory. The errors
/// that follow from that one are of no interest.
fn on_error(error: wgpu::Error) {
    if matches!(error, wgpu::Error::OutOfMemory { .. }) {
        IS_EXHAUSTED.store(true, Ordering::Relaxed);
    }
    assert!(IS_EXHAUSTED.load(Ordering::Relaxed), "wgpu error: {error}");
}

/// Whether the driver has refused memory since this was last asked. If so, what is unused is given back.
pub(super) fn was_exhausted() -> bool {
    let Some(Opened { client, .. }) = opened().filter(|_| IS_EXHAUSTED.load(Ordering::Relaxed))
    else {
        return false;
    };
    // Either fails if the work that was queued has, which is known.
    drop((cubecl::future::block_on(client.sync()), client.memory_cleanup()));
    IS_EXHAUSTED.swap(false, Ordering::Relaxed)
}
