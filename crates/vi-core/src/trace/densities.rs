//! The traced forms of the fused kernels.

use vi_stats::special::LN_SQRT_2PI;

use super::factorisation::fewer_squares;
use super::functions::{CONFINED, LN, LOG_ADD_EXP, RECIPROCAL};
use super::recorder::custom;
use super::{Array, Function, Graph, Term};
use crate::arrays::common_extent;
use crate::fused::Reduction;
use crate::{Batch, Problem};

/// Records `rule` on `inputs` as rows of items. It gives a row, which is then summed if asked.
fn on_rows(
    inputs: &[(&'static str, &Batch)],
    reduction: Reduction,
    rule: impl FnOnce(&mut Graph, Vec<Array>, usize) -> Array + 'static,
) -> Result<Batch, Problem> {
    let layouts = inputs.iter().map(|(name, input)| input.layout(name, 0));
    let (draws, items) = common_extent(&layouts.collect::<Result<Vec<_>, _>>()?)?;
    let summed = reduction == Reduction::Sum;
    let rule = move |graph: &mut Graph, inputs: Vec<Array>| {
        // A distribution used on a matrix's rows, as a bijector is, has several "draws".
        let rows = |input: &Array| {
            let draws = input.shape[0];
            input.reshaped(&[draws, input.terms.len() / draws.max(1)])
        };
        let results = graph
            .has_room(draws * items)
            .then(|| rule(graph, inputs.iter().map(rows).collect(), draws))?;
        if summed { results.reduce(1, |row| graph.sum(row)) } else { Some(results) }
    };
    let inputs = Vec::from_iter(inputs.iter().map(|input| input.1));
    Ok(custom(&inputs, &[draws, if summed { 1 } else { items }], rule))
}

fn extent(inputs: &[Array], draws: usize) -> [usize; 2] {
    [draws, inputs.iter().map(|input| input.shape[1]).find(|&items| items != 1).unwrap_or(1)]
}

/// As [`combine`](crate::fused::elementwise::combine): `kernel`, plus a term that reads only some
/// of the arguments.
pub(crate) fn elementwise(
    kernel: Function,
    separable: Option<(Function, &[bool])>,
    inputs: &[(&'static str, &Batch)],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    let separable = separable.map(|(function, reads)| (function, reads.to_vec()));
    on_rows(inputs, reduction, move |graph, mut inputs, draws| {
        let shape = extent(&inputs, draws);
        let kernels = Array::zip(&inputs, &shape, |arguments| graph.apply(kernel, arguments));
        let Some((function, reads)) = separable else {
            return kernels;
        };
        for (input, _) in inputs.iter_mut().zip(reads).filter(|(_, is_read)| !is_read) {
            *input = Array::scalar(1.0).reshaped(&[1, 1]);
        }
        let added = Array::zip(&inputs, &extent(&inputs, draws), |x| graph.apply(function, x));
        Array::zip(&[kernels, added], &shape, |pair| graph.sum(pair))
    })
}

/// The normal log density, of a value, a mean, and one sd for all items.
pub(crate) fn normal(
    inputs: &[(&'static str, &Batch)],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    on_rows(inputs, reduction, move |graph, inputs, draws| {
        let (shape, sd) = (extent(&inputs, draws), inputs[2].terms[0]);
        let (inverse, log) = (graph.apply(RECIPROCAL, &[sd]), graph.apply(LN, &[sd]));
        let precision = graph.product(inverse, inverse);
        let curvature = graph.linear(0.0, [(precision, -0.5)]);
        let level = graph.linear(-LN_SQRT_2PI, [(log, -1.0)]);
        if reduction == Reduction::Each || draws > 1 {
            let gaps = Array::zip(&inputs[..2], &shape, |pair| graph.difference(pair[0], pair[1]));
            return gaps.map(|gap| graph.parabola(gap, curvature, level));
        }
        let [values, means] = [0, 1].map(|input| inputs[input].broadcast(&shape).terms);
        let pairs = || values.iter().copied().zip(means.iter().copied());
        let gaps = fewer_squares(graph, pairs()).unwrap_or_else(|| {
            pairs().map(|(value, mean)| graph.difference(value, mean)).collect()
        });
        let squares = graph.dot(gaps.iter().map(|&gap| (gap, gap)));
        let kernel = graph.product(curvature, squares);
        Array::new(&[1, 1], [graph.linear(0.0, [(kernel, 1.0), (level, shape[1] as f64)])])
    })
}

/// A flat log density, summed over the items, of a value and its two bounds.
pub(crate) fn confined(inputs: &[(&'static str, &Batch); 3]) -> Result<Batch, Problem> {
    elementwise(CONFINED, None, inputs, Reduction::Sum)
}

/// `function` of every element.
pub(crate) fn map(function: Function, input: &Batch) -> Batch {
    custom(&[input], input.shape(), move |graph, inputs| {
        Some(inputs[0].map(|x| graph.apply(function, &[x])))
    })
}

/// ln Σ exp along `axis`.
pub(crate) fn log_sum_exp(terms: &Batch, axis: usize) -> Batch {
    let mut shape = terms.shape().to_vec();
    shape[axis] = 1;
    custom(&[terms], &shape, move |graph, inputs| {
        inputs[0].pairwise(axis, |pair| graph.apply(LOG_ADD_EXP, pair))
    })
}

/// A mixture's log density, from `[draws, items, components]` of log densities and log weights.
pub(crate) fn mixture(densities: &Batch, log_weights: &Batch) -> Batch {
    let shape =
        Vec::from_iter(densities.shape().iter().zip(log_weights.shape()).map(|(a, b)| *a.max(b)));
    custom(&[densities, log_weights], &[shape[0], shape[1]], move |graph, inputs| {
        let terms = Array::zip(&inputs, &shape, |pair: &[Term]| graph.raised(pair[0], pair[1]));
        terms.pairwise(2, |pair| graph.apply(LOG_ADD_EXP, pair))
    })
}
