//! Ready-made Bayesian models, written with the public API of [`vi_core`].

mod factorisation;
mod mixture;
mod recipe;
mod regression;
mod results;

pub use factorisation::{FactorPrior, Factorisation};
pub use mixture::LogNormalMixture;
pub use regression::{ArdRegression, Glmm, Prior, ScalePrior, Specification};
#[doc(hidden)]
pub use regression::{
    CUTS_WEAK, Conflict, DEFAULT_LKJ, RowDraws, Sign, distinct_rows, merges_rows,
};
pub use vi_design::{
    AnyFamily, Given, GroupTerm, Link, Parameter, ResponseFamily, Responses, Smooth, families,
};
pub use vi_stats::{CoefficientPrior, Family, Marginal, Matrix, RegressionData, Share};
