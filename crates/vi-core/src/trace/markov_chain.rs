//! A hidden Markov model's forward pass: declared, or recognised among the sums ln Σ exp of a graph.
//!
//! Each step is built as written, and noted. When a last sum reads a step's states, the steps behind
//! it that share one matrix become one call, and their own nodes are no longer needed.

use super::graph::Operation;
use super::recorder::custom;
use super::{Array, Graph, Term, forward_pass};
use crate::Batch;

/// On fewer steps a call costs more than it saves.
const FEWEST_STEPS: usize = 8;
/// How many sums may lie between a state and the term that reads it.
const DEEPEST: usize = 4;

/// A term and its weight.
type Addend = (Term, f64);

/// A declared chain's log likelihood, from the logs of its first chances, its one matrix and its emissions.
pub(crate) fn declared(inputs: [Batch; 3]) -> Batch {
    custom(&inputs.each_ref(), &[1, 1], |graph, inputs| {
        let [first, transitions, emissions] = &inputs[..] else { return None };
        let order = first.terms.len();
        let entered =
            (0..order * order).map(|at| transitions.terms[at % order * order + at / order]);
        let start =
            Vec::from_iter((0..order).map(|k| graph.sum(&[first.terms[k], emissions.terms[k]])));
        let arguments = entered.chain(start).chain(emissions.terms[order..].iter().copied());
        let call = forward_pass::call(order, emissions.terms.len() / order);
        Some(Array::new(&[1, 1], graph.call(call, arguments)))
    })
}

/// ln Σ exp of `terms` as a call, if they end a long enough chain.
pub(super) fn total(graph: &mut Graph, terms: &[Term]) -> Option<Term> {
    let order = terms.len();
    let (mut step, mut pending) = read_states(graph, terms, order)?;
    let (mut transitions, mut emissions) = (None, Vec::new());
    // From the last time to the first.
    loop {
        let (terms, states) = graph.markov.steps[step].take().filter(|own| own.1.len() == order)?;
        let split = read_states(graph, &terms, order)
            .filter(|(earlier, _)| graph.markov.steps[*earlier].is_some())
            .map(|(earlier, rest)| (earlier, Split::new(rest, order)))
            .filter(|(_, split)| transitions.as_ref().is_none_or(|all| *all == split.pairs));
        let Some((earlier, Split { from, pairs, to })) = split else {
            pending.iter_mut().zip(states).for_each(|(sum, state)| sum.push((state, 1.0)));
            emissions.push(pending);
            break;
        };
        pending.iter_mut().zip(to).for_each(|(sum, more)| sum.extend(more));
        emissions.push(std::mem::replace(&mut pending, from));
        (step, transitions) = (earlier, Some(pairs));
    }
    let transitions = transitions.filter(|_| emissions.len() >= FEWEST_STEPS)?;
    // A transition that is ruled out would send every draw down the call's slow path.
    let is_zero = |(term, _): &Addend| matches!(term, Term::Constant(log) if !log.is_finite());
    (!transitions.iter().flatten().any(is_zero)).then_some(())?;
    let call = forward_pass::call(order, emissions.len());
    let sums = transitions.into_iter().chain(emissions.into_iter().rev().flatten());
    let arguments = Vec::from_iter(sums.map(|sum| graph.linear(0.0, sum)));
    Some(graph.call(call, arguments.into_iter())[0])
}

/// The step whose states each row of `terms` adds something to, in their order, and what it adds.
fn read_states(graph: &Graph, terms: &[Term], order: usize) -> Option<(usize, Vec<Vec<Addend>>)> {
    let (mut only, mut added) = (None, Vec::with_capacity(terms.len()));
    for (at, term) in terms.iter().enumerate() {
        let (Term::Node(node), mut rest) = (*term, Vec::new()) else { return None };
        let (step, state) = read_state(graph, node, DEEPEST, &mut rest)?;
        (*only.get_or_insert(step) == step && state == at % order).then(|| added.push(rest))?;
    }
    Some((only?, added))
}

/// The state that `node` is, but for the `rest` of a sum.
fn read_state(
    graph: &Graph,
    node: u32,
    depth: usize,
    rest: &mut Vec<Addend>,
) -> Option<(usize, usize)> {
    if let Some(&state) = graph.markov.states.get(&node) {
        return Some(state);
    }
    let (Operation::Linear(constant), operands @ ([_] | [_, _])) = graph.node(node) else {
        return None;
    };
    let depth = depth.checked_sub(1)?;
    let mut plain = operands.iter().enumerate().filter(|(_, operand)| operand.weight == 1.0);
    let (found, state) = plain
        .find_map(|(at, operand)| Some((at, read_state(graph, operand.node, depth, rest)?)))?;
    let others = operands.iter().enumerate().filter(|(at, _)| *at != found);
    rest.extend(others.map(|(_, operand)| (Term::Node(operand.node), operand.weight)));
    rest.extend((constant != 0.0).then_some((Term::Constant(constant), 1.0)));
    Some(state)
}

/// What a step adds, by whether it depends on the state left, the state reached, or the pair.
struct Split {
    from: Vec<Vec<Addend>>,
    pairs: Vec<Vec<Addend>>,
    to: Vec<Vec<Addend>>,
}

impl Split {
    fn new(mut pairs: Vec<Vec<Addend>>, order: usize) -> Self {
        let mut take_common = |first: usize, stride: usize| {
            let (cells, mut common) = ((0..order).map(|at| first + at * stride), Vec::new());
            for addend in pairs[first].clone() {
                if cells.clone().all(|cell| pairs[cell].contains(&addend)) {
                    for cell in cells.clone() {
                        if let Some(at) = pairs[cell].iter().position(|own| *own == addend) {
                            pairs[cell].remove(at);
                        }
                    }
                    common.push(addend);
                }
            }
            common
        };
        let from = (0..order).map(|state| take_common(state, order)).collect();
        let to = (0..order).map(|state| take_common(state * order, 1)).collect();
        Self { from, pairs, to }
    }
}
