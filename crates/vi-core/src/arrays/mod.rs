//! The ways that numbers enter a model.

mod batch;
mod data;
pub(crate) mod stored;
mod transfer;

use burn::tensor::{Tensor, TensorData};

pub use batch::Batch;
pub(crate) use batch::{Layout, Values, common_batch_shape, common_extent};
pub use data::{Data, Numbers};
pub(crate) use transfer::{indices, pick};

use crate::Device;

/// A tensor on the current device. The type is explicit because Burn's default is process-wide.
pub(crate) fn tensor<const D: usize>(values: Vec<f64>, shape: [usize; D]) -> Tensor<D> {
    let device = Device::current();
    Tensor::from_data(TensorData::new(values, shape), (&device.to_burn(), device.dtype()))
}

/// The elements of `tensor`, row-major.
pub(crate) fn to_vec<const D: usize>(tensor: &Tensor<D>) -> Vec<f64> {
    Batch::from(tensor).to_vec()
}

/// The identity matrix.
pub(crate) fn identity(order: usize) -> Tensor<2> {
    tensor(crate::dense::identity(order), [order, order])
}
