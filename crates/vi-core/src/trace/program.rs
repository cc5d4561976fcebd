//! The nodes that some outputs need, as a list of steps on numbered slots.

use std::ops::Range;
use std::sync::Arc;

use super::call::Call;
use super::graph::{Operand, Operation};
use super::watch::Watch;
use super::workspace::{LANES, Pool, WIDE};
use super::{Function, Graph, Term};
use crate::fused::tiles::TILE;

/// What a function costs beyond reading its arguments, in multiplications.
const FUNCTION_COST: usize = 8;

/// Fills the next slot, or one for each node of a run. Its operands name slots, not nodes.
#[derive(Debug)]
pub(super) struct Step {
    pub operation: Operation,
    pub operands: Range<usize>,
    /// The slots that it fills: a call's outputs, or nodes of a function of which none reads another.
    pub count: usize,
    /// How many of a sum's last operands are pairs to multiply; the first of a pair has the weight.
    pub factors: usize,
}

/// A function from points to outputs. The first slots hold the point.
#[derive(Debug)]
pub(crate) struct Program {
    pub(super) dimension: usize,
    pub(super) steps: Vec<Step>,
    pub(super) operands: Vec<Operand>,
    pub(super) outputs: Vec<u32>,
    pub(super) slots: usize,
    /// How many partial derivatives the functions leave for the backward pass.
    pub(super) partials: usize,
    pub(super) watch: Watch,
    /// A draw whose first output is below this need not be what Burn gives.
    pub negligible: Option<f64>,
    pub(super) calls: Vec<Arc<Call>>,
    /// A rough measure of one run's arithmetic outside the calls, in multiplications for each draw.
    pub cost: usize,
    /// That of the calls, which spend nothing on spare lanes.
    pub(super) cost_of_calls: usize,
    pub(super) idle: (Pool<LANES>, Pool<WIDE>),
}

/// How a node is read.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    Never,
    /// Once, and in a sum. If it is a sum itself, of terms or of products, the two are merged.
    InOneSum,
    Otherwise,
}

impl Program {
    pub(super) fn new(graph: &Graph, dimension: usize, outputs: &[Term], watch: Watch) -> Self {
        let uses = uses(graph, outputs, &watch);
        let mut program = Self {
            dimension,
            steps: Vec::new(),
            operands: Vec::new(),
            outputs: Vec::new(),
            slots: dimension,
            partials: 0,
            watch: Watch::default(),
            negligible: None,
            calls: graph.calls.clone(),
            cost: dimension,
            cost_of_calls: 0,
            idle: Default::default(),
        };
        let is_merged = |node: u32| {
            uses[node as usize] == Use::InOneSum
                && matches!(graph.node(node).0, Operation::Linear(_) | Operation::Products)
        };
        let (mut slots, mut places) = (vec![0; graph.len()], vec![0; graph.len()]);
        for node in (0..graph.len() as u32)
            .filter(|&node| uses[node as usize] != Use::Never && !is_merged(node))
        {
            let (first, mut factors) = (program.operands.len(), Vec::new());
            let operation = match graph.node(node) {
                (Operation::Input(coordinate), _) => {
                    slots[node as usize] = coordinate as u32;
                    continue;
                }
                (Operation::Output(output), call) => {
                    slots[node as usize] = slots[call[0].node as usize] + output as u32;
                    continue;
                }
                (Operation::Linear(_) | Operation::Products, _) => Operation::Linear(flatten(
                    graph,
                    node,
                    is_merged,
                    &mut places,
                    [&mut program.operands, &mut factors],
                )),
                (operation, operands) => {
                    program.operands.extend(operands);
                    operation
                }
            };
            program.operands.extend(&factors);
            for operand in &mut program.operands[first..] {
                operand.node =
                    slots.get(operand.node as usize).copied().unwrap_or(Operand::CONSTANT);
            }
            let partials = program.partials as u32;
            slots[node as usize] = program.push(operation, first, factors.len());
            if program.partials as u32 > partials && watch.partials.binary_search(&node).is_ok() {
                program.watch.partials.extend(partials..program.partials as u32);
            }
        }
        program.watch.values = watch.values.iter().map(|&node| slots[node as usize]).collect();
        for &output in outputs {
            let slot = match output {
                Term::Node(node) => slots[node as usize],
                Term::Constant(value) => {
                    program.push(Operation::Linear(value), program.operands.len(), 0)
                }
            };
            program.outputs.push(slot);
        }
        program
    }

    /// Adds `operation` on the operands from `first` on, and returns its slot.
    fn push(&mut self, operation: Operation, first: usize, factors: usize) -> u32 {
        let (slot, operands) = (self.slots, &self.operands[first..]);
        let mut count = 1;
        if let Operation::Call(number) = operation {
            count = self.calls[number].outputs;
            // A multiplication of a whole block takes about a nanosecond.
            self.cost_of_calls += LANES * self.calls[number].nanoseconds;
        }
        self.slots += count;
        self.cost += count + operands.len();
        if let Operation::Function(Function { has_slope, .. }) = operation {
            self.cost += FUNCTION_COST;
            let variables = operands.iter().filter(|operand| operand.node != Operand::CONSTANT);
            self.partials += if has_slope { variables.clone().count() } else { 0 };
            if let Some(run) = self.steps.last_mut()
                && run.operation == operation
                && run.count < TILE / WIDE
                && variables.into_iter().all(|operand| (operand.node as usize) < slot - run.count)
            {
                (run.count, run.operands.end) = (run.count + 1, self.operands.len());
                return slot as u32;
            }
        }
        self.steps.push(Step { operation, operands: first..self.operands.len(), count, factors });
        slot as u32
    }
}

fn uses(graph: &Graph, outputs: &[Term], watch: &Watch) -> Vec<Use> {
    let mut uses = vec![Use::Never; graph.len()];
    watch.values.iter().for_each(|&node| uses[node as usize] = Use::Otherwise);
    for output in outputs {
        if let Term::Node(node) = *output {
            uses[node as usize] = Use::Otherwise;
        }
    }
    for node in (0..graph.len()).rev() {
        if uses[node] != Use::Never {
            let (operation, operands) = graph.node(node as u32);
            for operand in operands.iter().filter(|operand| operand.node != Operand::CONSTANT) {
                let so_far = &mut uses[operand.node as usize];
                let is_first_sum =
                    *so_far == Use::Never && matches!(operation, Operation::Linear(_));
                *so_far = if is_first_sum { Use::InOneSum } else { Use::Otherwise };
            }
        }
    }
    uses
}

/// Appends the operands of the sum `node` and of the sums merged with it, each node once, and
/// the factors of their products. Returns their constant. `places` remembers where each node was
/// last appended.
fn flatten(
    graph: &Graph,
    node: u32,
    is_merged: impl Fn(u32) -> bool,
    places: &mut [usize],
    [flat, factors]: [&mut Vec<Operand>; 2],
) -> f64 {
    let (first, mut total) = (flat.len(), 0.0);
    let mut pending = vec![Operand { node, weight: 1.0 }];
    let mut next = 0;
    while let Some(&sum) = pending.get(next) {
        next += 1;
        let (operation, operands) = graph.node(sum.node);
        let Operation::Linear(constant) = operation else {
            for &[left, right] in operands.as_chunks().0 {
                factors.extend([Operand { weight: sum.weight, ..left }, right]);
            }
            continue;
        };
        total += if constant == 0.0 { 0.0 } else { sum.weight * constant };
        for &Operand { node, weight } in operands {
            let (operand, place) =
                (Operand { node, weight: sum.weight * weight }, &mut places[node as usize]);
            if is_merged(node) {
                pending.push(operand);
            } else if let Some(twin) =
                flat.get_mut(*place).filter(|twin| *place >= first && twin.node == node)
            {
                twin.weight += operand.weight;
            } else {
                *place = flat.len();
                flat.push(operand);
            }
        }
    }
    total
}
