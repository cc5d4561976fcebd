//! Models with independent answers, and how a fit is scored against them.

pub mod calibration;
mod case;
pub mod hard;
pub mod large;
pub mod papers;
pub mod posteriors;
pub mod regressions;
pub mod speed;

pub use case::{Case, Score, Truth};

/// Any failure of a benchmark.
pub type Failure = Box<dyn std::error::Error>;
