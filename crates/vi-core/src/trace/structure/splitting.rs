//! From the graph of a log density to its terms.

use rustc_hash::{FxHashMap, FxHashSet};

use super::linearity::{Kind, Linearity, Multiple, ONE};
use super::summand::{Argument, Part, Summand, Weighted};
use crate::trace::Term;
use crate::trace::functions::CHOOSE;
use crate::trace::graph::{Operand, Operation};

/// A term's quadrature takes twice the square of its predictors.
pub(super) const MOST_PREDICTORS: usize = 12;
/// A longer term is a recurrence, whose steps all its neighbours would repeat.
const MOST_STEPS: usize = 64;

pub(super) struct Terms {
    pub summands: Vec<Summand>,
    /// What each weight is.
    pub weights: Vec<Term>,
    numbers: FxHashMap<u32, u32>,
    /// The latent nodes that are the scale of a latent coordinate's density, and how many such
    /// densities there are.
    latent_scales: (FxHashSet<u32>, usize),
}

impl Terms {
    /// Follows the last of `nodes` down for as long as it is a sum. None if a term is too large.
    pub fn of(linearity: &mut Linearity, nodes: &[u32]) -> Option<Self> {
        let mut terms = Self {
            summands: Vec::new(),
            weights: vec![Term::Constant(1.0)],
            numbers: FxHashMap::from_iter([(Operand::CONSTANT, 0)]),
            latent_scales: Default::default(),
        };
        let mut scales = vec![Operand { weight: 0.0, ..ONE }; linearity.graph.len()];
        scales[*nodes.last()? as usize] = ONE;
        for &node in nodes.iter().rev() {
            let scale = scales[node as usize];
            if scale.weight == 0.0 || linearity.is_held(node) {
                continue;
            }
            let (operation, operands) = linearity.graph.node(node);
            let (operands, mut passed) = (operands.to_vec(), Vec::new());
            match (linearity.as_sum(node), operation, &operands[..]) {
                (Some(sum), ..) => passed = sum.parts,
                (_, Operation::Products, _) => {
                    for &[a, b] in operands.as_chunks().0 {
                        match [a, b].map(|factor| linearity.is_held(factor.node)) {
                            [false, false] => {
                                terms.add(linearity, scale, Some(operation), &[a, b])?
                            }
                            [false, true] => passed.push((a.node, b)),
                            [true, _] => passed.push((b.node, a)),
                        }
                    }
                }
                (_, Operation::Parabola(_), &[x, curvature, level])
                    if linearity.is_held(curvature.node) =>
                {
                    let (scale, zero) =
                        (linearity.product(scale, curvature), Operand { weight: 0.0, ..ONE });
                    if !linearity.is_held(x.node) {
                        terms.add(linearity, scale, Some(operation), &[x, ONE, zero])?;
                    }
                    passed.push((level.node, ONE));
                }
                // These have no slope.
                (_, Operation::Function(f), _) if !f.has_slope => {}
                (_, Operation::Function(f), &[_, a, b])
                    if f == CHOOSE && linearity.is_held(a.node) && linearity.is_held(b.node) => {}
                (_, Operation::Input(_), _) => {
                    terms.add(linearity, scale, None, &[Operand { node, weight: 1.0 }])?;
                }
                _ => terms.add(linearity, scale, Some(operation), &operands)?,
            }
            for (operand, multiple) in passed {
                let more = linearity.product(scale, multiple);
                scales[operand as usize] = linearity.total(&[scales[operand as usize], more]);
            }
        }
        terms.summands.reverse();
        Some(terms)
    }

    /// Whether coordinates have latent scales of their own, as under a horseshoe. Each then has a funnel,
    /// which recentring removes and no Gaussian follows.
    pub fn have_local_scales(&self) -> bool {
        let (scales, densities) = &self.latent_scales;
        scales.len() > 1 && 2 * scales.len() > *densities
    }

    /// Adds `scale` times `operation` of the `operands`, or times the only one.
    fn add(
        &mut self,
        linearity: &mut Linearity,
        scale: Multiple,
        operation: Option<Operation>,
        operands: &[Operand],
    ) -> Option<()> {
        if let (Some(Operation::Function(_)), [value, _, .., last]) = (operation, operands)
            && linearity.kind(value.node) == Kind::Affine
            && linearity.kind(last.node) == Kind::Curved
        {
            self.latent_scales.0.insert(last.node);
            self.latent_scales.1 += 1;
        }
        let (predictors, inner) = reach(linearity, operands)?;
        let (mut intercepts, mut parts) = (Vec::new(), Vec::new());
        for (predictor, &node) in (0..).zip(&predictors) {
            let form = linearity.form(node)?;
            intercepts.push(self.weighted(form.rest[0]));
            for (coordinate, multiple) in form.parts {
                parts.push(Part { predictor, coordinate, slope: self.weighted(multiple) });
            }
        }
        let (mut steps, mut reads_weights) = (Vec::new(), false);
        let below = inner.iter().map(|&node| linearity.graph.node(node));
        for (operation, operands) in below.chain(operation.map(|last| (last, operands))) {
            let argument = |operand: &Operand| match predictors
                .iter()
                .chain(&inner)
                .position(|&node| node == operand.node)
            {
                Some(slot) => Argument::Moving(slot as u32, operand.weight),
                None => {
                    reads_weights |= operand.node != Operand::CONSTANT;
                    Argument::Held(self.weighted(*operand))
                }
            };
            steps.push((operation, operands.iter().map(argument).collect()));
        }
        let (scale, entries) = (self.weighted(scale), Vec::new());
        self.summands.push(Summand { scale, steps, intercepts, parts, entries, reads_weights });
        Some(())
    }

    fn weighted(&mut self, Operand { node, weight: multiple }: Multiple) -> Weighted {
        let weight = *self.numbers.entry(node).or_insert_with(|| {
            self.weights.push(Term::Node(node));
            self.weights.len() as u32 - 1
        });
        Weighted { weight, multiple }
    }
}

/// The affine nodes at which the ways down from `operands` end, and the curved ones on the way, ascending.
fn reach(linearity: &Linearity, operands: &[Operand]) -> Option<(Vec<u32>, Vec<u32>)> {
    let (mut predictors, mut inner) = (Vec::new(), Vec::new());
    let mut pending = operands.to_vec();
    while let Some(Operand { node, .. }) = pending.pop() {
        match linearity.kind(node) {
            Kind::Affine if !predictors.contains(&node) => predictors.push(node),
            Kind::Curved if !inner.contains(&node) => {
                inner.push(node);
                pending.extend(linearity.graph.node(node).1);
            }
            _ => {}
        }
        if predictors.len() > MOST_PREDICTORS || inner.len() > MOST_STEPS {
            return None;
        }
    }
    inner.sort_unstable();
    Some((predictors, inner))
}
