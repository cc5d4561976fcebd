//! Generalised linear mixed models, and linear regression with automatic relevance determination.

mod ard;
mod block;
mod closure;
mod coefficients;
mod conflict;
mod copies;
mod exact_fit;
mod family;
mod fit;
mod glmm;
mod marginals;
mod named;
mod penalty;
mod predict;
mod priors;
mod row_draws;
mod rows;
mod scales;
mod solver;
mod sparse;
mod terms;

pub use ard::ArdRegression;
pub use block::DEFAULT_LKJ;
pub use conflict::{Conflict, Sign};
pub use copies::{distinct_rows, merges_rows};
pub use glmm::Glmm;
pub use named::{Prior, Specification};
pub use priors::ScalePrior;
pub use row_draws::RowDraws;
pub use scales::CUTS_WEAK;
