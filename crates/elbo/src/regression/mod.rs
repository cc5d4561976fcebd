//! Regressions from a formula.

mod advice;
mod columns;
mod fit;
mod model;
mod plan;
mod priors;

pub use model::Regression;
pub use priors::{CoefficientChoice, ScaleChoice};
