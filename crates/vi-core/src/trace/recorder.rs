//! The capture of one run, and the operations that this crate adds to Burn's.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, PoisonError};

use burn::backend::{BackendTensor, DispatchTensor, DispatchTensorKind};
use burn::tensor::{DType, Device, Shape, Tensor};
use burn_ir::{CustomOpIr, OperationIr, TensorIr};
use burn_router::RouterClient;

use super::call::{Call, Pullback};
use super::lowering::{Rule, lower};
use super::{Array, Graph, Obstacle, Trace, Untraced, abandon};
use crate::Batch;
use crate::device::capturing;

/// Beside a kernel that takes more nanoseconds than this for a draw, Burn's overhead is nothing,
/// and it gives the kernel more draws at once than a program does.
const LONGEST_KERNEL: usize = 300_000;

/// What a trace is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    /// Only to run faster than Burn does.
    Quickest,
    /// To have its structure read, so it spells out a regression and may be large.
    Full,
}

impl Detail {
    /// How many times the usual size a trace may have, if it stands for this many of Burn's
    /// `operations`. A long loop saves their overhead, however large it is.
    pub fn room(self, operations: usize) -> usize {
        const MOST: usize = 32;
        if self == Self::Full { MOST } else { (operations / 1000).clamp(1, MOST) }
    }
}

struct Recording {
    detail: Detail,
    /// Any tensor on the capture device, through which operations are registered.
    handle: DispatchTensor,
    /// One for each custom operation, in their order.
    rules: Vec<Rule>,
}

thread_local! {
    static RECORDING: RefCell<Option<Recording>> = const { RefCell::new(None) };
}

/// Burn gives a process only 65,536 capture devices, so they are used again.
static IDLE_DEVICES: Mutex<Vec<Device>> = Mutex::new(Vec::new());

/// The trace of the arrays that `run` returns, each with the name of its site.
pub(crate) fn record(
    detail: Detail,
    run: impl FnOnce() -> Result<Vec<(String, Batch)>, Untraced>,
) -> Result<Trace, Untraced> {
    let mut outputs = Err(Obstacle::CannotUnwind.near(None));
    if !cfg!(panic = "unwind") || std::thread::panicking() {
        return Err(Obstacle::CannotUnwind.near(None));
    }
    let idle = || IDLE_DEVICES.lock().unwrap_or_else(PoisonError::into_inner);
    let (device, mut rules) = (idle().pop().unwrap_or_else(Device::capture), Vec::new());
    let captured = device.capture_scope(|scope| {
        let handle = Tensor::<1>::zeros([1], (&device, DType::F64)).into_dispatch();
        // A thread that waits within a recording may begin another model's.
        let outer = RECORDING.replace(Some(Recording { detail, handle, rules: Vec::new() }));
        let run = || {
            Ok(Vec::from_iter(run()?.into_iter().map(|(site, array)| (site, described(&array)))))
        };
        outputs = capturing(Some(device.clone()), || panic::catch_unwind(AssertUnwindSafe(run)))
            .unwrap_or_else(|payload| Err(Obstacle::of_panic(&*payload).near(None)));
        rules.extend(RECORDING.replace(outer).into_iter().flat_map(|own| own.rules));
        scope.complete([], [])
    });
    idle().push(device);
    let captured = captured.map_err(|error| Obstacle::Failure(error.to_string()).near(None));
    let (outputs, captured) = (outputs?, captured?);
    let operations = &captured.graph.operations;
    lower(operations, &captured.values, rules, &outputs, detail.room(operations.len()))
}

/// Whether this thread is recording, and a fused kernel that could be spelt out may stay one step.
pub(crate) fn takes_kernels() -> bool {
    RECORDING.with_borrow(|own| own.as_ref().is_some_and(|own| own.detail == Detail::Quickest))
}

fn described(array: &Batch) -> TensorIr {
    match &array.clone().placed().dispatch().kind {
        DispatchTensorKind::Capture(BackendTensor::Float(tensor)) => tensor.clone().into_ir(),
        _ => panic::resume_unwind(Box::new(Obstacle::OutsideTensor)),
    }
}

/// Records an operation that Burn lacks. `rule` builds its elements from those of `inputs`.
pub(super) fn custom(
    inputs: &[&Batch],
    shape: &[usize],
    rule: impl FnOnce(&mut Graph, Vec<Array>) -> Option<Array> + 'static,
) -> Batch {
    let inputs = Vec::from_iter(inputs.iter().copied().map(described));
    let output = RECORDING.with_borrow_mut(|recording| {
        let Recording { handle, rules, .. } = recording.as_mut()?;
        let DispatchTensorKind::Capture(BackendTensor::Float(handle)) = &handle.kind else {
            return None;
        };
        let id = handle.client.create_empty_handle();
        let output = TensorIr::uninit(id, Shape::from(shape), DType::F64);
        let operation = OperationIr::Custom(CustomOpIr::new("elbo", &inputs, &[output]));
        rules.push(Box::new(rule));
        handle.client.register(operation).pop()
    });
    let output = output.expect("only a thread that records has custom operations");
    let kind = DispatchTensorKind::Capture(BackendTensor::Float(output));
    Batch::from_dispatch(DispatchTensor { kind, autodiff: Default::default() })
}

/// The coordinates of the point from `first` on.
pub(crate) fn inputs(first: usize, shape: [usize; 2]) -> Tensor<2> {
    let rule = move |graph: &mut Graph, _| {
        let coordinates = first..first + shape[0] * shape[1];
        Some(Array::new(&shape, coordinates.map(|coordinate| graph.input(coordinate))))
    };
    custom(&[], &shape, rule).into_tensor()
}

/// Records `kernel` on the elements of `inputs`, end to end. It takes about `nanoseconds` a draw.
pub(crate) fn call(
    inputs: &[&Batch],
    shape: [usize; 2],
    nanoseconds: usize,
    kernel: impl Fn(Vec<f64>, bool) -> (Vec<f64>, Pullback) + Send + Sync + 'static,
) -> Batch {
    if nanoseconds > LONGEST_KERNEL {
        abandon(Obstacle::LongKernel);
    }
    let (kernel, outputs) = (Box::new(kernel), shape[0] * shape[1]);
    let call = Call { kernel, outputs, nanoseconds, by_lanes: false };
    custom(inputs, &shape, move |graph: &mut Graph, inputs: Vec<Array>| {
        let arguments = inputs.iter().flat_map(|input| input.terms.iter().copied());
        Some(Array::new(&shape, graph.call(call, arguments)))
    })
}
