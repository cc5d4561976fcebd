//! Ready-made Bayesian models, written with the public API of [`vi_core`].

mod ard;
mod factorisation;
mod glmm;
mod mixture;
mod recipe;
mod results;

pub use ard::ArdRegression;
pub use factorisation::{FactorPrior, Factorisation};
#[doc(hidden)]
pub use glmm::{Conflict, Sign};
pub use glmm::{Glmm, ScalePrior};
pub use mixture::LogNormalMixture;
pub use vi_stats::{CoefficientPrior, Family, Marginal, Matrix, RegressionData, Share};
