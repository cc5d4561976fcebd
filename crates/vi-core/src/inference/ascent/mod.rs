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

pub(crate) mod averaging;
pub(crate) mod block;
pub(crate) mod driver;
pub(crate) mod fixed_draws;
pub(crate) mod iterates;
pub(crate) mod lbfgs;
pub(crate) mod objective;
pub(crate) mod stages;
pub(crate) mod subsampled;
pub(crate) mod survey;

pub use driver::StoppingRule;
pub use iterates::{Ascent, Iterates};
pub use objective::{Minibatch, Objective, Parameters};
