//! Factorisations of a table of counts.

mod advi;
mod closed_form;
mod counts;
mod fit;
mod holdout;
mod model;
mod picture;

pub use model::{FactorModel, Factors};
