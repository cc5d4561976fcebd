//! The capture of one run, and the operations that this crate adds to Burn's.

use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, Once, PoisonError};

use burn::backend::{BackendTensor, DispatchTensor, DispatchTensorKind};
use burn::tensor::{DType, Device, Shape, Tensor};
use burn_ir::{CustomOpIr, OperationIr, TensorIr};
use burn_router::RouterClient;

use super::lowering::lower;
use super::{Array, Graph, Trace};
use crate::Batch;

/// Turns the arrays of an operation's traced inputs into that of its output.
pub(super) type Rule = Box<dyn FnOnce(&mut Graph, Vec<Array>) -> Option<Array>>;

struct Recording {
    device: Device,
    /// Any tensor on the device, through which operations are registered.
    handle: DispatchTensor,
    /// One for each custom operation, in their order.
    rules: Vec<Rule>,
}

thread_local! {
    static RECORDING: RefCell<Option<Recording>> = const { RefCell::new(None) };
    static IS_RECORDING: Cell<bool> = const { Cell::new(false) };
}

/// Burn gives a process only 65,536 capture devices, so they are used again.
static IDLE_DEVICES: Mutex<Vec<Device>> = Mutex::new(Vec::new());

pub(crate) fn is_recording() -> bool {
    IS_RECORDING.get()
}

/// Where tensors go while this thread records.
pub(crate) fn capture_device() -> Option<Device> {
    RECORDING.with_borrow(|recording| Some(recording.as_ref()?.device.clone()))
}

/// Ends the recording, if there is one, so that the model runs in Burn.
pub(crate) fn abandon() {
    if is_recording() {
        panic::resume_unwind(Box::new(()));
    }
}

/// Runs `work` outside any recording. A thread that waits may take up another model's work.
pub(crate) fn paused<T>(work: impl FnOnce() -> T) -> T {
    under(None, work)
}

fn under<T>(recording: Option<Recording>, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<Recording>);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_RECORDING.set(self.0.is_some());
            RECORDING.set(self.0.take());
        }
    }
    IS_RECORDING.set(recording.is_some());
    let _restore = Restore(RECORDING.replace(recording));
    work()
}

/// Burn panics when a closure reads a traced value, or mixes it with a tensor on the CPU. Neither
/// is a fault of the user's, so nothing is printed; other panics go on to the hook that was there.
fn silence_panics_of_recordings() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !is_recording() {
                earlier(info);
            }
        }));
    });
}

/// The trace of the arrays that `run` returns, if all that it does can be traced.
pub(crate) fn record(run: impl FnOnce() -> Option<Vec<Batch>>) -> Option<Trace> {
    if !cfg!(panic = "unwind") || std::thread::panicking() {
        return None;
    }
    silence_panics_of_recordings();
    let idle = || IDLE_DEVICES.lock().unwrap_or_else(PoisonError::into_inner);
    let device = idle().pop().unwrap_or_else(Device::capture);
    let mut recorded = None;
    let captured = device.capture_scope(|scope| {
        let handle = Tensor::<1>::zeros([1], (&device, DType::F64)).into_dispatch();
        let recording = Recording { device: device.clone(), handle, rules: Vec::new() };
        let outputs_and_rules = || {
            let outputs = run()?.into_iter().map(|output| described(output.placed().dispatch()));
            Some((outputs.collect::<Option<Vec<_>>>()?, RECORDING.take()?.rules))
        };
        recorded = under(Some(recording), || {
            panic::catch_unwind(AssertUnwindSafe(outputs_and_rules)).ok().flatten()
        });
        scope.complete([], [])
    });
    idle().push(device);
    let (captured, (outputs, rules)) = (captured.ok()?, recorded?);
    lower(&captured.graph.operations, &captured.values, rules, &outputs)
}

fn described(tensor: &DispatchTensor) -> Option<TensorIr> {
    match &tensor.kind {
        DispatchTensorKind::Capture(BackendTensor::Float(tensor)) => Some(tensor.clone().into_ir()),
        _ => None,
    }
}

/// Records an operation that Burn lacks. `rule` builds its elements from those of `inputs`.
pub(super) fn custom(
    inputs: &[&Batch],
    shape: &[usize],
    rule: impl FnOnce(&mut Graph, Vec<Array>) -> Option<Array> + 'static,
) -> Batch {
    let describe = |&input: &&Batch| described(input.clone().placed().dispatch());
    let inputs: Option<Vec<TensorIr>> = inputs.iter().map(describe).collect();
    let output = RECORDING.with_borrow_mut(|recording| {
        let Recording { handle, rules, .. } = recording.as_mut()?;
        let DispatchTensorKind::Capture(BackendTensor::Float(handle)) = &handle.kind else {
            return None;
        };
        let id = handle.client.create_empty_handle();
        let output = TensorIr::uninit(id, Shape::from(shape), DType::F64);
        let operation = OperationIr::Custom(CustomOpIr::new("elbo", &inputs?, &[output]));
        rules.push(Box::new(rule));
        handle.client.register(operation).pop()
    });
    let output = output.unwrap_or_else(|| panic::resume_unwind(Box::new(())));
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
