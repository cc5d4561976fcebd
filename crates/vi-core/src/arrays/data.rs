//! Fixed numbers: observations, covariates and constant parameters.

use std::sync::Arc;

use burn::tensor::{AllocationProperty, Bytes, DType, Tensor, TensorData};
use vi_stats::Matrix;

use super::Batch;
use crate::Problem;

/// A fixed array of f64, with no axis for draws. Clones share their memory.
///
/// Numbers, booleans, slices, vectors, nested vectors and tensors all convert to it. Converting
/// once, outside the closure, saves a copy on each evaluation, and keeps the array on a device.
#[derive(Clone, Debug)]
pub struct Data(Batch);

impl Data {
    /// An array of `shape`, from row-major `values`.
    pub fn new(values: Vec<f64>, shape: &[usize]) -> Result<Self, Problem> {
        let size = shape.iter().try_fold(1_usize, |size, &n| size.checked_mul(n));
        if size != Some(values.len()) {
            return Err(Problem::Shape(format!(
                "{} values do not fill the shape {shape:?}; correct one of the two",
                values.len()
            )));
        }
        Ok(Self(Batch::from_host(values, &[&[1], shape].concat()).resident()))
    }

    /// The shape; empty for a scalar.
    pub fn shape(&self) -> &[usize] {
        &self.0.shape()[1..]
    }

    /// The elements, row-major.
    pub fn to_vec(&self) -> Vec<f64> {
        self.0.to_vec()
    }

    /// The array as a tensor on the current device, its shape padded with leading ones to rank `D`.
    pub fn to_tensor<const D: usize>(&self) -> Result<Tensor<D>, Problem> {
        self.0.require_rectangular("the data")?;
        let shape = self.shape();
        let padding = D.checked_sub(shape.len()).ok_or_else(|| {
            Problem::Shape(format!(
                "data of shape {shape:?} do not fit a tensor of rank {D}; use `Data::to_tensor` \
                 with a higher rank"
            ))
        })?;
        let padded = std::array::from_fn(|axis| axis.checked_sub(padding).map_or(1, |a| shape[a]));
        Ok(self.0.reshaped(padded))
    }

    /// `batch` has one draw.
    pub(crate) fn of(batch: Batch) -> Self {
        Self(batch.resident())
    }

    /// These `rows` of the first axis, which must have them.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        Self(self.0.select_rows(rows))
    }
}

mod sealed {
    pub trait Flatten {
        /// Appends the elements to `values`, and returns the shape unless it is ragged.
        fn flatten(&self, values: &mut Vec<f64>) -> Option<Vec<usize>>;
    }
}
use sealed::Flatten;

/// Plain Rust numbers: a number or boolean, or slices, arrays and vectors of them to any depth.
pub trait Numbers: Flatten {}

macro_rules! numbers {
    ($($number:ty => $convert:expr),*) => {$(
        impl Numbers for $number {}
        impl Flatten for $number {
            #[inline]
            fn flatten(&self, values: &mut Vec<f64>) -> Option<Vec<usize>> {
                values.push($convert(*self));
                Some(Vec::new())
            }
        }
    )*};
}
numbers!(
    f64 => f64::from, f32 => f64::from, bool => f64::from, u8 => f64::from, u16 => f64::from,
    u32 => f64::from, i32 => f64::from, u64 => |n| n as f64, i64 => |n| n as f64,
    usize => |n| n as f64
);

impl<T: Numbers> Numbers for [T] {}
impl<T: Numbers> Flatten for [T] {
    fn flatten(&self, values: &mut Vec<f64>) -> Option<Vec<usize>> {
        values.reserve(self.len());
        let Some((first, rest)) = self.split_first() else {
            return Some(vec![0]);
        };
        let mut shape = first.flatten(values)?;
        for element in rest {
            if !element.flatten(values)?.iter().eq(&shape) {
                return None;
            }
        }
        shape.insert(0, self.len());
        Some(shape)
    }
}

impl<T: Numbers, const N: usize> Numbers for [T; N] {}
impl<T: Numbers, const N: usize> Flatten for [T; N] {
    fn flatten(&self, values: &mut Vec<f64>) -> Option<Vec<usize>> {
        self.as_slice().flatten(values)
    }
}

impl<T: Numbers> Numbers for Vec<T> {}
impl<T: Numbers> Flatten for Vec<T> {
    fn flatten(&self, values: &mut Vec<f64>) -> Option<Vec<usize>> {
        self.as_slice().flatten(values)
    }
}

impl<T: Numbers + ?Sized> Numbers for &T {}
impl<T: Numbers + ?Sized> Flatten for &T {
    fn flatten(&self, values: &mut Vec<f64>) -> Option<Vec<usize>> {
        T::flatten(self, values)
    }
}

impl<T: Numbers> From<T> for Batch {
    fn from(numbers: T) -> Self {
        let mut values = Vec::new();
        match Flatten::flatten(&numbers, &mut values) {
            Some(mut shape) => {
                shape.insert(0, 1);
                Self::from_host(values, &shape)
            }
            None => Self::ragged(),
        }
    }
}

impl<T: Numbers> From<T> for Data {
    fn from(numbers: T) -> Self {
        Self(Batch::from(numbers).resident())
    }
}

impl<const D: usize> From<&Tensor<D>> for Data {
    fn from(tensor: &Tensor<D>) -> Self {
        let shape = [&[1], tensor.dims().as_slice()].concat();
        Self(Batch::from(tensor).with_shape(&shape).resident())
    }
}

impl Data {
    /// The matrix with which `values` start, sharing their memory. Not part of the stable API.
    #[doc(hidden)]
    pub fn sharing(values: Arc<Vec<f64>>, [rows, columns]: [usize; 2]) -> Self {
        struct Owner(Arc<Vec<f64>>);
        impl AsRef<[u8]> for Owner {
            fn as_ref(&self) -> &[u8] {
                bytemuck::cast_slice(&self.0)
            }
        }
        let shared =
            bytes::Bytes::from_owner(Owner(values)).slice(..size_of::<f64>() * rows * columns);
        let bytes = Bytes::from_shared(shared, AllocationProperty::Other);
        let shape = [1, rows, columns];
        Self(Batch::from_data(TensorData::from_bytes(bytes, shape, DType::F64)).resident())
    }
}

/// Shares the matrix's memory.
impl From<&Matrix> for Data {
    fn from(matrix: &Matrix) -> Self {
        Self::sharing(matrix.shared_values(), [matrix.rows(), matrix.columns()])
    }
}

impl From<&Data> for Data {
    fn from(data: &Data) -> Self {
        data.clone()
    }
}

impl From<Data> for Batch {
    fn from(data: Data) -> Self {
        data.0
    }
}

impl From<&Data> for Batch {
    fn from(data: &Data) -> Self {
        data.0.clone()
    }
}
