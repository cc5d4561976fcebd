//! The ways that numbers enter a model.

mod batch;
mod data;

use burn::tensor::{DType, Device, Tensor, TensorData};

pub use batch::Batch;
pub(crate) use batch::{Layout, Values, common_batch_shape, common_extent};
pub use data::{Data, Numbers};

/// An f64 tensor. The type is explicit because Burn's default is process-wide, and usually f32.
pub(crate) fn tensor<const D: usize>(values: Vec<f64>, shape: [usize; D]) -> Tensor<D> {
    Tensor::from_data(TensorData::new(values, shape), (&Device::flex(), DType::F64))
}

/// The elements of `tensor`, row-major.
pub(crate) fn to_vec<const D: usize>(tensor: &Tensor<D>) -> Vec<f64> {
    Batch::from(tensor).to_vec()
}

/// The f64 identity matrix.
pub(crate) fn identity(order: usize) -> Tensor<2> {
    tensor(crate::dense::identity(order), [order, order])
}
