//! The learnt numbers of one run, as tensors that may be tracked.

use burn::tensor::{Gradients, Tensor};
use vi_stats::internal::Learnt;

use crate::arrays::vector;

pub(crate) struct Weights<'a> {
    layout: &'a [Learnt],
    /// One for each tensor of the layout.
    pieces: Vec<Tensor<1>>,
}

/// The shape of each tensor, in order.
pub(crate) fn shapes(layout: &[Learnt]) -> impl Iterator<Item = &Vec<usize>> {
    layout.iter().flat_map(|learnt| &learnt.shapes)
}

/// All the numbers, end to end.
pub(crate) fn flattened(layout: &[Learnt]) -> Vec<f64> {
    layout.iter().flat_map(|learnt| &learnt.free).copied().collect()
}

/// The layout with these numbers. Its values on their own scales are then out of date.
pub(crate) fn refilled(layout: &[Learnt], mut numbers: &[f64]) -> Vec<Learnt> {
    let own = |learnt: &Learnt| {
        let free;
        (free, numbers) = numbers.split_at(learnt.free.len());
        Learnt { free: free.to_vec(), ..learnt.clone() }
    };
    layout.iter().map(own).collect()
}

/// The default steps suit numbers of about 1. A network's weights need steps this much shorter.
const MODULE_UNIT: f64 = 0.05;

/// What the default step of each number is multiplied by.
pub(crate) fn units(layout: &[Learnt]) -> Vec<f64> {
    let own = |learnt: &Learnt| {
        vec![if learnt.values.is_empty() { MODULE_UNIT } else { 1.0 }; learnt.free.len()]
    };
    layout.iter().flat_map(own).collect()
}

impl<'a> Weights<'a> {
    /// Parts of `all`, to which gradients flow back.
    pub fn within(layout: &'a [Learnt], all: &Tensor<1>) -> Self {
        let mut end = 0;
        let piece = |shape: &Vec<usize>| {
            let size: usize = shape.iter().product();
            end += size;
            all.clone().narrow(0, end - size, size)
        };
        Self { layout, pieces: shapes(layout).map(piece).collect() }
    }

    /// Each part as a leaf, whose gradient need not be padded to the whole length.
    pub fn tracked(layout: &'a [Learnt], all: &Tensor<1>) -> Self {
        let pieces = Self::within(layout, all).pieces.into_iter();
        Self { layout, pieces: pieces.map(|piece| piece.autodiff().require_grad()).collect() }
    }

    /// Of [`tracked`](Self::tracked) weights.
    pub fn gradient(&self, mut tape: Option<&mut Gradients>) -> Tensor<1> {
        let of = |leaf: &Tensor<1>| {
            let gradient = tape.as_mut().and_then(|tape| leaf.grad_remove(tape));
            gradient.unwrap_or_else(|| vector(vec![0.0; leaf.dims()[0]]))
        };
        Tensor::cat(self.pieces.iter().map(of).collect(), 0)
    }

    /// The shapes and tensors of `name`.
    pub fn of(&self, name: &str) -> Option<(&[Vec<usize>], &[Tensor<1>])> {
        let position = self.layout.iter().position(|learnt| learnt.name == name)?;
        let (first, own) =
            (shapes(&self.layout[..position]).count(), &self.layout[position].shapes);
        Some((own, &self.pieces[first..first + own.len()]))
    }
}
