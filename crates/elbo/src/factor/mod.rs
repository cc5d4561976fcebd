//! Factorisations of a table of counts.

mod fit;
mod model;
mod picture;

pub use model::{FactorModel, Factors};
