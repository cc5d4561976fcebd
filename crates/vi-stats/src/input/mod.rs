//! The data that ready-made models are fitted to, whichever engine fits them.

mod corpus;
mod error;
mod matrix;
mod pooled;
mod regression;
mod units;

pub use corpus::{Corpus, Document};
pub use error::InputError;
pub use matrix::Matrix;
pub use regression::{CoefficientPrior, Column, Family, Group, RegressionData};
pub use units::{DesignSummary, Estimate, Orthogonal, Units};
