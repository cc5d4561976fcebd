//! The numbers of a program that say whether it may speak for Burn at a draw.
//!
//! A program drops what is masked or multiplied by 0, and regroups sums. That changes only rounding
//! while every number is finite and far from overflow. Burn does neither, and 0 × NaN is NaN there.

use super::functions::*;
use super::graph::{Operand, Operation};
use super::{Function, Graph, Term};

/// Nodes, or once they are in a program, the positions of their numbers.
#[derive(Debug, Default)]
pub(super) struct Watch {
    pub values: Vec<u32>,
    /// Ascending.
    pub partials: Vec<u32>,
}

impl Watch {
    pub fn is_empty(&self) -> bool {
        self.values.is_empty() && self.partials.is_empty()
    }

    /// Those of the `suspects` whose trouble would not show anyway, as a `total` that is not finite.
    pub fn new(graph: &Graph, suspects: &[u32], total: Option<Term>) -> Self {
        let (mut is_suspect, mut shows) = (vec![false; graph.len()], vec![false; graph.len()]);
        suspects.iter().for_each(|&node| is_suspect[node as usize] = true);
        if let Some(Term::Node(total)) = total {
            shows[total as usize] = true;
        }
        let (mut watch, mut is_variance) = (Self::default(), vec![false; graph.len()]);
        for node in (0..graph.len()).rev() {
            if !is_suspect[node] && !shows[node] {
                continue;
            }
            let (operation, operands) = graph.node(node as u32);
            let function = if let Operation::Function(f) = operation { Some(f) } else { None };
            let is_any = |functions: &[Function]| function.is_some_and(|f| functions.contains(&f));
            if is_suspect[node] {
                // A multiple of a node is merged into the sums that read it, and shows there.
                if let (Operation::Linear(_), [only]) = (operation, operands)
                    && shows[only.node as usize]
                    && !shows[node]
                {
                    continue;
                }
                // A root that was never taken: the density that skips it rejects all but (0, ∞).
                if is_any(&[SQRT]) && !shows[node] && is_variance[operands[0].node as usize] {
                    continue;
                }
                // These may be finite but about to overflow, or take their sign from a zero's.
                let is_unbounded = is_any(&[EXP, RECIPROCAL, QUOTIENT, POWER]);
                if is_unbounded || !shows[node] {
                    watch.values.push(node as u32);
                }
                if is_any(&[LN, LN_1P, SQRT, RECIPROCAL, QUOTIENT, POWER]) {
                    watch.partials.push(node as u32);
                }
            }
            if is_any(&[NORMAL_BY_VARIANCE]) && operands[1].node != Operand::CONSTANT {
                is_variance[operands[1].node as usize] = true;
            }
            let is_strict = match operation {
                Operation::Function(function) => {
                    function.is_strict || is_any(&[LN, SQRT, NORMAL_BY_VARIANCE])
                }
                Operation::Call(_) | Operation::Output(_) => false,
                _ => true,
            };
            for operand in operands.iter().filter(|operand| operand.node != Operand::CONSTANT) {
                shows[operand.node as usize] |= is_strict;
            }
        }
        watch.partials.reverse();
        watch
    }
}
