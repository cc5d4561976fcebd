//! A tensor of terms. Rearranging one adds nothing to the graph.

use std::rc::Rc;

use super::Term;

#[derive(Clone, Debug)]
pub(crate) struct Array {
    pub(super) shape: Vec<usize>,
    /// Row-major.
    pub terms: Rc<[Term]>,
}

/// A walk over an array's elements: where it starts, and each axis's length and stride.
pub(super) struct Walk {
    pub start: usize,
    pub axes: Vec<(usize, isize)>,
}

impl Walk {
    pub fn positions(&self) -> Vec<usize> {
        self.axes.iter().filter(|axis| axis.0 != 1).fold(vec![self.start], |starts, &axis| {
            let mut positions = Vec::with_capacity(starts.len() * axis.0);
            for start in starts {
                positions
                    .extend((0..axis.0).map(|i| start.wrapping_add_signed(i as isize * axis.1)));
            }
            positions
        })
    }

    /// Keeps `count` steps along `axis`, each `step` long, from `first`.
    pub fn narrow(&mut self, axis: usize, first: usize, count: usize, step: isize) {
        let stride = self.axes[axis].1;
        self.start = self.start.wrapping_add_signed(first as isize * stride);
        self.axes[axis] = (count, stride * step);
    }
}

impl Array {
    pub(super) fn new(shape: &[usize], terms: impl IntoIterator<Item = Term>) -> Self {
        Self { shape: shape.to_vec(), terms: terms.into_iter().collect() }
    }

    pub(super) fn scalar(value: f64) -> Self {
        Self::new(&[], [Term::Constant(value)])
    }

    pub(super) fn reshaped(&self, shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), terms: self.terms.clone() }
    }

    pub(super) fn is_constant(&self) -> bool {
        self.terms.iter().all(|term| matches!(term, Term::Constant(_)))
    }

    /// The walk in row-major order.
    pub(super) fn walk(&self) -> Walk {
        let stride = |axis: usize| self.shape[axis + 1..].iter().product::<usize>() as isize;
        let axes = self.shape.iter().enumerate().map(|(axis, &length)| (length, stride(axis)));
        Walk { start: 0, axes: axes.collect() }
    }

    pub(super) fn along(&self, walk: &Walk) -> Self {
        let terms = walk.positions().into_iter().map(|position| self.terms[position]).collect();
        Self { shape: walk.axes.iter().map(|axis| axis.0).collect(), terms }
    }

    /// Repeated along its missing leading axes and those of length 1.
    pub(super) fn broadcast(&self, shape: &[usize]) -> Self {
        if self.terms.len() == shape.iter().product::<usize>() {
            return self.reshaped(shape);
        }
        let mut axes: Vec<(usize, isize)> = shape.iter().map(|&length| (length, 0)).collect();
        for (axis, (length, stride)) in axes.iter_mut().rev().zip(self.walk().axes.iter().rev()) {
            axis.1 = if *length == 1 { 0 } else { *stride };
        }
        self.along(&Walk { start: 0, axes })
    }

    pub(super) fn map(&self, function: impl FnMut(Term) -> Term) -> Self {
        Self::new(&self.shape, self.terms.iter().copied().map(function))
    }

    /// `function` of each element of the `arrays`, broadcast to `shape`.
    pub(super) fn zip(
        arrays: &[Self],
        shape: &[usize],
        mut function: impl FnMut(&[Term]) -> Term,
    ) -> Self {
        let arrays: Vec<Self> = arrays.iter().map(|array| array.broadcast(shape)).collect();
        let mut arguments = Vec::with_capacity(arrays.len());
        let element = |at: usize| {
            arguments.clear();
            arguments.extend(arrays.iter().map(|array| array.terms[at]));
            function(&arguments)
        };
        Self::new(shape, (0..shape.iter().product()).map(element))
    }

    /// The slices along `axis`, in which it has length 1.
    pub(super) fn slices(&self, axis: usize) -> Vec<Self> {
        let slice = |index: usize| {
            let mut walk = self.walk();
            walk.narrow(axis, index, 1, 1);
            self.along(&walk)
        };
        (0..self.shape[axis]).map(slice).collect()
    }

    /// The `parts` end to end along `axis`, where they make up `shape`.
    pub(super) fn joined(parts: &[Self], axis: usize, shape: &[usize]) -> Self {
        let outer: usize = shape[..axis].iter().product();
        let mut terms = Vec::with_capacity(shape.iter().product());
        for index in 0..outer {
            for part in parts {
                let length = part.terms.len() / outer;
                terms.extend_from_slice(&part.terms[index * length..][..length]);
            }
        }
        Self::new(shape, terms)
    }

    /// Reduces `axis` to a length of 1, by `function` of each line along it.
    pub(super) fn reduce(
        &self,
        axis: usize,
        function: impl FnMut(&[Term]) -> Term,
    ) -> Option<Self> {
        let (mut walk, mut shape) = (self.walk(), self.shape.clone());
        walk.axes[axis..].rotate_left(1);
        let length = Some(std::mem::replace(&mut shape[axis], 1)).filter(|&length| length > 0)?;
        Some(Self::new(&shape, self.along(&walk).terms.chunks_exact(length).map(function)))
    }

    /// Reduces `axis` to a length of 1 in rounds of pairs, whose nodes do not wait for each other.
    pub(super) fn pairwise(
        &self,
        axis: usize,
        mut function: impl FnMut(&[Term]) -> Term,
    ) -> Option<Self> {
        let mut slices = self.slices(axis);
        while slices.len() > 1 {
            let merge = |pair: &[Self]| match pair {
                [single] => single.clone(),
                _ => Self::zip(pair, &pair[0].shape, &mut function),
            };
            slices = slices.chunks(2).map(merge).collect();
        }
        slices.pop()
    }

    /// The elements as positions below `limit`, if all are constant.
    pub(super) fn indices(&self, limit: usize) -> Option<Vec<usize>> {
        let index = |term: &Term| match *term {
            Term::Constant(index) if (0.0..limit as f64).contains(&index) => Some(index as usize),
            _ => None,
        };
        self.terms.iter().map(index).collect()
    }
}
