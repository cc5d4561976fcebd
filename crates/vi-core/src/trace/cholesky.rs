//! A Cholesky factorisation in a graph. Recording the one on tensors would leave its masks and
//! checks in the program, which slows a small covariance model by a third.

use super::functions::{MIRRORED, NAN_UNLESS_POSITIVE, RECIPROCAL, SQRT};
use super::recorder::custom;
use super::{Array, Graph, Term};
use crate::Batch;

/// The lower factor of each matrix in the last two axes; NaN unless it is a covariance.
pub(crate) fn cholesky(matrices: &Batch) -> Batch {
    let order = matrices.last_axis();
    custom(&[matrices], matrices.shape(), move |graph, inputs| {
        let Array { shape, terms } = &inputs[0];
        graph.has_room(terms.len().saturating_mul(order) / 3).then(|| {
            let squares = terms.chunks_exact(order * order);
            Array::new(shape, squares.flat_map(|square| factor(graph, square, order)))
        })
    })
}

fn factor(graph: &mut Graph, square: &[Term], order: usize) -> Vec<Term> {
    let mut lower = vec![Term::Constant(0.0); square.len()];
    for column in 0..order {
        let mut inverse = Term::Constant(1.0);
        for row in column..order {
            let mirrored = [(row, column), (column, row), (row, row), (column, column)]
                .map(|(i, j)| square[i * order + j]);
            let entry = if mirrored[0] == mirrored[1] {
                mirrored[0]
            } else {
                graph.apply(MIRRORED, &mirrored)
            };
            let known =
                graph.dot((0..column).map(|k| (lower[row * order + k], lower[column * order + k])));
            let rest = graph.difference(entry, known);
            lower[row * order + column] = if row == column {
                let root = graph.apply(SQRT, &[rest]);
                inverse = graph.apply(RECIPROCAL, &[root]);
                root
            } else {
                graph.product(rest, inverse)
            };
        }
    }
    // Any failure reaches the last pivot, unless the matrix is block diagonal.
    let checks = Vec::from_iter(
        lower.iter().step_by(order + 1).map(|&pivot| graph.apply(NAN_UNLESS_POSITIVE, &[pivot])),
    );
    let failure = graph.sum(&checks);
    for (row, column) in (0..order).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        lower[row * order + column] = graph.sum(&[lower[row * order + column], failure]);
    }
    lower
}
