//! What the models do with a fit.

use std::time::Instant;

use vi_core::prelude::*;
use vi_core::{Method, Variable};
use vi_stats::simd::add_scaled;

/// Builds a model and fits it. The time counts both, and the `hidden` sites, which are only a means
/// of sampling others, are left out.
pub fn fitted<'a>(
    team: &Team,
    build: impl FnOnce() -> Result<Model<'a>, Error>,
    method: impl Method,
    hidden: &[&str],
) -> Result<Fit, Error> {
    let clock = Instant::now();
    let fit = team.agree(build())?.fit_with(method)?;
    let fit = fit.with_fitted_rows(None).with_guide(None).into_builder();
    Ok(fit
        .arranging(|name| (!hidden.contains(&name)).then_some(0))
        .seconds(clock.elapsed().as_secs_f64())
        .build())
}

/// The posterior mean of each element.
pub fn means(variable: &Variable) -> Vec<f64> {
    let (draws, mut means) =
        (variable.values().chunks_exact(variable.size()), vec![0.0; variable.size()]);
    let weight = 1.0 / draws.len() as f64;
    draws.for_each(|draw| add_scaled(&mut means, weight, draw));
    means
}

/// The rows and columns of a variable that must be a matrix.
pub fn matrix_shape(variable: &Variable) -> Result<[usize; 2], Error> {
    let cause = || format!("has no matrix `{}`; give a fit of this model", variable.name());
    variable.shape().try_into().map_err(|_| Error::argument("fit", cause()))
}
