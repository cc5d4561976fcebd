//! A scalar function of several arrays, as one autodiff node.

use vi_stats::simd::{sum, vectorized};

use super::tiles::{Grid, Keep, Kernel, TileFn, evaluate, tile_fn};
use super::{Reduction, fold_draws, node, weighted};
use crate::Problem;
use crate::arrays::{Argument, Batch, laid_out};

/// An added term that reads only some arguments, such as a log density's normaliser. It is
/// evaluated on their own extent, which is often one number for each draw or each datum.
pub(crate) struct Separable {
    pub kernel: TileFn,
    /// A bit for each argument.
    pub reads: u32,
}

/// `K` on every element of `input`, keeping its shape.
pub(crate) fn map<K: Kernel<1>>(input: &Batch) -> Batch {
    let values = input.values();
    let grid = Grid { values: &values, rows: 1, columns: values.len() };
    let slope = if input.is_tracked() { Keep::Each } else { Keep::Nothing };
    let mut outputs = evaluate(tile_fn::<K, 1>, &[grid], (1, grid.columns), &[Keep::Each, slope]);
    let (slopes, output) = (outputs.remove(1), outputs.remove(0));
    node([input], output, input.shape(), move |upstream| [chain(slopes, upstream)])
}

/// `kernel` plus `separable` on `inputs` read as `[draws, items]`. The result has that shape, or
/// `[draws, 1]` when summed.
pub(crate) fn combine<const N: usize>(
    kernel: TileFn,
    separable: Option<Separable>,
    inputs: [Argument; N],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    let (layouts, (draws, items)) = laid_out(&inputs)?;
    let summed = reduction == Reduction::Sum;
    let shape = [draws, if summed { 1 } else { items }];
    if draws == 0 || items == 0 {
        return Ok(Batch::from_host(vec![0.0; shape[0] * shape[1]], &shape));
    }
    let inputs = inputs.map(|input| input.1);
    let values = inputs.map(Batch::values);
    let grids: [Grid; N] = std::array::from_fn(|a| Grid {
        values: &values[a],
        rows: layouts[a].draws,
        columns: layouts[a].items,
    });

    let mut keep = vec![if summed { Keep::RowSums } else { Keep::Each }];
    keep.extend(inputs.iter().zip(&layouts).map(|(input, layout)| match input.is_tracked() {
        false => Keep::Nothing,
        true if summed && layout.items == 1 => Keep::RowSums,
        true => Keep::Each,
    }));
    let mut outputs = evaluate(kernel, &grids, (draws, items), &keep);
    if let Some(separable) = separable {
        add_separable(&mut outputs, &separable, grids, (draws, items), keep);
    }

    let output = outputs.remove(0);
    Ok(node(inputs, output, &shape, move |upstream| {
        std::array::from_fn(|a| {
            let mut gradient = chain(std::mem::take(&mut outputs[a]), upstream);
            if !summed && layouts[a].items == 1 && items > 1 {
                gradient = gradient.chunks_exact(items).map(sum).collect();
            }
            fold_draws(gradient, layouts[a].draws * layouts[a].items)
        })
    }))
}

fn add_separable<const N: usize>(
    outputs: &mut [Vec<f64>],
    separable: &Separable,
    mut grids: [Grid; N],
    (draws, items): (usize, usize),
    mut keep: Vec<Keep>,
) {
    for a in (0..N).filter(|&a| separable.reads & (1 << a) == 0) {
        grids[a] = Grid { values: &[1.0], rows: 1, columns: 1 };
        keep[a + 1] = Keep::Nothing;
    }
    let rows = grids.iter().map(|grid| grid.rows).max().unwrap_or(1);
    let columns = grids.iter().map(|grid| grid.columns).max().unwrap_or(1);
    let terms = evaluate(separable.kernel, &grids, (rows, columns), &keep);
    for ((output, term), keep) in outputs.iter_mut().zip(terms).zip(keep) {
        if term.is_empty() {
            continue;
        }
        let repeats = if keep == Keep::RowSums { (items / columns) as f64 } else { 1.0 };
        let width = output.len() / draws;
        let term_rows = term.chunks_exact(term.len() / rows).cycle();
        for (target, source) in output.chunks_exact_mut(width).zip(term_rows) {
            match source {
                [value] => target.iter_mut().for_each(|x| *x += repeats * value),
                _ => vi_stats::simd::add_scaled(target, 1.0, source),
            }
        }
    }
}

/// Multiplies each partial by the gradient of the output that it belongs to.
pub(crate) fn chain(mut partials: Vec<f64>, upstream: &[f64]) -> Vec<f64> {
    vectorized(
        #[inline(always)]
        || {
            if partials.len() == upstream.len() {
                for (partial, &weight) in partials.iter_mut().zip(upstream) {
                    *partial = weighted(weight, *partial);
                }
            } else if !partials.is_empty() {
                let width = partials.len() / upstream.len();
                for (row, &weight) in partials.chunks_exact_mut(width).zip(upstream) {
                    if weight != 1.0 {
                        for partial in row {
                            *partial = weighted(weight, *partial);
                        }
                    }
                }
            }
        },
    );
    partials
}
