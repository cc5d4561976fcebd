//! Bayesian models by variational inference, with a verdict on whether to trust each fit.
//!
//! ```
//! use elbo::prelude::*;
//!
//! let plants = Table::builder("plants")
//!     .numbers("height", [4.1, 5.2, 5.8, 7.1, 5.0, 6.1, 7.2, 7.9])
//!     .numbers("week", [1, 2, 3, 4, 1, 2, 3, 4])
//!     .text("soil", ["clay", "clay", "clay", "clay", "loam", "loam", "loam", "loam"])
//!     .build()?;
//! let fit = Regression::new("height ~ week + soil").fit(&plants)?;
//! println!("{fit}");
//! let heights = fit.predict(&plants)?;
//! # assert!((fit.summary("week")?.mean - 0.97).abs() < 0.05 && heights.rows() == 8);
//! # Ok::<(), Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Fit a file or a [`Table`] | [`Regression`], [`MixtureModel`], [`FactorModel`], [`TopicModel`] |
//! | Fit a Stan program, or any [`LogDensity`] | [`StanModel`], [`DensityModel`] |
//! | Predict, find effects, save or report | The [`Fitted`] that those return |
//! | Rank regressions | [`compare`] |
//! | Write a model of your own | [`Model`], with [`distributions`] |
//! | Fit arrays, with every setting | [`models`] by gradients, and [`cavi`] in closed form |

mod bytes;
mod choice;
mod comparison;
mod density_model;
mod effects;
mod error;
mod factor;
mod fitted;
mod input;
mod job;
mod layout;
mod limits;
mod loo;
mod memory;
mod mixture;
mod monitor;
mod options;
mod predict;
mod predictions;
mod predictor;
mod probing;
mod reader;
mod regression;
mod rows;
mod sampling;
mod saved;
mod scores;
mod settings;
mod stan;
mod summary;
mod topics;
mod warnings;
mod wording;

pub use comparison::{Comparison, Ranked, compare};
pub use density_model::DensityModel;
pub use effects::{Effect, Effects};
pub use error::{Error, ErrorKind};
pub use factor::{FactorModel, Factors};
pub use fitted::Fitted;
pub use input::Input;
pub use layout::Theme;
pub use loo::Loo;
pub use mixture::{Components, MixtureModel};
pub use monitor::Monitor;
pub use options::{PredictOptions, Quantity};
pub use predictions::Predictions;
pub use regression::{CoefficientChoice, NamedPrior, Regression, ScaleChoice};
pub use scores::KScore;
pub use settings::{Algorithm, GuideKind};
pub use stan::{StanDensity, StanModel};
pub use topics::TopicModel;
pub use vi_cavi as cavi;
pub use vi_core as engine;
pub use vi_core::*;
pub use vi_data as data;
pub use vi_data::Table;
pub use vi_design as design;
pub use vi_math::special;
pub use vi_models as models;
pub use vi_models::{Prior, ScalePrior, families};
pub use vi_report as report;
pub use vi_stats as stats;
pub use vi_stats::{CoefficientPrior, Corpus, Family, Matrix};

/// What most programs need, for `use elbo::prelude::*`.
pub mod prelude {
    pub use vi_core::prelude::*;

    pub use crate::{
        Algorithm, CoefficientPrior, Effect, Error, FactorModel, Family, Fitted, MixtureModel,
        PredictOptions, Prior, Quantity, Regression, ScalePrior, Table, TopicModel, families,
    };
}

/// Shared with the `elbo` command. Not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use vi_stats::internal::{Launcher, printable, threads_of_rank};

    pub use crate::error::agree;
    pub use crate::job::CHECKPOINT;
    pub use crate::settings::adapters;
}
