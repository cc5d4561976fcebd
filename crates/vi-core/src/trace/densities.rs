//! The traced forms of the fused kernels.

use vi_stats::special::LN_SQRT_2PI;

use super::functions::{CONFINED, LN, LOG_ADD_EXP, NORMAL_BY_VARIANCE, RECIPROCAL, SQRT};
use super::recorder::custom;
use super::sums_of_squares::fewer_squares;
use super::{Array, Function, Graph, Term, markov_chain, normal_mixture};
use crate::arrays::{Argument, laid_out};
use crate::fused::Reduction;
use crate::fused::elementwise::Separable;
use crate::{Batch, Problem};

/// Records `rule` on `inputs` as rows of items. It gives a row, which is then summed if asked.
fn on_rows(
    inputs: &[Argument],
    reduction: Reduction,
    rule: impl FnOnce(&mut Graph, Vec<Array>, usize) -> Array + 'static,
) -> Result<Batch, Problem> {
    let (draws, items) = laid_out(inputs)?.1;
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

/// As [`combine`](crate::fused::elementwise::combine): a kernel, plus a term that reads only some
/// of the arguments.
pub(crate) struct Formula {
    pub kernel: Function,
    pub separable: Option<Separable>,
}

impl Formula {
    fn on(self, graph: &mut Graph, mut inputs: Vec<Array>, draws: usize) -> Array {
        let shape = extent(&inputs, draws);
        let kernels = Array::zip(&inputs, &shape, |arguments| graph.apply(self.kernel, arguments));
        let Some(Separable { kernel, reads }) = self.separable else {
            return kernels;
        };
        let function = Function { kernel, is_strict: false, ..self.kernel };
        for (_, input) in inputs.iter_mut().enumerate().filter(|(a, _)| reads & (1 << a) == 0) {
            *input = Array::scalar(1.0).reshaped(&[1, 1]);
        }
        let added = Array::zip(&inputs, &extent(&inputs, draws), |x| graph.apply(function, x));
        Array::zip(&[kernels, added], &shape, |pair| graph.sum(pair))
    }
}

/// `formula` of each item.
pub(crate) fn elementwise(
    formula: Formula,
    inputs: &[Argument],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    on_rows(inputs, reduction, move |graph, inputs, draws| formula.on(graph, inputs, draws))
}

/// The normal log density of a value, a mean and an sd: `formula`, unless there is a shorter way.
pub(crate) fn normal(
    formula: Formula,
    inputs: &[Argument],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    on_rows(inputs, reduction, move |graph, inputs, draws| {
        let shape = extent(&inputs, draws);
        if let [sd] = *inputs[2].terms {
            return with_one_sd(graph, &inputs[..2], sd, shape, reduction);
        }
        // Where each sd is the root of a variance, the roots need not be taken.
        let variances = inputs[2].terms.iter().map(|&sd| graph.argument_of(SQRT, sd));
        let Some(variances) = variances.collect::<Option<Vec<_>>>() else {
            return formula.on(graph, inputs, draws);
        };
        let squares = Array::zip(&inputs[..2], &shape, |pair| {
            let gap = graph.difference(pair[0], pair[1]);
            graph.product(gap, gap)
        });
        let variances = Array::new(&inputs[2].shape, variances);
        Array::zip(&[squares, variances], &shape, |pair| graph.apply(NORMAL_BY_VARIANCE, pair))
    })
}

/// `inputs` are the values and the means. The result is suspect, since an infinite mean or sd makes
/// it -∞, which a mixture would pass over, where the fused density is NaN.
fn with_one_sd(
    graph: &mut Graph,
    inputs: &[Array],
    sd: Term,
    shape: [usize; 2],
    reduction: Reduction,
) -> Array {
    let (inverse, log) = (graph.apply(RECIPROCAL, &[sd]), graph.apply(LN, &[sd]));
    let precision = graph.product(inverse, inverse);
    let curvature = graph.linear(0.0, [(precision, -0.5)]);
    let level = graph.linear(-LN_SQRT_2PI, [(log, -1.0)]);
    if reduction == Reduction::Each || shape[0] > 1 {
        graph.suspect_if(true, curvature);
        graph.suspect_if(true, level);
        let gaps = Array::zip(inputs, &shape, |pair| graph.difference(pair[0], pair[1]));
        return gaps.map(|gap| graph.parabola(gap, curvature, level));
    }
    let [values, means] = [0, 1].map(|input| inputs[input].broadcast(&shape).terms);
    let pairs = || values.iter().copied().zip(means.iter().copied());
    let gaps = fewer_squares(graph, pairs())
        .unwrap_or_else(|| pairs().map(|(value, mean)| graph.difference(value, mean)).collect());
    let squares = graph.dot(gaps.iter().map(|&gap| (gap, gap)));
    let kernel = graph.product(curvature, squares);
    let total = graph.linear(0.0, [(kernel, 1.0), (level, shape[1] as f64)]);
    graph.suspect_if(true, total);
    Array::new(&[1, 1], [total])
}

/// A flat log density, summed over the items, of a value and its two bounds.
pub(crate) fn confined(inputs: &[Argument; 3]) -> Result<Batch, Problem> {
    elementwise(Formula { kernel: CONFINED, separable: None }, inputs, Reduction::Sum)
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
        let (order, mut lines) = (inputs[0].shape[axis], Vec::new());
        inputs[0].reduce(axis, |line| {
            lines.extend(line);
            line[0]
        })?;
        let sums = inputs[0].pairwise(axis, |pair| graph.apply(LOG_ADD_EXP, pair))?;
        if order == 1 {
            return Some(sums);
        }
        // Each line is tried as a chain's last sum, unless they can be a step of one.
        if sums.terms.len().is_multiple_of(order) {
            let steps = lines.chunks(order * order).zip(sums.terms.chunks(order));
            steps.for_each(|(terms, states)| graph.markov.note(terms, states));
            return Some(sums);
        }
        let totals = lines.chunks(order).zip(&*sums.terms);
        let totals = totals.map(|(line, &sum)| markov_chain::total(graph, line).unwrap_or(sum));
        Some(Array::new(&sums.shape, totals))
    })
}

/// A mixture's log density, from `[draws, items, components]` of log densities and log weights.
pub(crate) fn mixture(densities: &Batch, log_weights: &Batch, reduction: Reduction) -> Batch {
    let shape =
        Vec::from_iter(densities.shape().iter().zip(log_weights.shape()).map(|(a, b)| *a.max(b)));
    let items = if reduction == Reduction::Sum { 1 } else { shape[1] };
    custom(&[densities, log_weights], &[shape[0], items], move |graph, inputs| {
        let terms = Array::zip(&inputs, &shape, |pair: &[Term]| graph.raised(pair[0], pair[1]));
        let mixed = |graph: &mut Graph, terms: Array| {
            terms.pairwise(2, |pair| graph.apply(LOG_ADD_EXP, pair))
        };
        if reduction == Reduction::Each {
            return mixed(graph, terms);
        }
        let total = |draw: &Array| {
            let (mut sums, others) =
                normal_mixture::summed(graph, draw.terms.chunks(shape[2]).collect());
            if !others.is_empty() {
                let others = Array::new(&[1, others.len(), shape[2]], others.concat());
                sums.extend(&*mixed(graph, others)?.terms);
            }
            Some(graph.sum(&sums))
        };
        let totals: Option<Vec<Term>> = terms.slices(0).iter().map(total).collect();
        Some(Array::new(&[shape[0], 1], totals?))
    })
}
