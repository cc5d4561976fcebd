//! What the samplers share.

use vi_runtime::Rng;

use crate::Problem;
use crate::arrays::{Argument, Layout, Values, common_extent, laid_out};

/// Calls `draw` with one item of each parameter, for each draw and item; it appends the value.
pub(super) fn sample_items(
    parameters: &[Argument],
    (draws, items): (usize, usize),
    mut draw: impl FnMut(&[&[f64]], &mut Vec<f64>),
) -> Result<Vec<f64>, Problem> {
    let mut layouts = laid_out(parameters)?.0;
    layouts.push(Layout { name: "the sample", draws, items, size: 1 });
    let extent = common_extent(&layouts)?;
    if extent != (draws, items) {
        return Err(Problem::Shape(format!(
            "the parameters describe {} draws of {} items; ask for as many",
            extent.0, extent.1
        )));
    }
    let values: Vec<Values> = parameters.iter().map(|(_, batch, _)| batch.values()).collect();
    let values: Vec<&[f64]> = values.iter().map(|values| &**values).collect();
    let mut result = Vec::with_capacity(draws * items);
    let mut current = values.clone();
    for index in 0..draws * items {
        for ((slot, values), layout) in current.iter_mut().zip(&values).zip(&layouts) {
            *slot = &values[layout.range(index / items, index % items)];
        }
        draw(&current, &mut result);
    }
    Ok(result)
}

/// A draw from a `rand_distr` distribution, or NaN if it refused its parameters.
pub(super) fn draw_from<D: rand_distr::Distribution<f64>, E>(
    distribution: Result<D, E>,
    rng: &mut Rng,
) -> f64 {
    distribution.map_or(f64::NAN, |distribution| distribution.sample(rng))
}

/// A Gamma(shape, 1) draw.
pub(crate) fn draw_gamma(shape: f64, rng: &mut Rng) -> f64 {
    draw_from(rand_distr::Gamma::new(shape, 1.0), rng)
}

/// An index, with chances in proportion to `weights`.
pub(crate) fn draw_index(weights: &[f64], rng: &mut Rng) -> usize {
    let mut left = rng.uniform() * weights.iter().sum::<f64>();
    let crossing = weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    });
    crossing.or_else(|| weights.iter().rposition(|&weight| weight > 0.0)).unwrap_or(0)
}
