//! The summed density of a mixture of normals, as calls with SIMD across the rows.
//!
//! A row takes one exponential for each component after the first, and no logarithm of its own:
//! its density is its largest term times a number from 1 to k, and those numbers are multiplied.

use vi_stats::simd::{dot, sum, vectorized};
use vi_stats::special::ln;

use super::call::{Call, Pullback};
use super::functions::{log_odds, odds_of_smaller};
use super::graph::Operation;
use super::{Graph, Term};
use crate::fused::elementwise::chain;
use crate::fused::tiles::{TILE, spans};
use crate::fused::weighted;

/// On fewer rows a call costs more than it saves.
const FEWEST_ROWS: usize = 32;

/// A component's x, curvature and level, as in [`Operation::Parabola`].
type Parabola = [f64; 3];

/// Sums ln Σ exp over the `rows` of terms that calls suit. Returns those sums and the other rows.
pub(super) fn summed<'a>(
    graph: &mut Graph,
    mut rows: Vec<&'a [Term]>,
) -> (Vec<Term>, Vec<&'a [Term]>) {
    let shape = |row: &[Term]| -> Option<Vec<_>> {
        row.iter().map(|&term| parabola(graph, term).map(|(_, operands)| operands)).collect()
    };
    let is_shared = |first: &Vec<_>| rows.iter().all(|row| shape(row).as_ref() == Some(first));
    let Some(operands) = rows.first().and_then(|row| shape(row)).filter(is_shared) else {
        return (Vec::new(), rows);
    };
    // Equal rows are computed once, in a call with the others that occur as often.
    let offset = |graph: &Graph, term| parabola(graph, term).map_or(f64::NAN, |found| found.0);
    rows.sort_by_cached_key(|row| offset(graph, row[0]).to_bits());
    let mut repeats = Vec::from_iter(rows.chunk_by(|a, b| a == b));
    repeats.sort_by_key(|equal| equal.len());
    let (mut sums, mut others) = (Vec::new(), Vec::new());
    for group in repeats.chunk_by(|a, b| a.len() == b.len()) {
        if group.len() < FEWEST_ROWS {
            others.extend(group.iter().copied().flatten());
            continue;
        }
        let column = |k: usize| group.iter().map(|equal| offset(graph, equal[0][k])).collect();
        let call = call((0..operands.len()).map(column).collect());
        let total = graph.call(call, operands.iter().flatten().copied())[0];
        sums.push(graph.linear(0.0, [(total, group[0].len() as f64)]));
    }
    (sums, others)
}

/// The offset and the operands of `term`, if it is a parabola.
fn parabola(graph: &Graph, term: Term) -> Option<(f64, [Term; 3])> {
    let Term::Node(node) = term else { return None };
    let (Operation::Parabola(offset), &[x, curvature, level]) = graph.node(node) else {
        return None;
    };
    Some((offset, [x, curvature, level].map(|operand| Term::Node(operand.node))))
}

/// `offsets` has each component's, for every row.
fn call(offsets: Vec<Vec<f64>>) -> Call {
    let (components, rows) = (offsets.len(), offsets[0].len());
    let kernel = move |inputs: Vec<f64>, with_gradient| -> (Vec<f64>, Pullback) {
        let mut totals = vec![0.0; inputs.len() / (3 * components)];
        let mut gradients = vec![[0.0; 3]; inputs.len() / 3];
        let mut pass = Pass::new(components);
        let draws = inputs.as_chunks().0.chunks(components).zip(gradients.chunks_mut(components));
        vectorized(
            #[inline(always)]
            || {
                for (total, (parabolas, gradient)) in totals.iter_mut().zip(draws) {
                    for rows in spans(0..rows, TILE) {
                        let offsets = |k: usize| &offsets[k][rows.clone()];
                        *total += pass.forward(parabolas, offsets);
                        if with_gradient {
                            pass.backward(parabolas, offsets, gradient);
                        }
                    }
                }
            },
        );
        (totals, Box::new(|upstream| chain(gradients.into_flattened(), upstream)))
    };
    Call { kernel: Box::new(kernel), outputs: 1, nanoseconds: rows * components, by_lanes: false }
}

/// Room for a tile of rows, and what the gradient needs of their densities.
struct Pass {
    /// Each row's density over its largest term.
    totals: [f64; TILE],
    /// For each component: the smaller of its term and the largest before it, over the larger.
    /// Negative where its own is the larger, since on some processors a masked store is slow.
    odds: Vec<[f64; TILE]>,
    scratch: [[f64; TILE]; 3],
}

impl Pass {
    fn new(components: usize) -> Self {
        Self {
            totals: [1.0; TILE],
            odds: vec![[-0.0; TILE]; components],
            scratch: [[0.0; TILE]; 3],
        }
    }

    /// The rows' summed log density. The loops are short, so that their rounds overlap.
    #[inline(always)]
    fn forward<'a>(&mut self, parabolas: &[Parabola], offsets: impl Fn(usize) -> &'a [f64]) -> f64 {
        let (rows, [largest, gaps, _]) = (offsets(0).len().min(TILE), &mut self.scratch);
        self.totals.fill(1.0);
        for (k, &[x, curvature, level]) in parabolas.iter().enumerate() {
            let (offsets, odds) = (&offsets(k)[..rows], &mut self.odds[k]);
            let term = |i: usize| (curvature * (x + offsets[i])).mul_add(x + offsets[i], level);
            if k == 0 {
                (0..rows).for_each(|i| largest[i] = term(i));
                continue;
            }
            for i in 0..rows {
                let (term, before) = (term(i), largest[i]);
                gaps[i] = log_odds(before, term);
                largest[i] = term.max(before);
            }
            for i in 0..rows {
                odds[i] = odds_of_smaller(gaps[i]).copysign(gaps[i]);
            }
            for (total, &odds) in self.totals.iter_mut().zip(&odds[..rows]) {
                let (own, shrinkage) = parts(odds);
                *total = total.mul_add(shrinkage, own);
            }
        }
        let mut products = [1.0; 8];
        for totals in self.totals.as_chunks::<8>().0 {
            (0..8).for_each(|lane| products[lane] *= totals[lane]);
        }
        for product in &mut products {
            *product = ln(*product);
        }
        sum(&largest[..rows]) + sum(&products)
    }

    /// Adds the rows' part of the gradient in each parabola.
    #[inline(always)]
    fn backward<'a>(
        &mut self,
        parabolas: &[Parabola],
        offsets: impl Fn(usize) -> &'a [f64],
        gradient: &mut [Parabola],
    ) {
        let (rows, [shares, gaps, pulls]) = (offsets(0).len().min(TILE), &mut self.scratch);
        let scales = &mut self.totals[..rows];
        for scale in &mut *scales {
            *scale = 1.0 / *scale;
        }
        for (k, &[x, curvature, _]) in parabolas.iter().enumerate().rev() {
            let (offsets, odds) = (&offsets(k)[..rows], &self.odds[k]);
            for i in 0..rows {
                let (own, shrinkage) = parts(odds[i]);
                (shares[i], gaps[i]) = (own * scales[i], x + offsets[i]);
                pulls[i] = shares[i] * gaps[i];
                scales[i] *= shrinkage;
            }
            gradient[k][0] += weighted(sum(&pulls[..rows]), 2.0 * curvature);
            gradient[k][1] += dot(&pulls[..rows], &gaps[..rows]);
            gradient[k][2] += sum(&shares[..rows]);
        }
    }
}

/// A component's term, and the largest before it, each over the larger of the two.
#[inline(always)]
fn parts(odds: f64) -> (f64, f64) {
    if odds.is_sign_negative() { (1.0, -odds) } else { (odds, 1.0) }
}
