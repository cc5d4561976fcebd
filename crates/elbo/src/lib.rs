//! Bayesian models by variational inference, with a verdict on whether to trust each fit.

pub use vi_cavi as cavi;
pub use vi_core as engine;
pub use vi_core::*;
pub use vi_data as data;
pub use vi_data::Table;
pub use vi_design as design;
pub use vi_math::special;
pub use vi_models as models;
pub use vi_report as report;
pub use vi_stats as stats;
pub use vi_stats::{CoefficientPrior, Corpus, Family, Matrix};

/// What most programs need, for `use elbo::prelude::*`.
pub mod prelude {
    pub use vi_core::prelude::*;

    pub use crate::{Error, Family, Table};
}
