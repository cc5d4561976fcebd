//! Generalised linear mixed models, and linear regression with automatic relevance determination.

mod ard;
mod closure;
mod conflict;
mod exact_fit;
mod family;
mod fit;
mod glmm;
mod marginals;
mod predict;
mod priors;
mod solver;
mod sparse;
mod terms;

pub use ard::ArdRegression;
pub use conflict::{Conflict, Sign};
pub use glmm::Glmm;
pub use priors::ScalePrior;
