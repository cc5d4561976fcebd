//! Moving arrays between the host and the current device.

use burn::tensor::{DType, Int, Tensor, TensorData, Transaction};

use super::Batch;
use crate::device::{
    count_read_back, count_transfer, failure, has_kernels, is_recording, is_remote,
};
use crate::trace::{Obstacle, abandon};
use crate::{Device, Error};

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
        let upload = || {
            count_numbers(self.shape());
            self.flat().cast(device.dtype()).to_device(&device.to_burn()).into_dispatch()
        };
        let copy = match &self.copies {
            // A traced copy lasts only as long as its recording.
            Some(copies) if !self.is_tracked() && !is_recording() => {
                copies.whole[Device::current() as usize].get_or_init(upload).clone()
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
        abandon(Obstacle::ReadsValues);
        count_read_back();
        count_numbers(self.shape());
        let moved = self.flat().to_device(&Device::Cpu.to_burn()).cast(DType::F64);
        Self::from_dispatch(moved.into_dispatch()).with_shape(self.shape())
    }

    /// These `rows` of axis 1, which is not empty; axis 0 has length 1. A device takes its rows from
    /// its own copy, but a GPU is sent them, so that it need not hold them all.
    pub(crate) fn select_rows(&self, rows: &[usize]) -> Self {
        let mut shape = self.shape().to_vec();
        let (count, width) =
            (std::mem::replace(&mut shape[1], rows.len()), shape[2..].iter().product());
        let picked = Self::from_host(pick(&self.values(), width, rows), &shape).resident();
        let is_gathered = is_remote() && !has_kernels() && width > 0;
        if let Some(copies) = picked.copies.as_ref().filter(|_| is_gathered) {
            let copy = self.reshaped([count, width]).select(0, indices(rows));
            copies.whole[Device::current() as usize].get_or_init(|| copy.into_dispatch());
        }
        picked
    }

    pub(super) fn flat(&self) -> Tensor<1> {
        let length = self.shape().iter().product();
        Tensor::from_dispatch(self.clone().with_shape(&[length]).dispatch().clone())
    }
}

/// A GPU's numbers have 4 bytes.
fn count_numbers(shape: &[usize]) {
    count_transfer(4 * shape.iter().product::<usize>());
}

/// The elements of each of `tensors`, which are on the current device, after one wait for it.
pub(crate) fn read_all(tensors: Vec<Tensor<2>>) -> Result<Vec<Vec<f64>>, Error> {
    if !is_remote() {
        return Ok(tensors.iter().map(to_vec).collect());
    }
    count_read_back();
    tensors.iter().for_each(|tensor| count_numbers(&tensor.dims()));
    let plain = tensors.into_iter().map(Tensor::without_autodiff);
    let read = plain.fold(Transaction::default(), Transaction::register).try_execute();
    let read = read.map_err(|error| failure(Device::current(), &error.to_string()))?;
    Ok(read.iter().map(|data| data.iter::<f64>().collect()).collect())
}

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
    count_numbers(&shape);
    // Shaders need not have 64-bit integers.
    if device == Device::Wgpu {
        let signed = positions.iter().map(|&position| i32::try_from(position).unwrap_or(i32::MAX));
        Tensor::from_data(TensorData::new(signed.collect(), shape), (&device.to_burn(), DType::I32))
    } else {
        let signed = positions.iter().map(|&position| i64::try_from(position).unwrap_or(i64::MAX));
        Tensor::from_data(TensorData::new(signed.collect(), shape), (&device.to_burn(), DType::I64))
    }
}

/// A tensor on the current device. The type is explicit because Burn's default is process-wide.
pub(crate) fn tensor<const D: usize>(values: Vec<f64>, shape: [usize; D]) -> Tensor<D> {
    let device = Device::current();
    count_numbers(&shape);
    Tensor::from_data(TensorData::new(values, shape), (&device.to_burn(), device.dtype()))
}

/// A vector on the current device.
pub(crate) fn vector(values: Vec<f64>) -> Tensor<1> {
    let length = values.len();
    tensor(values, [length])
}

/// The elements of `tensor`, row-major.
pub(crate) fn to_vec<const D: usize>(tensor: &Tensor<D>) -> Vec<f64> {
    Batch::from(tensor).to_vec()
}

/// The identity matrix.
pub(crate) fn identity(order: usize) -> Tensor<2> {
    tensor(vi_math::dense::identity(order), [order, order])
}

/// `[rows, columns]` of one value.
pub(crate) fn filled(rows: usize, columns: usize, value: f64) -> Tensor<2> {
    tensor(vec![value; rows * columns], [rows, columns])
}

/// A constant row, after axes of length 1.
pub(crate) fn row<const D: usize>(values: impl IntoIterator<Item = f64>) -> Tensor<D> {
    let (values, mut shape) = (Vec::from_iter(values), [1; D]);
    shape[D - 1] = values.len();
    tensor(values, shape)
}
