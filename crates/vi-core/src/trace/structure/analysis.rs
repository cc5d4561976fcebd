//! Whether a graph has sparse structure, and its pattern.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use vi_math::sparse::Pattern;

use super::expansion::Traced;
use super::linearity::Linearity;
use super::splitting::{MOST_PREDICTORS, Terms};
use super::summand::Summand;
use super::{governing, quadrature};
use crate::structure::Structure;
use crate::trace::graph::Operand;
use crate::trace::watch::Watch;
use crate::trace::{Graph, Program, Term, Trace};

/// An expansion may take this many times the density's arithmetic, and this much besides. With more,
/// the precision is not sparse.
const WORK_PER_COST: usize = 16;
const FREE_WORK: usize = 1 << 18;
/// Up to this many terms in one predictor of at least this width, such as a sum held near zero, are
/// kept out of the pattern, which they would fill.
const MOST_WIDE_TERMS: usize = 16;
const WIDE: usize = 64;

impl Trace {
    /// That of `density`, which is the [`total`](Self::total) of the arrays from `first` on, if it has
    /// any. `sites` has the size of each coordinate's site.
    pub fn structure(
        mut self,
        density: Arc<Program>,
        first: usize,
        sites: &[usize],
    ) -> Option<Arc<dyn Structure>> {
        let Term::Node(total) = self.sum_from(first) else { return None };
        let (nodes, room) = (read_by(&self.graph, total), WORK_PER_COST * density.cost + FREE_WORK);
        let governing = governing::choose(&self.graph, &nodes, sites);
        let latent = Vec::from_iter((0..sites.len()).filter(|at| !governing.contains(at)));
        let mut linearity = Linearity::new(&mut self.graph, &nodes, &governing, room)?;
        let terms = Terms::of(&mut linearity, &nodes).filter(|terms| !terms.have_local_scales())?;
        let Terms { mut summands, weights, .. } = terms;

        let is_wide = |term: &Summand| term.intercepts.len() == 1 && term.parts.len() >= WIDE;
        let are_few = summands.iter().filter(|term| is_wide(term)).count() <= MOST_WIDE_TERMS;
        let is_sparse = |term: &Summand| !(are_few && is_wide(term));
        let sparse = || summands.iter().filter(|term| is_sparse(term));
        if latent.is_empty()
            || sparse().map(|term| term.parts.len().pow(2) / 2).sum::<usize>() > room
        {
            return None;
        }
        let pattern = Pattern::new(&latent, FxHashSet::from_iter(sparse().flat_map(pairs)));
        for term in summands.iter_mut().filter(|term| is_sparse(term)) {
            let entry =
                |[a, b]: [usize; 2]| pattern.entry(pattern.position(a), pattern.position(b));
            term.entries = pairs(term).map(|pair| entry(pair) as u32).collect();
        }
        let (scales, groups) = by_scale(summands, &pattern);
        Some(Arc::new(Traced {
            weights: Program::new(&self.graph, sites.len(), &weights, Watch::default()),
            stencils: (0..=MOST_PREDICTORS).map(quadrature::stencil).collect(),
            density,
            governing,
            pattern,
            scales,
            groups,
        }))
    }
}

/// The coordinates of each pair of a term's parts, in the order of its entries.
fn pairs(term: &Summand) -> impl Iterator<Item = [usize; 2]> {
    let at = |part: usize| term.parts[part].coordinate as usize;
    (0..term.parts.len()).flat_map(move |i| (0..=i).map(move |j| [at(i), at(j)]))
}

/// `node` and all that it depends on, ascending.
fn read_by(graph: &Graph, node: u32) -> Vec<u32> {
    let mut is_read = vec![false; node as usize + 1];
    is_read[node as usize] = true;
    for node in (0..=node).rev() {
        for operand in graph.node(node).1.iter().filter(|x| x.node != Operand::CONSTANT) {
            is_read[operand.node as usize] |= is_read[node as usize];
        }
    }
    (0..=node).filter(|&node| is_read[node as usize]).collect()
}

/// The weights that scale enough terms to be worth a sheet, the constant first; the terms of each; and
/// last the other terms.
fn by_scale(summands: Vec<Summand>, pattern: &Pattern) -> (Vec<u32>, Vec<Vec<Summand>>) {
    /// A sheet's entry takes this share of the time of a term's.
    const SHEET_SHARE: usize = 8;
    let mut work: FxHashMap<u32, usize> = FxHashMap::default();
    for term in summands.iter().filter(|term| term.is_only_scaled()) {
        *work.entry(term.scale.weight).or_default() += term.entries.len() + term.parts.len();
    }
    work.retain(|&weight, work| weight != 0 && *work * SHEET_SHARE > pattern.entries());
    let mut scales = Vec::from_iter(work.into_keys().chain([0]));
    scales.sort_unstable();
    let mut groups = Vec::from_iter((0..=scales.len()).map(|_| Vec::new()));
    for term in summands {
        let sheet = scales.binary_search(&term.scale.weight).ok().filter(|_| term.is_only_scaled());
        groups[sheet.unwrap_or(scales.len())].push(term);
    }
    (scales, groups)
}
