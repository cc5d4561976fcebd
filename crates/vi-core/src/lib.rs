//! Black-box variational inference for models written as closures over Burn tensors.
//!
//! ```
//! use vi_core::prelude::*;
//!
//! let y = [28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0];
//! let sigma = [15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0];
//! let model = Model::new(|m| {
//!     let mu = m.sample("mu", Normal::new(0.0, 5.0));
//!     let tau = m.sample("tau", HalfCauchy::new(5.0));
//!     let z = m.sample_n("z", 8, Normal::new(0.0, 1.0));
//!     let theta = m.derived("theta", mu + tau * z);
//!     m.observe("y", Normal::new(theta, &sigma), &y);
//! });
//! let fit = model.fit()?;
//! println!("{fit}");
//! # assert!((fit.summary("mu")?.mean - 4.4).abs() < 0.5);
//! # Ok::<(), Error>(())
//! ```
//!
//! [`Context`] lists what a closure can declare. [`density`], [`distributions`], [`bijectors`], [`guides`],
//! [`estimators`], [`optimizers`] and [`stepwise`] each have a small trait for adding your own.

mod arrays;
pub mod bijectors;
mod composed;
mod device;
pub mod distributions;
mod error;
pub mod estimators;
mod formula;
mod fused;
#[cfg(feature = "wgpu")]
mod gpu;
pub mod guides;
mod inference;
mod markov;
pub mod math;
mod model;
pub mod optimizers;
mod start;
#[doc(hidden)]
pub mod structure;
mod support;
mod trace;
mod triangle;

pub use arrays::{Batch, Data, Numbers};
/// The release of Burn whose tensors models use.
pub use burn;
pub use device::{Adapter, Device};
pub use error::{Error, Problem};
pub use inference::{
    Advi, Approximation, Auto, FittedGuide, LaplaceApproximation, LogDensity, Map, Method, Train,
    Training, ascent, stepwise,
};
pub use model::{
    Context, CustomGuide, GuideContext, LogJoint, LogPredictive, Model, Modules, Rows, SiteShape,
};
pub use support::Support;
pub use trace::{Obstacle, Untraced};
use vi_stats::dense;
pub use vi_stats::{
    AllReduce, BatchSource, Diagnostics, Draws, Fit, FitBuilder, HeavyTail, InputError,
    LogEvidence, LookupError, Probabilities, Progress, Rng, Share, Summary, Team, Variable,
    Verdict,
};

/// A distribution over numbers from one formula; see [`scalar_distribution!`].
pub mod density {
    pub use crate::distributions::density::{Density, Domain, TailsOf};
    #[doc(hidden)]
    pub use crate::distributions::scalar::{
        batch_shape, log_prob, log_tail, of_normal, sample, validate,
    };
    pub use crate::formula::{Number, Real};
}

/// What most models need, for `use vi_core::prelude::*`.
pub mod prelude {
    pub use burn::tensor::Tensor;

    pub use crate::distributions::*;
    pub use crate::guides::{FullRank, MeanField};
    pub use crate::math::{At, Times, Vectors};
    pub use crate::{
        Advi, Auto, Context, CustomGuide, Data, Device, Error, Fit, Map, Model, Modules, Support,
        Team, Train, Verdict, math,
    };
}
