//! Arrays on the device, as the host and as a kernel see them.

use std::any::Any;

use burn::backend::tensor::FloatTensor;
use burn::backend::wgpu::CubeTensor;
use burn::backend::{BackendTensor, DispatchTensor, DispatchTensorKind, Wgpu};
use burn::tensor::{DType, Shape, Tensor};
use cubecl::client::Client;
use cubecl::prelude::*;

use crate::device::{count_transfer, runtime};

/// The units of a workgroup.
const UNITS: u32 = 64;

/// A matrix in a kernel. An axis of length 1 repeats.
#[derive(CubeLaunch, CubeType)]
pub(super) struct Grid {
    values: Box<[f32]>,
    row_stride: usize,
    column_stride: usize,
}

#[cube]
impl Grid {
    pub fn at(&self, row: usize, column: usize) -> f32 {
        self.values[row * self.row_stride + column * self.column_stride]
    }

    pub fn set(&mut self, row: usize, column: usize, value: f32) {
        self.values[row * self.row_stride + column * self.column_stride] = value;
    }
}

/// A matrix on the device, outside Burn's graph.
#[derive(Clone)]
pub(super) struct Matrix(CubeTensor);

/// Burn's primitive is another type under its feature `fusion`, which any crate may turn on. The
/// kernels are then not used, but must still compile.
fn same<From: 'static, To: 'static>(value: From) -> To {
    *(Box::new(value) as Box<dyn Any>).downcast().expect("`has_kernels` compared the types")
}

fn uploaded(bytes: &[u8], shape: [usize; 2], dtype: DType) -> CubeTensor {
    let (device, client) = runtime();
    count_transfer(bytes.len());
    // A binding cannot be empty.
    let handle = client.create_from_slice(if bytes.is_empty() { &[0; 4] } else { bytes });
    CubeTensor::new_contiguous(client, device, Shape::from(shape), handle, dtype)
}

impl Matrix {
    pub fn empty(rows: usize, columns: usize) -> Self {
        let (device, client) = runtime();
        let (shape, handle) =
            (Shape::from([rows, columns]), client.empty(4 * (rows * columns).max(1)));
        Self(CubeTensor::new_contiguous(client, device, shape, handle, DType::F32))
    }

    pub fn new(values: &[f32], rows: usize, columns: usize) -> Self {
        Self(uploaded(bytemuck::cast_slice(values), [rows, columns], DType::F32))
    }

    /// Of a tensor that is on the device.
    pub fn of(tensor: &Tensor<2>) -> Self {
        match tensor.clone().without_autodiff().into_dispatch().kind {
            DispatchTensorKind::Cube(BackendTensor::Float(tensor)) => Self::of_primitive(tensor),
            _ => {
                panic!("a tensor is not on the device of the fit; bring data in with `m.constant`")
            }
        }
    }

    pub fn of_primitive(tensor: FloatTensor<Wgpu>) -> Self {
        Self(same(tensor))
    }

    pub fn into_primitive(self) -> FloatTensor<Wgpu> {
        same(self.0)
    }

    pub fn into_tensor(self) -> Tensor<2> {
        let kind = DispatchTensorKind::Cube(BackendTensor::Float(self.into_primitive()));
        Tensor::from_dispatch(DispatchTensor { kind, autodiff: Default::default() })
    }

    pub fn dims(&self) -> [usize; 2] {
        self.0.meta.shape().dims()
    }

    /// Whether both are the same view of the same memory.
    pub fn is(&self, other: &Self) -> bool {
        let [own, theirs] = [self, other].map(|matrix| &matrix.0.handle);
        own.memory.descriptor() == theirs.memory.descriptor()
            && own.offset_start == theirs.offset_start
            && self.dims() == other.dims()
    }

    /// All the elements in one row. They must be contiguous.
    pub fn flattened(self) -> Self {
        let ([rows, columns], CubeTensor { client, device, handle, dtype, .. }) =
            (self.dims(), self.0);
        let shape = Shape::from([1, rows * columns]);
        Self(CubeTensor::new_contiguous(client, device, shape, handle, dtype))
    }

    pub fn transposed(mut self) -> Self {
        self.0.meta.swap(0, 1);
        self
    }

    /// A column repeated, without a copy.
    pub fn widened(mut self, columns: usize) -> Self {
        if columns > 1 {
            self.0.meta.shape_mut()[1] = columns;
            self.0.meta.strides_mut()[1] = 0;
        }
        self
    }

    pub fn grid(&self) -> GridLaunch {
        let stride =
            |axis: usize| if self.dims()[axis] == 1 { 0 } else { self.0.meta.strides()[axis] };
        GridLaunch::new(self.0.clone().into_buffer_arg(), stride(0), stride(1))
    }
}

/// Whole numbers on the device.
#[derive(Clone)]
pub(super) struct Positions(CubeTensor);

impl Positions {
    pub fn new(positions: &[u32]) -> Self {
        Self(uploaded(bytemuck::cast_slice(positions), [1, positions.len()], DType::U32))
    }

    pub fn buffer(&self) -> BufferArg {
        self.0.clone().into_buffer_arg()
    }
}

/// The first arguments of a launch of at least this many `units`.
pub(super) fn spread_over(units: usize) -> (Client, CubeCount, CubeDim) {
    let (client, size) = (runtime().1, CubeDim::new_1d(UNITS));
    let count = cubecl::calculate_cube_count_elemwise(&client, units, size);
    (client, count, size)
}
