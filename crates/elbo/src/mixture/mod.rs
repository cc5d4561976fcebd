//! Gaussian mixtures of a table's rows.

mod candidate;
mod fit;
mod model;
mod picture;
mod priors;
mod wild;

pub use model::{Components, MixtureModel};
