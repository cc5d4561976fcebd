//! Gaussian mixtures of a table's rows.

mod fit;
mod model;
mod picture;
mod priors;

pub use model::{Components, MixtureModel};
