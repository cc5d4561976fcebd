//! Stan programs.

mod data;
mod density;
mod model;
mod variables;

pub use density::StanDensity;
pub use model::StanModel;
