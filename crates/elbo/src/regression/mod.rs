//! Regressions from a formula.

mod advice;
mod check;
mod columns;
mod fit;
mod left_out;
mod model;
mod plan;
mod priors;
mod stated;

pub use model::Regression;
pub use priors::{CoefficientChoice, NamedPrior, ScaleChoice};
