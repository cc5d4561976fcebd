//! How each node depends on the latent coordinates, when the governing ones are held.

use crate::trace::functions::{CHOOSE, GAP, QUOTIENT, QUOTIENT_BY_SCALAR, RECIPROCAL};
use crate::trace::graph::{Operand, Operation};
use crate::trace::{Graph, Term};

/// A multiple of a node that is [held](Kind::Held), or a constant.
pub(super) type Multiple = Operand;

pub(super) const ONE: Multiple = constant(1.0);

const fn constant(weight: f64) -> Multiple {
    Operand { node: Operand::CONSTANT, weight }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// It depends on governing coordinates alone.
    Held,
    Affine,
    Curved,
}

/// A sum of multiples of nodes or of coordinates, and a rest that is held.
#[derive(Clone)]
pub(super) struct Sum {
    pub parts: Vec<(u32, Multiple)>,
    pub rest: Vec<Multiple>,
}

pub(super) struct Linearity<'a> {
    /// It gains nodes, all of them held.
    pub graph: &'a mut Graph,
    kinds: Vec<Kind>,
    /// Of the affine nodes that have been asked for, in the coordinates.
    forms: Vec<Option<Sum>>,
    /// How many more parts they may have.
    room: usize,
}

impl<'a> Linearity<'a> {
    /// None if a fused kernel reads latent coordinates, since its inside cannot be seen.
    pub fn new(
        graph: &'a mut Graph,
        nodes: &[u32],
        governing: &[usize],
        room: usize,
    ) -> Option<Self> {
        let (kinds, forms) = (vec![Kind::Held; graph.len()], vec![None; graph.len()]);
        let mut all = Self { graph, kinds, forms, room };
        for &node in nodes {
            all.kinds[node as usize] = match all.graph.node(node) {
                (Operation::Input(at), _) if !governing.contains(&at) => Kind::Affine,
                (_, operands) if operands.iter().all(|x| all.is_held(x.node)) => Kind::Held,
                (Operation::Call(_), _) => return None,
                _ => match all.as_sum(node) {
                    Some(sum) if sum.parts.iter().all(|x| all.kind(x.0) == Kind::Affine) => {
                        Kind::Affine
                    }
                    _ => Kind::Curved,
                },
            };
        }
        Some(all)
    }

    pub fn kind(&self, node: u32) -> Kind {
        self.kinds.get(node as usize).copied().unwrap_or(Kind::Held)
    }

    pub fn is_held(&self, node: u32) -> bool {
        self.kind(node) == Kind::Held
    }

    /// `node` in its operands, if it is linear in those that are not held.
    pub fn as_sum(&mut self, node: u32) -> Option<Sum> {
        let (operation, operands) = self.graph.node(node);
        let (operands, mut sum) = (operands.to_vec(), Sum { parts: Vec::new(), rest: Vec::new() });
        let pairs = match (operation, &operands[..]) {
            (Operation::Linear(offset), _) => {
                sum.rest.push(constant(offset));
                operands.iter().map(|&operand| (operand, ONE)).collect()
            }
            (Operation::Products, _) => {
                let ordered = |&[a, b]: &[Operand; 2]| match self.is_held(b.node) {
                    true => Some((a, b)),
                    false => self.is_held(a.node).then_some((b, a)),
                };
                operands.as_chunks().0.iter().map(ordered).collect::<Option<_>>()?
            }
            (Operation::Function(f), &[a, b]) if f == GAP => vec![(a, ONE), (b, constant(-1.0))],
            (Operation::Function(f), &[a, b])
                if (f == QUOTIENT || f == QUOTIENT_BY_SCALAR) && self.is_held(b.node) =>
            {
                let divisor = self.term(b);
                let inverse = self.graph.apply(RECIPROCAL, &[divisor]);
                vec![(a, Operand::of(inverse))]
            }
            (Operation::Function(f), &[mask, a, b]) if f == CHOOSE => {
                // A branch that is not finite only rejects a draw.
                match [a, b].map(|branch| branch.weight.is_finite()) {
                    [true, false] => vec![(a, ONE)],
                    [false, true] => vec![(b, ONE)],
                    [true, true] if self.is_held(mask.node) => {
                        let otherwise =
                            self.total(&[ONE, Operand { weight: -mask.weight, ..mask }]);
                        vec![(a, mask), (b, otherwise)]
                    }
                    _ => return None,
                }
            }
            _ => return None,
        };
        for (operand, multiple) in pairs {
            if self.is_held(operand.node) {
                sum.rest.push(self.product(operand, multiple));
            } else {
                sum.parts.push((operand.node, self.product(constant(operand.weight), multiple)));
            }
        }
        Some(sum)
    }

    /// An affine `node` in the coordinates, each once and ascending, with a rest of one multiple. None
    /// if there is no more room.
    pub fn form(&mut self, node: u32) -> Option<Sum> {
        let mut pending = vec![node];
        while let Some(&next) = pending.last() {
            if self.forms[next as usize].is_some() {
                pending.pop();
            } else if let (Operation::Input(coordinate), _) = self.graph.node(next) {
                let parts = vec![(coordinate as u32, ONE)];
                self.forms[next as usize] = Some(Sum { parts, rest: vec![constant(0.0)] });
            } else {
                let (sum, waiting) = (self.as_sum(next)?, pending.len());
                let operands = sum.parts.iter().map(|part| part.0);
                pending.extend(operands.filter(|&at| self.forms[at as usize].is_none()));
                if pending.len() == waiting {
                    self.forms[next as usize] = Some(self.substituted(sum)?);
                }
            }
        }
        self.forms[node as usize].clone()
    }

    fn substituted(&mut self, Sum { parts, mut rest }: Sum) -> Option<Sum> {
        let mut all = Vec::new();
        for (node, multiple) in parts {
            let inner = self.forms[node as usize].take()?;
            all.extend(inner.parts.iter().map(|&(at, own)| (at, self.product(own, multiple))));
            rest.push(self.product(inner.rest[0], multiple));
            self.forms[node as usize] = Some(inner);
        }
        self.room = self.room.checked_sub(all.len())?;
        all.sort_by_key(|part| part.0);
        let merged = |same: &[(u32, Multiple)]| match same {
            [only] => *only,
            _ => (same[0].0, self.total(&Vec::from_iter(same.iter().map(|part| part.1)))),
        };
        let parts = all.chunk_by(|a, b| a.0 == b.0).map(merged).collect();
        Some(Sum { parts, rest: vec![self.total(&rest)] })
    }

    pub fn product(&mut self, a: Multiple, b: Multiple) -> Multiple {
        let weight = a.weight * b.weight;
        match (a.node, b.node) {
            _ if weight == 0.0 => constant(0.0),
            (Operand::CONSTANT, node) | (node, Operand::CONSTANT) => Operand { node, weight },
            (a, b) => {
                let product = self.graph.product(Term::Node(a), Term::Node(b));
                Operand { weight, ..Operand::of(product) }
            }
        }
    }

    pub fn total(&mut self, multiples: &[Multiple]) -> Multiple {
        let present = || multiples.iter().filter(|multiple| multiple.weight != 0.0);
        let node = present().next().map_or(Operand::CONSTANT, |first| first.node);
        if present().all(|multiple| multiple.node == node) {
            return Operand { node, weight: present().map(|multiple| multiple.weight).sum() };
        }
        let weighted = present().map(|multiple| match multiple.node {
            Operand::CONSTANT => (Term::Constant(1.0), multiple.weight),
            node => (Term::Node(node), multiple.weight),
        });
        Operand::of(self.graph.linear(0.0, weighted))
    }

    fn term(&mut self, multiple: Multiple) -> Term {
        match multiple.node {
            Operand::CONSTANT => Term::Constant(multiple.weight),
            node => self.graph.linear(0.0, [(Term::Node(node), multiple.weight)]),
        }
    }
}
