//! Ready-made Bayesian models, written with the public API of [`vi_core`].

mod glmm;

pub use glmm::{Glmm, ScalePrior};
pub use vi_stats::{CoefficientPrior, Family, RegressionData};
