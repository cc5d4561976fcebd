//! Closed-form variational inference, without tensors: CAVI, SVI and Gaussian approximations.
//!
//! Each model is a builder whose `fit` returns a [`Fitted`]: the common [`Fit`], and the variational
//! parameters, which predict on new data.
//!
//! ```
//! use vi_cavi::{GaussianMixture, Matrix};
//!
//! let data = Matrix::from_rows([[0.0, 1.0], [0.2, 1.1], [5.0, 3.0], [5.1, 2.8]])?;
//! let fit = GaussianMixture::diagonal(2).fit(&data)?;
//! println!("{fit}");
//! let held_out = fit.posterior().score(&Matrix::from_rows([[0.1, 0.9]])?)?;
//! # assert!(held_out.is_finite());
//! # Ok::<(), vi_cavi::Error>(())
//! ```
//!
//! | Data | Models |
//! |---|---|
//! | A [`Matrix`] of points | [`GaussianMixture`], [`FullMixture`] |
//! | Rows of [`Cells`] | [`PoissonFactorisation`] |
//! | A [`Corpus`] | [`Lda`] |
//! | A [`RegressionData`] | [`Ard`], [`LinearMixed`], [`Regression`], [`PoissonMixed`] |
//! | One sample | [`NormalSample`] |
//!
//! Mixtures, factorisations and topics also take a [`Share`]: rows that are streamed, or spread over processes.
//! The posteriors of these and of regressions can be saved with `serde`.
//!
//! To add a model, build it from [`factors`], and implement [`LocalGlobal`] or [`CoordinateAscent`].

mod drivers;
mod error;
pub mod factors;
mod fitted;
mod lda;
mod mixture;
mod normal_sample;
mod parallel;
mod poisson;
mod quadrature;
mod regression;
mod saved;
mod scale_mixture;
mod snapshot;
#[cfg(test)]
mod tests;

pub use drivers::{Cavi, CoordinateAscent, LocalGlobal, Method, Svi};
pub use error::Error;
pub use fitted::{Approximation, Fitted, Quantity};
pub use lda::{Lda, LdaPosterior};
#[doc(hidden)]
pub use mixture::lone_rows;
pub use mixture::{
    Assignment, Cell, FullMixture, FullPosterior, GaussianMixture, MixturePosterior,
};
pub use normal_sample::{NormalSample, SamplePosterior};
pub use poisson::{Cells, FactorPosterior, PoissonFactorisation};
pub use regression::{Ard, LinearMixed, PoissonMixed, Regression, RegressionPosterior};
#[doc(hidden)]
pub use regression::{require_full_rank, require_independent};
pub use vi_design::{CoefficientPrior, RegressionData};
pub use vi_runtime::{BatchSource, Corpus, InputError, Matrix, Progress, Rng, Share, Team};
pub use vi_stats::{Fit, Marginal, Summary, Verdict};
