//! A lowered recording, from which programs are made.

use std::ops::Range;

use burn_ir::TensorId;
use rustc_hash::{FxHashMap, FxHashSet};

use super::watch::Watch;
use super::{Graph, Program, Term};

/// What made a tensor.
pub(super) struct Origin {
    pub inputs: Vec<TensorId>,
    /// Its part of the graph's.
    pub suspects: Range<usize>,
}

pub(crate) struct Trace {
    pub(super) graph: Graph,
    pub(super) outputs: Vec<(TensorId, Vec<Term>)>,
    pub(super) origins: FxHashMap<TensorId, Origin>,
    /// Whether some gradients flow only at some points.
    pub has_branches: bool,
    /// How many of Burn's it stands for.
    pub operations: usize,
}

impl Trace {
    /// Gives every element of the first `count` arrays.
    pub fn elements(&self, dimension: usize, count: usize) -> Program {
        let arrays = self.outputs[..count].iter();
        let terms = Vec::from_iter(arrays.flat_map(|(_, array)| array).copied());
        let watch = Watch::new(&self.graph, &self.suspects(0..count), None);
        Program::new(&self.graph, dimension, &terms, watch)
    }

    /// Gives the sum of the arrays from `first` on.
    pub fn total(&mut self, dimension: usize, first: usize) -> Program {
        let total = self.sum_from(first);
        let watch = Watch::new(&self.graph, &self.suspects(first..self.outputs.len()), Some(total));
        Program::new(&self.graph, dimension, &[total], watch)
    }

    pub(super) fn sum_from(&mut self, first: usize) -> Term {
        let arrays = self.outputs[first..].iter();
        self.graph.linear(0.0, arrays.flat_map(|(_, array)| array).map(|&term| (term, 1.0)))
    }

    /// The total with a weight on each array, and with nothing watched.
    pub fn weighted_total(&mut self, dimension: usize, first: usize, weights: &[f64]) -> Program {
        let arrays = self.outputs[first..].iter().zip(weights);
        let terms =
            arrays.flat_map(|((_, array), &weight)| array.iter().map(move |&term| (term, weight)));
        let total = self.graph.linear(0.0, terms);
        Program::new(&self.graph, dimension, &[total], Watch::default())
    }

    /// Those of every tensor that Burn computes on the way to these `outputs`.
    fn suspects(&self, outputs: Range<usize>) -> Vec<u32> {
        let mut pending = Vec::from_iter(self.outputs[outputs].iter().map(|output| output.0));
        let (mut seen, mut suspects) = (FxHashSet::default(), Vec::new());
        while let Some(tensor) = pending.pop().filter(|_| !self.graph.suspects.is_empty()) {
            if let Some(origin) = self.origins.get(&tensor).filter(|_| seen.insert(tensor)) {
                pending.extend(&origin.inputs);
                suspects.extend(&self.graph.suspects[origin.suspects.clone()]);
            }
        }
        suspects
    }
}
