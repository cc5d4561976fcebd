//! A long sum of squares made short, by a QR factorisation.

use rustc_hash::FxHashMap;
use vi_stats::simd::{add_scaled, dot, vectorized};

use super::graph::{Operand, Operation, is_moderate};
use super::{Graph, Term};

/// The most nodes, and the constant, that the rows of [`fewer_squares`] may be linear in.
const MOST_COLUMNS: usize = 128;
/// How far a row is followed through linear nodes, which may share their operands many times over.
const MOST_VISITS: usize = 4 * MOST_COLUMNS;

/// Terms whose squares have the same sum as those of the differences of `pairs`, if many pairs are
/// linear in a few nodes, as the residuals of a regression are. They are the rows of R in the QR
/// factorisation of the pairs' weights, which unlike the normal equations loses no digits.
pub(super) fn fewer_squares(
    graph: &mut Graph,
    pairs: impl ExactSizeIterator<Item = (Term, Term)>,
) -> Option<Vec<Term>> {
    let rows = pairs.len();
    let (mut terms, mut weights) = (vec![Term::Constant(1.0)], vec![0.0; rows]);
    let (mut columns, mut pending, mut cost) = (FxHashMap::default(), Vec::new(), 0);
    for (row, (left, right)) in pairs.enumerate() {
        for (term, weight) in [(left, 1.0), (right, -1.0)] {
            match term {
                Term::Constant(value) => weights[row] += weight * value,
                Term::Node(node) => pending.push(Operand { node, weight }),
            }
        }
        let limit = cost + MOST_VISITS;
        while let Some(Operand { node, weight }) = pending.pop() {
            cost += 1;
            if let (Operation::Linear(constant), operands) = graph.node(node) {
                weights[row] += weight * constant;
                pending.extend(
                    operands
                        .iter()
                        .map(|inner| Operand { weight: weight * inner.weight, ..*inner }),
                );
            } else {
                let column = *columns.entry(node).or_insert_with(|| {
                    terms.push(Term::Node(node));
                    weights.resize(terms.len() * rows, 0.0);
                    terms.len() - 1
                });
                weights[column * rows + row] += weight;
            }
            if cost > limit || terms.len() > MOST_COLUMNS.min(rows / 2) {
                return None;
            }
        }
    }
    let count = terms.len();
    if count * count / 2 > cost + 2 * rows {
        return None;
    }
    let upper = vectorized(
        #[inline(always)]
        || {
            let can_be_squared =
                weights.iter().fold(true, |all, &weight| all & is_moderate(weight));
            if can_be_squared { Some(upper_factor(&mut weights, rows)) } else { None }
        },
    )?;
    let row = |row: &[f64]| graph.linear(0.0, terms.iter().copied().zip(row.iter().copied()));
    Some(upper.chunks_exact(count).map(row).collect())
}

/// R, row-major, of a tall matrix given by its `columns`, by Householder's reflections. The
/// factorisation in faer drops a column that nearly repeats others, and a residual may be that small.
#[inline(always)]
fn upper_factor(columns: &mut [f64], rows: usize) -> Vec<f64> {
    let count = columns.len() / rows;
    let mut upper = vec![0.0; count * count];
    for pivot in 0..count {
        let (normal, later) = columns[pivot * rows..].split_at_mut(rows);
        let normal = &mut normal[pivot..];
        let length = dot(normal, normal).sqrt().copysign(normal[0]);
        normal[0] += length;
        let scale = if length == 0.0 { 0.0 } else { -1.0 / (length * normal[0]) };
        upper[pivot * (count + 1)] = -length;
        for (column, entry) in
            later.chunks_exact_mut(rows).zip(&mut upper[pivot * (count + 1) + 1..])
        {
            let column = &mut column[pivot..];
            add_scaled(column, scale * dot(normal, column), normal);
            *entry = column[0];
        }
    }
    upper
}
