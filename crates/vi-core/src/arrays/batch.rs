//! Arrays of any rank whose first axis is the draws.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use burn::backend::flex::FlexTensor;
use burn::backend::ops::FloatTensorOps;
use burn::backend::{BackendTensor, Dispatch, DispatchTensor, DispatchTensorKind, TensorMetadata};
use burn::tensor::{DType, Shape, Tensor, TensorData};

use crate::{Device, Problem};

/// A parameter or value of a distribution: an array of shape `[draws, ...]`.
///
/// Tensors of rank 2 and up convert as they are. Plain numbers, [`Data`](super::Data) and tensors
/// of rank 1 are the same in every draw, and gain a first axis of length 1.
#[derive(Clone, Debug)]
pub struct Batch {
    /// On the host, which is f64 on the flex backend, or else on the current device.
    tensor: DispatchTensor,
    shape: Shape,
    /// Of data that stay on a device.
    pub(super) copies: Option<Arc<Copies>>,
    /// Conversions cannot fail, so rows of unequal length are reported on first use.
    ragged: bool,
}

/// Each is made on first use.
#[derive(Debug, Default)]
pub(super) struct Copies {
    /// On each device.
    pub whole: [OnceLock<DispatchTensor>; 4],
    /// By the rows in all and in a piece.
    #[cfg(feature = "wgpu")]
    pub pieces: std::sync::Mutex<std::collections::BTreeMap<[usize; 2], Arc<[Batch]>>>,
}

/// A [`Batch`] read as `[draws, items, size]`, where an item is one scalar, vector or matrix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub name: &'static str,
    pub draws: usize,
    pub items: usize,
    pub size: usize,
}

impl Layout {
    /// The elements of one item; an axis of length 1 repeats.
    #[inline]
    pub fn range(&self, draw: usize, item: usize) -> std::ops::Range<usize> {
        let draw = if self.draws == 1 { 0 } else { draw };
        let item = if self.items == 1 { 0 } else { item };
        let start = (draw * self.items + item) * self.size;
        start..start + self.size
    }
}

/// The elements of a [`Batch`], row-major, usually without a copy.
#[derive(Clone, Debug)]
pub(crate) struct Values(FlexTensor);

impl Values {
    pub fn of(tensor: &FlexTensor) -> Self {
        Self(if tensor.is_contiguous() { tensor.clone() } else { tensor.to_contiguous() })
    }
}

impl Deref for Values {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.0.as_slice().expect("a batch is f64, and `of` made it contiguous")
    }
}

fn on_flex(kind: &DispatchTensorKind) -> Option<&FlexTensor> {
    match kind {
        DispatchTensorKind::Flex(BackendTensor::Float(tensor)) => Some(tensor),
        DispatchTensorKind::Flex(BackendTensor::Autodiff(tensor)) => Some(tensor.primitive()),
        DispatchTensorKind::Autodiff(inner) => on_flex(inner),
        _ => None,
    }
}

impl Batch {
    /// The shape, draws first.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The elements, row-major.
    pub fn to_vec(&self) -> Vec<f64> {
        self.values().to_vec()
    }

    /// The batch as `[draws, items]`.
    pub fn scalars(&self) -> Result<Tensor<2>, Problem> {
        let layout = self.layout("the array", 0)?;
        Ok(self.reshaped([layout.draws, layout.items]))
    }

    /// The batch as `[draws, items, length]`; its last axis is the vector.
    pub fn vectors(&self) -> Result<Tensor<3>, Problem> {
        let layout = self.layout("the array", 1)?;
        Ok(self.reshaped([layout.draws, layout.items, layout.size]))
    }

    /// The batch as `[draws, items, order, order]`; its last two axes are the matrix.
    pub fn matrices(&self) -> Result<Tensor<4>, Problem> {
        let layout = self.layout("the array", 2)?;
        Ok(self.reshaped([layout.draws, layout.items, self.last_axis(), self.last_axis()]))
    }

    pub(crate) fn from_host(values: Vec<f64>, shape: &[usize]) -> Self {
        Self::from_data(TensorData::new(values, Shape::from(shape)))
    }

    pub(super) fn from_data(data: TensorData) -> Self {
        Self::from_dispatch(DispatchTensor {
            kind: DispatchTensorKind::Flex(BackendTensor::Float(FlexTensor::from_data(data))),
            autodiff: Default::default(),
        })
    }

    pub(crate) fn from_dispatch(tensor: DispatchTensor) -> Self {
        Self { shape: tensor.shape(), tensor, copies: None, ragged: false }
    }

    pub(super) fn ragged() -> Self {
        Self { ragged: true, ..Self::from(f64::NAN) }
    }

    /// A tensor with its shape untouched, whatever its rank.
    pub(crate) fn verbatim<const D: usize>(tensor: Tensor<D>) -> Self {
        let cast = |tensor: Tensor<D>, dtype: DType| {
            if tensor.dtype() == dtype { tensor } else { tensor.cast(dtype) }
        };
        let tensor = tensor.into_dispatch();
        let (is_on_host, device) = (on_flex(&tensor.kind).is_some(), Device::current());
        let tensor = Tensor::<D>::from_dispatch(tensor);
        let tensor = if is_on_host {
            cast(tensor, DType::F64)
        } else if tensor.device().without_autodiff() == device.to_burn() {
            cast(tensor, device.dtype())
        } else {
            cast(tensor.to_device(&Device::Cpu.to_burn()), DType::F64)
        };
        Self::from_dispatch(tensor.into_dispatch())
    }

    pub(crate) fn dispatch(&self) -> &DispatchTensor {
        &self.tensor
    }

    /// The tensor, if it is on the host.
    pub(crate) fn flex(&self) -> Option<&FlexTensor> {
        on_flex(&self.tensor.kind)
    }

    pub(crate) fn values(&self) -> Values {
        self.flex().map_or_else(|| self.on_host().values(), Values::of)
    }

    /// The only element, if that is known without asking a device.
    pub(crate) fn constant(&self) -> Option<f64> {
        (self.flex().is_some() && self.shape.num_elements() == 1).then(|| self.values()[0])
    }

    /// The larger of each pair of numbers, or else the smaller.
    pub(crate) fn extreme(&self, other: &Self, is_larger: bool) -> Result<Self, Problem> {
        if let Some((a, b)) = self.constant().zip(other.constant()) {
            return Ok(if (a > b) == is_larger { self } else { other }.clone());
        }
        let (draws, items) = laid_out(&[("a bound", self, 0), ("a bound", other, 0)])?.1;
        let (a, b) =
            (self.scalars()?.expand([draws, items]), other.scalars()?.expand([draws, items]));
        Ok(if is_larger { a.max_pair(b) } else { a.min_pair(b) }.into())
    }

    pub(crate) fn draws(&self) -> usize {
        self.shape()[0]
    }

    pub(crate) fn last_axis(&self) -> usize {
        self.shape().last().copied().unwrap_or(1)
    }

    /// Whether gradients flow through it.
    pub(crate) fn is_tracked(&self) -> bool {
        let DispatchTensorKind::Autodiff(inner) = &self.tensor.kind else {
            return false;
        };
        match &**inner {
            DispatchTensorKind::Flex(BackendTensor::Autodiff(tensor)) => tensor.is_tracked(),
            _ => self.flat().is_tracked(),
        }
    }

    pub(crate) fn with_shape(self, shape: &[usize]) -> Self {
        if self.shape() == shape {
            return self;
        }
        let shape = Shape::from(shape);
        Self { tensor: Dispatch::float_reshape(self.tensor, shape.clone()), shape, ..self }
    }

    pub(crate) fn reshaped<const D: usize>(&self, shape: [usize; D]) -> Tensor<D> {
        self.clone().with_shape(&shape).into_tensor()
    }

    /// On the current device.
    pub(crate) fn into_tensor<const D: usize>(self) -> Tensor<D> {
        debug_assert_eq!(self.shape().len(), D);
        Tensor::from_dispatch(self.placed().tensor)
    }

    pub(crate) fn require_rectangular(&self, name: &str) -> Result<(), Problem> {
        if self.ragged {
            return Err(Problem::Shape(format!(
                "the rows of {name} differ in length; pad them, and mask the padding"
            )));
        }
        Ok(())
    }

    /// The axes between the draws and the last `event_rank`, which make up one item.
    pub(crate) fn batch_shape(&self, name: &str, event_rank: usize) -> Result<&[usize], Problem> {
        self.require_rectangular(name)?;
        let shape = &self.shape()[1..];
        match shape.len().checked_sub(event_rank).map(|at| shape.split_at(at)) {
            Some((batch, event)) if event.iter().all(|&n| n > 0 && n == event[0]) => Ok(batch),
            _ => Err(Problem::Shape(format!(
                "{name} has shape {shape:?} in each draw; give it {}",
                if event_rank == 1 { "a vector" } else { "a square matrix" }
            ))),
        }
    }

    pub(crate) fn layout(&self, name: &'static str, event_rank: usize) -> Result<Layout, Problem> {
        let items = self.batch_shape(name, event_rank)?.iter().product();
        let size = self.last_axis().pow(event_rank as u32);
        Ok(Layout { name, draws: self.draws(), items, size })
    }
}

/// An array's name in messages, the array, and the number of axes in one of its items.
pub(crate) type Argument<'a> = (&'static str, &'a Batch, usize);

/// The layout of each of `arguments`, and their [common extent](common_extent).
pub(crate) fn laid_out(arguments: &[Argument]) -> Result<(Vec<Layout>, (usize, usize)), Problem> {
    let layouts = arguments.iter().map(|&(name, batch, rank)| batch.layout(name, rank));
    let layouts = layouts.collect::<Result<Vec<_>, _>>()?;
    common_extent(&layouts).map(|extent| (layouts, extent))
}

/// The draws and items of an operation on several arrays, where a length of 1 repeats.
pub(crate) fn common_extent(layouts: &[Layout]) -> Result<(usize, usize), Problem> {
    let common = |length: fn(&Layout) -> usize, unit: &str, remedy: &str| {
        let mut longer = layouts.iter().filter(|layout| length(layout) != 1);
        let Some(first) = longer.next() else {
            return Ok(1);
        };
        match longer.find(|other| length(other) != length(first)) {
            None => Ok(length(first)),
            Some(other) => Err(Problem::Shape(format!(
                "{} has {} {unit} but {} has {}; {remedy}",
                first.name,
                length(first),
                other.name,
                length(other)
            ))),
        }
    };
    let draws = common(|layout| layout.draws, "draws", "a tensor's axis 0 is for the draws")?;
    let items = common(|layout| layout.items, "items", "give each the same number, or one")?;
    Ok((draws, items))
}

/// The one batch shape among `shapes` that holds several items; empty if none does.
///
/// Shapes are compared whole, so that a transposed matrix does not pass for the right one.
pub(crate) fn common_batch_shape(shapes: &[(&str, &[usize])]) -> Result<Vec<usize>, Problem> {
    let long_axes = |shape: &[usize]| shape.iter().copied().filter(|&n| n != 1).collect::<Vec<_>>();
    let mut several = shapes.iter().filter(|(_, shape)| shape.iter().any(|&n| n != 1));
    let Some(&(name, shape)) = several.next() else {
        return Ok(Vec::new());
    };
    match several.find(|(_, other)| *other != shape && long_axes(other) != long_axes(shape)) {
        None => Ok(shape.to_vec()),
        Some((other_name, other)) => Err(Problem::Shape(format!(
            "{name} has shape {shape:?} but {other_name} has shape {other:?}; give them the same \
             shape (`expand` repeats an axis), or give one a single item"
        ))),
    }
}

impl<const D: usize> From<Tensor<D>> for Batch {
    fn from(tensor: Tensor<D>) -> Self {
        let batch = Self::verbatim(tensor);
        if D == 1 {
            let length = batch.last_axis();
            batch.with_shape(&[1, length])
        } else {
            batch
        }
    }
}

impl<const D: usize> From<&Tensor<D>> for Batch {
    fn from(tensor: &Tensor<D>) -> Self {
        tensor.clone().into()
    }
}

impl From<&Batch> for Batch {
    fn from(batch: &Batch) -> Self {
        batch.clone()
    }
}
