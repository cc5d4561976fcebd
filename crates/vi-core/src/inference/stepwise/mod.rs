//! Methods that are written as a start, a step and a guide, and the loop that runs them.
//!
//! ```
//! use vi_core::prelude::*;
//! use vi_core::stepwise::{BatchAndMatch, Steps};
//!
//! let model = Model::new(|m| drop(m.sample("x", LogNormal::new(1.0, 0.5))));
//! let fit = model.fit_with(Steps::new(BatchAndMatch::new()))?;
//! assert_eq!(model.guide(&fit)?.check()?.verdict(), Verdict::Reliable);
//! # Ok::<(), Error>(())
//! ```

mod algorithm;
mod batch_and_match;
mod expectation_propagation;
mod natural_gradient;
mod settling;
mod stein;
mod steps;

pub use algorithm::Stepwise;
pub use batch_and_match::BatchAndMatch;
pub use expectation_propagation::{ExpectationPropagation, Sites};
pub use natural_gradient::NaturalGradient;
pub use settling::Settling;
pub use stein::{Particles, Stein};
pub use steps::{Run, Steps};
