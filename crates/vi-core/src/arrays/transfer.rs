//! Moving arrays between the host and the current device.

use std::sync::{Arc, OnceLock};

use burn::backend::DispatchTensor;
use burn::tensor::{DType, Int, Tensor, TensorData};

use super::Batch;
use crate::device::{count_read_back, is_remote};
use crate::{Device, trace};

/// The copy of some data on each device but the CPU, made on first use.
#[derive(Debug, Default)]
pub(super) struct Copies([OnceLock<DispatchTensor>; 2]);

impl Copies {
    fn current(&self) -> &OnceLock<DispatchTensor> {
        &self.0[usize::from(Device::current() == Device::Wgpu)]
    }
}

impl Batch {
    /// The same array, which from now on goes to each device only once.
    pub(crate) fn resident(mut self) -> Self {
        self.copies.get_or_insert_default();
        self
    }

    /// The array on the current device. Gradients follow it.
    pub(crate) fn placed(self) -> Self {
        if !is_remote() || self.flex().is_none() {
            return self;
        }
        let device = Device::current();
        let upload =
            || self.flat().cast(device.dtype()).to_device(&device.to_burn()).into_dispatch();
        let copy = match &self.copies {
            // A traced copy lasts only as long as its recording.
            Some(copies) if !self.is_tracked() && !trace::is_recording() => {
                copies.current().get_or_init(upload).clone()
            }
            _ => upload(),
        };
        Self::from_dispatch(copy).with_shape(self.shape())
    }

    /// The array on the host, in f64. Gradients follow it.
    pub(crate) fn on_host(&self) -> Self {
        if self.flex().is_some() {
            return self.clone();
        }
        trace::abandon();
        count_read_back();
        let moved = self.flat().to_device(&Device::Cpu.to_burn()).cast(DType::F64);
        Self::from_dispatch(moved.into_dispatch()).with_shape(self.shape())
    }

    /// These `rows` of axis 1, which is not empty; axis 0 has length 1. A device takes its rows from
    /// its own copy.
    pub(crate) fn select_rows(&self, rows: &[usize]) -> Self {
        let mut shape = self.shape().to_vec();
        let (count, width) =
            (std::mem::replace(&mut shape[1], rows.len()), shape[2..].iter().product());
        let picked = Self::from_host(pick(&self.values(), width, rows), &shape).resident();
        if let Some(copies) = picked.copies.as_ref().filter(|_| is_remote() && width > 0) {
            let copy = self.reshaped([count, width]).select(0, indices(rows));
            copies.current().get_or_init(|| copy.into_dispatch());
        }
        picked
    }

    pub(super) fn flat(&self) -> Tensor<1> {
        let length = self.shape().iter().product();
        Tensor::from_dispatch(self.clone().with_shape(&[length]).dispatch().clone())
    }
}

pub(super) type SharedCopies = Option<Arc<Copies>>;

/// These `rows` of `values`, each `width` long, end to end.
pub(crate) fn pick<T: Clone>(values: &[T], width: usize, rows: &[usize]) -> Vec<T> {
    let mut picked = Vec::with_capacity(rows.len() * width);
    rows.iter().for_each(|row| picked.extend_from_slice(&values[row * width..][..width]));
    picked
}

/// Positions on the current device, for `select`.
pub(crate) fn indices(positions: &[usize]) -> Tensor<1, Int> {
    let device = Device::current();
    let shape = [positions.len()];
    // Shaders need not have 64-bit integers.
    if device == Device::Wgpu {
        let signed = positions.iter().map(|&position| i32::try_from(position).unwrap_or(i32::MAX));
        Tensor::from_data(TensorData::new(signed.collect(), shape), (&device.to_burn(), DType::I32))
    } else {
        let signed = positions.iter().map(|&position| i64::try_from(position).unwrap_or(i64::MAX));
        Tensor::from_data(TensorData::new(signed.collect(), shape), (&device.to_burn(), DType::I64))
    }
}
