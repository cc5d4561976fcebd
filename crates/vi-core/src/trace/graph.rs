//! A graph of scalars, in which constants fold and no node is built twice.

use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHasher};

use super::Function;
use super::call::Call;
use crate::fused::tiles::{Tile, tiles_for};

/// Beyond these sizes, building the graph would cost more than Burn's overhead does.
const MOST_NODES: usize = 1 << 17;
const MOST_OPERANDS: usize = 1 << 20;

/// Whether `weight` can be multiplied by a few like it, and neither overflow nor underflow.
#[inline(always)]
pub(super) fn is_moderate(weight: f64) -> bool {
    (weight == 0.0) | ((1e-50 <= weight.abs()) & (weight.abs() <= 1e50))
}

/// One element of a tensor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Term {
    Constant(f64),
    Node(u32),
}

/// A node times a weight or, where `node` is [`CONSTANT`](Self::CONSTANT), the weight itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Operand {
    pub node: u32,
    pub weight: f64,
}

impl Operand {
    pub const CONSTANT: u32 = u32::MAX;

    pub fn of(term: Term) -> Self {
        match term {
            Term::Constant(weight) => Self { node: Self::CONSTANT, weight },
            Term::Node(node) => Self { node, weight: 1.0 },
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Input(usize),
    /// A constant plus the weighted operands.
    Linear(f64),
    /// The sum of the products of consecutive pairs. In a program it is a `Linear` step.
    Products,
    /// level + curvature (x + offset)², of the operands x, curvature and level.
    Parabola(f64),
    Function(Function),
    /// The kernel of this number. Only its outputs read it.
    Call(usize),
    /// This output of the operand, which is a call.
    Output(usize),
}

/// The sums ln Σ exp that may be steps of a Markov chain, until a call takes them.
#[derive(Default)]
pub(super) struct MarkovSteps {
    /// Each step's terms, as `[to, from]`, and the states that it gives.
    pub steps: Vec<Option<(Vec<Term>, Vec<Term>)>>,
    /// The step that each such node is a state of, and which.
    pub states: FxHashMap<u32, (usize, usize)>,
}

impl MarkovSteps {
    /// Notes that each of the `states` is ln Σ exp of a row of `terms`.
    pub fn note(&mut self, terms: &[Term], states: &[Term]) {
        for (position, state) in states.iter().enumerate() {
            if let Term::Node(node) = *state {
                self.states.insert(node, (self.steps.len(), position));
            }
        }
        self.steps.push(Some((terms.to_vec(), states.to_vec())));
    }
}

pub(crate) struct Graph {
    /// Each node comes after its operands.
    nodes: Vec<(Operation, Range<usize>)>,
    operands: Vec<Operand>,
    by_hash: FxHashMap<u64, u32>,
    pub(super) calls: Vec<Arc<Call>>,
    pub(super) markov: MarkovSteps,
    /// Nodes that Burn would not let a zero or a mask hide, should they not be finite.
    pub(super) suspects: Vec<u32>,
    /// Whether the nodes being built stand for Burn's own arithmetic, and not for a fused kernel.
    pub(super) is_in_burn: bool,
    /// Whether something has been refused room.
    pub(super) is_full: bool,
    /// What the limits on its size are multiplied by.
    room: usize,
    /// For folding functions of constants.
    tiles: Vec<Tile>,
}

impl Graph {
    pub(super) fn new(room: usize) -> Self {
        Self {
            nodes: Vec::new(),
            operands: Vec::new(),
            by_hash: FxHashMap::default(),
            calls: Vec::new(),
            markov: MarkovSteps::default(),
            suspects: Vec::new(),
            is_in_burn: false,
            is_full: false,
            room,
            tiles: tiles_for(Function::MOST_ARGUMENTS),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn node(&self, node: u32) -> (Operation, &[Operand]) {
        let (operation, operands) = &self.nodes[node as usize];
        (*operation, &self.operands[operands.clone()])
    }

    /// Whether the graph can take this many more operands.
    pub(super) fn has_room(&mut self, operands: usize) -> bool {
        self.is_full |= self.nodes.len() > self.room * MOST_NODES
            || operands.saturating_add(self.operands.len()) > self.room * MOST_OPERANDS;
        !self.is_full
    }

    pub(super) fn input(&mut self, coordinate: usize) -> Term {
        Term::Node(self.intern(Operation::Input(coordinate), self.operands.len()))
    }

    /// `constant` plus the weighted `terms`.
    pub(super) fn linear(
        &mut self,
        mut constant: f64,
        terms: impl IntoIterator<Item = (Term, f64)>,
    ) -> Term {
        let first = self.operands.len();
        for (term, weight) in terms {
            match term {
                Term::Constant(value) => constant += weight * value,
                Term::Node(_) if weight == 0.0 => self.suspect_if(self.is_in_burn, term),
                Term::Node(node) => {
                    let (offset, inner) = self.affine(node);
                    constant += if offset == 0.0 { 0.0 } else { weight * offset };
                    self.operands.push(Operand { weight: weight * inner.weight, ..inner });
                }
            }
        }
        match self.operands[first..] {
            [] => Term::Constant(constant),
            [Operand { node, weight: 1.0 }] if constant == 0.0 => {
                self.operands.pop();
                Term::Node(node)
            }
            _ => Term::Node(self.intern(Operation::Linear(constant), first)),
        }
    }

    pub(super) fn suspect_if(&mut self, condition: bool, term: Term) {
        if condition && let Term::Node(node) = term {
            self.suspects.push(node);
        }
    }

    /// `node` as an offset plus a multiple of a node.
    fn affine(&self, node: u32) -> (f64, Operand) {
        match self.node(node) {
            (Operation::Linear(offset), &[only]) => (offset, only),
            _ => (0.0, Operand { node, weight: 1.0 }),
        }
    }

    pub(super) fn sum(&mut self, terms: &[Term]) -> Term {
        self.linear(0.0, terms.iter().map(|&term| (term, 1.0)))
    }

    pub(super) fn difference(&mut self, left: Term, right: Term) -> Term {
        self.linear(0.0, [(left, 1.0), (right, -1.0)])
    }

    pub(super) fn product(&mut self, left: Term, right: Term) -> Term {
        match (left, right) {
            (Term::Constant(weight), other @ Term::Node(_))
            | (other @ Term::Node(_), Term::Constant(weight))
                if !is_moderate(weight) =>
            {
                self.scaled_apart(other, weight)
            }
            (Term::Constant(left), Term::Constant(right)) => Term::Constant(left * right),
            (Term::Constant(weight), other) | (other, Term::Constant(weight)) => {
                self.linear(0.0, [(other, weight)])
            }
            (Term::Node(a), Term::Node(b)) => {
                self.with(Operation::Products, [a.min(b), a.max(b)].map(Term::Node))
            }
        }
    }

    /// `weight` × `term`, where the weight merges with no other.
    pub(super) fn scaled_apart(&mut self, term: Term, weight: f64) -> Term {
        if let Term::Constant(value) = term {
            return Term::Constant(value * weight);
        }
        let weight = self.stored(Term::Constant(weight));
        self.with(Operation::Products, [term, weight])
    }

    /// The sum of the products of `pairs`.
    pub(super) fn dot(&mut self, pairs: impl Iterator<Item = (Term, Term)>) -> Term {
        let (mut scaled, mut factors) = (Vec::with_capacity(pairs.size_hint().0), Vec::new());
        for pair in pairs {
            match pair {
                (Term::Constant(weight), other) | (other, Term::Constant(weight)) => {
                    scaled.push((other, weight));
                }
                (left, right) => factors.extend([left, right]),
            }
        }
        if !factors.is_empty() {
            scaled.push((self.with(Operation::Products, factors), 1.0));
        }
        self.linear(0.0, scaled)
    }

    /// `level` + `curvature` `x`².
    pub(super) fn parabola(&mut self, x: Term, curvature: Term, level: Term) -> Term {
        let Term::Node(node) = x else {
            let square = self.product(x, x);
            let term = self.product(square, curvature);
            return self.sum(&[level, term]);
        };
        // The offset is often a datum, and then the rows share all three operands.
        let (offset, x) = match self.affine(node) {
            (offset, Operand { node, weight }) if weight.abs() == 1.0 => (offset * weight, node),
            _ => (0.0, node),
        };
        let operands = [Term::Node(x), self.stored(curvature), self.stored(level)];
        self.with(Operation::Parabola(offset), operands)
    }

    /// `term` + `rise`, where `rise` is shared by many terms.
    pub(super) fn raised(&mut self, term: Term, rise: Term) -> Term {
        if let Term::Node(node) = term
            && let (parabola @ Operation::Parabola(_), &[x, curvature, level]) = self.node(node)
        {
            let level = self.sum(&[Term::Node(level.node), rise]);
            return self.with(parabola, [Term::Node(x.node), Term::Node(curvature.node), level]);
        }
        self.sum(&[term, rise])
    }

    pub(super) fn apply(&mut self, function: Function, arguments: &[Term]) -> Term {
        for (tile, argument) in self.tiles.iter_mut().zip(arguments) {
            let Term::Constant(value) = *argument else {
                return self.with(Operation::Function(function), arguments.iter().copied());
            };
            tile.0[0] = value;
        }
        (function.kernel)(&mut self.tiles, 1, false);
        Term::Constant(self.tiles[function.arity].0[0])
    }

    /// What `function` was applied to, if that is how `term` was made.
    pub(super) fn argument_of(&self, function: Function, term: Term) -> Option<Term> {
        let Term::Node(node) = term else { return None };
        let (operation, operands) = self.node(node);
        (operation == Operation::Function(function)).then(|| Term::Node(operands[0].node))
    }

    /// The outputs of `call`.
    pub(super) fn call(&mut self, call: Call, arguments: impl Iterator<Item = Term>) -> Vec<Term> {
        let (outputs, node) =
            (call.outputs, self.with(Operation::Call(self.calls.len()), arguments));
        self.calls.push(Arc::new(call));
        (0..outputs).map(|output| self.with(Operation::Output(output), [node])).collect()
    }

    /// A node, even for a constant.
    fn stored(&mut self, term: Term) -> Term {
        match term {
            Term::Constant(value) => self.with(Operation::Linear(value), []),
            node => node,
        }
    }

    fn with(&mut self, operation: Operation, operands: impl IntoIterator<Item = Term>) -> Term {
        let first = self.operands.len();
        self.operands.extend(operands.into_iter().map(Operand::of));
        let term = Term::Node(self.intern(operation, first));
        self.suspect_if(self.is_in_burn && !matches!(operation, Operation::Linear(_)), term);
        term
    }

    /// The node of `operation` on the operands from `first` on, which is new unless it has a twin.
    fn intern(&mut self, operation: Operation, first: usize) -> u32 {
        let mut hasher = FxHasher::default();
        match operation {
            Operation::Input(coordinate) => (0, coordinate as u64),
            Operation::Linear(constant) => (1, constant.to_bits()),
            Operation::Products => (2, 0),
            Operation::Parabola(offset) => (3, offset.to_bits()),
            Operation::Function(function) => (4, function.kernel as usize as u64),
            Operation::Call(number) => (5, number as u64),
            Operation::Output(output) => (6, output as u64),
        }
        .hash(&mut hasher);
        for operand in &self.operands[first..] {
            // Round numbers differ only in their high bits, which this hash would lose.
            let bits = operand.weight.to_bits();
            (operand.node, bits ^ (bits >> 32)).hash(&mut hasher);
        }
        let new = self.nodes.len() as u32;
        match self.by_hash.entry(hasher.finish()) {
            Entry::Vacant(entry) => drop(entry.insert(new)),
            Entry::Occupied(entry) => {
                let twin = *entry.get();
                if self.node(twin) == (operation, &self.operands[first..]) {
                    self.operands.truncate(first);
                    return twin;
                }
            }
        }
        self.nodes.push((operation, first..self.operands.len()));
        new
    }
}
