//! Models with independent answers, and how a fit is scored against them.

pub mod calibration;
mod case;
mod estimate;
pub mod formulas;
pub mod hard;
pub mod hidden;
pub mod large;
pub mod papers;
pub mod posteriors;
pub mod regressions;
pub mod simulated;
pub mod speed;

pub use case::{Case, Score, Truth};

/// Any failure of a benchmark.
pub type Failure = Box<dyn std::error::Error>;

/// A `usual` number of seeds or of data sets, which `ELBO_SEEDS` lowers for a quick look.
pub fn seeds(usual: u64) -> Result<u64, Failure> {
    let Ok(asked) = std::env::var("ELBO_SEEDS") else { return Ok(usual) };
    let asked = asked.parse::<std::num::NonZeroU64>();
    Ok(usual.min(asked.or(Err("ELBO_SEEDS must be a whole number from 1"))?.get()))
}
