//! Which coordinates govern: those of small sites that multiply, or are the scale of, many others.

use rustc_hash::FxHashMap;

use crate::trace::Graph;
use crate::trace::functions::{CHOOSE, GAP};
use crate::trace::graph::{Operand, Operation};

/// A larger site is a vector of effects. A 5 × 5 correlation matrix has this many coordinates.
const LARGEST_SITE: usize = 10;
/// Metropolis steps are slow in more dimensions.
const MOST_GOVERNING: usize = 20;
/// The fewest coordinates that one must act on.
const FEWEST_GOVERNED: usize = 3;

/// The coordinates that a node depends on, ascending; None unless they could all govern.
type Inputs = Option<Vec<u32>>;

/// `sites` has the size of each coordinate's site, and `nodes` those of the density, ascending.
pub(super) fn choose(graph: &Graph, nodes: &[u32], sites: &[usize]) -> Vec<usize> {
    let (mut inputs, mut reaches) = (vec![None; graph.len()], vec![0; graph.len()]);
    // How many coordinates each set of inputs meets, by the set that it meets.
    let mut meetings: FxHashMap<(Vec<u32>, Inputs), usize> = FxHashMap::default();
    for &node in nodes {
        let (operation, operands) = graph.node(node);
        let read = || operands.iter().filter(|operand| operand.node != Operand::CONSTANT);
        let read = || read().map(|operand| operand.node as usize);
        (inputs[node as usize], reaches[node as usize]) = match operation {
            Operation::Input(at) => ((sites[at] <= LARGEST_SITE).then(|| vec![at as u32]), 1),
            _ => (
                union(read().map(|at| &inputs[at])),
                read().map(|at| reaches[at]).sum::<usize>().min(sites.len()),
            ),
        };
        let mut meet = |a: usize, b: usize| {
            for (own, other) in [(a, b), (b, a)] {
                if let Some(set) = inputs[own].as_ref().filter(|_| inputs[own] != inputs[other]) {
                    *meetings.entry((set.clone(), inputs[other].clone())).or_default() +=
                        reaches[other];
                }
            }
        };
        match operation {
            Operation::Products | Operation::Parabola(_) => {
                let pairs = operands.as_chunks().0.iter();
                pairs.for_each(|[a, b]| meet(a.node as usize, b.node as usize));
            }
            Operation::Function(f) if f.has_slope && f != GAP && f != CHOOSE => {
                read().enumerate().for_each(|(i, a)| read().take(i).for_each(|b| meet(a, b)));
            }
            _ => {}
        }
    }
    greedily(&meetings)
}

fn union<'a>(sets: impl Iterator<Item = &'a Inputs>) -> Inputs {
    let mut all = Vec::new();
    for set in sets {
        all.extend(set.as_ref()?);
        all.sort_unstable();
        all.dedup();
        if all.len() > MOST_GOVERNING {
            return None;
        }
    }
    Some(all)
}

/// Takes the set that settles the most meetings for each coordinate that it adds, until none is left.
fn greedily(meetings: &FxHashMap<(Vec<u32>, Inputs), usize>) -> Vec<usize> {
    let mut chosen: Vec<u32> = Vec::new();
    loop {
        let new = |set: &[u32]| set.iter().filter(|at| !chosen.contains(at)).count();
        let mut scores: FxHashMap<&[u32], usize> = FxHashMap::default();
        for ((set, other), reach) in meetings {
            let is_open = other.as_ref().is_none_or(|other| new(other) > 0);
            if is_open && (1..=MOST_GOVERNING - chosen.len()).contains(&new(set)) {
                *scores.entry(set).or_default() += reach;
            }
        }
        match scores.into_iter().map(|(set, score)| (score / new(set), set)).max() {
            Some((score, set)) if score >= FEWEST_GOVERNED => chosen.extend(set),
            _ => return chosen.into_iter().map(|at| at as usize).collect(),
        }
        chosen.sort_unstable();
        chosen.dedup();
    }
}
