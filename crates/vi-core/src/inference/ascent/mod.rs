//! The one ascent under every method: an [`Objective`], a step rule, and a [`StoppingRule`].
//!
//! ```
//! use vi_core::ascent::{Ascent, Iterates, Minibatch, Objective, Parameters};
//! use vi_core::optimizers::Adam;
//! use vi_core::prelude::*;
//!
//! struct Parabola;
//!
//! impl Objective for Parabola {
//!     fn value(&self, at: &Parameters, _: Minibatch, _: &mut vi_core::Rng) -> Result<Tensor<1>, Error> {
//!         Ok(-(at.shared.clone() - 3.0).square().sum())
//!     }
//! }
//!
//! let mut is_level = |iterates: &mut Iterates| {
//!     iterates.gradient().is_some_and(|slope| slope.abs().max().into_scalar::<f64>() < 0.01)
//! };
//! let (top, _) = Ascent::new(&Adam::new()).maximise(&Parabola, &mut is_level, vec![0.0])?;
//! assert!((top.current().shared.into_scalar::<f64>() - 3.0).abs() < 0.02);
//! # Ok::<(), Error>(())
//! ```

mod averaging;
mod block;
mod driver;
mod fixed_draws;
mod iterates;
mod lbfgs;
mod objective;
mod stages;
mod subsampled;
mod survey;

pub(crate) use averaging::Averaging;
pub(crate) use block::Block;
pub use driver::StoppingRule;
pub(crate) use driver::{Driver, StepRule, Stop};
pub(crate) use fixed_draws::{FixedDraws, GaussianFit, elbo_of, inner_gaussian};
pub use iterates::{Ascent, Iterates};
pub(crate) use lbfgs::{Evaluated, Lbfgs, LineSearch, Trial};
pub(crate) use objective::{Estimate, Flow, next_shuffle, read_all, useless_estimator};
pub use objective::{Minibatch, Objective, Parameters};
pub(crate) use stages::Stages;
pub(crate) use subsampled::Subsampled;
pub(crate) use survey::{ElboChange, Survey, finite_mean, first_epochs};
