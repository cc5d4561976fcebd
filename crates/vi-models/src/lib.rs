//! Ready-made Bayesian models, written with the public API of [`vi_core`].

mod glmm;

pub use glmm::{CoefficientPrior, Family, Glmm, RegressionData, ScalePrior};
