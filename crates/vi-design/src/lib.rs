//! What the ready-made models of `elbo` share, whichever engine fits them: a regression's design
//! matrix, response family, group terms and priors, and the starts of mixtures.

mod family;
mod kmeans;
mod prior;
mod regression;
mod units;

pub use family::any::AnyFamily;
pub use family::definition::{Family, ResponseFamily, Responses};
pub use family::link::Link;
pub use family::parameter::Parameter;
pub use family::rows::{Given, Observed};
pub use prior::CoefficientPrior;
pub use regression::data::{Column, RegressionData};
pub use regression::smooth::Smooth;
pub use regression::term::{Group, GroupTerm};

/// The built-in response families that are not a [`Family`].
pub mod families {
    pub use crate::family::beta::Beta;
    pub use crate::family::binomial::Binomial;
    pub use crate::family::categorical::Categorical;
    pub use crate::family::gamma::Gamma;
    pub use crate::family::log_normal::LogNormal;
    pub use crate::family::negative_binomial::NegativeBinomial;
    pub use crate::family::ordinal::Ordinal;
    pub use crate::family::student::Student;
    pub use crate::family::weibull::Weibull;
    pub use crate::family::zero_inflated::ZeroInflated;
}

/// Shared by elbo's own crates. Not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::family::logit::Logit;
    pub use crate::family::parameter::ParameterPrior;
    pub use crate::family::poisson::Poisson;
    pub use crate::family::probit::Probit;
    pub use crate::family::saved::SavedFamily;
    pub use crate::kmeans::{Cluster, ColumnScale, Survey, k_means, tied_note};
    pub use crate::prior::NormalPrior;
    pub use crate::regression::data::INTERCEPT;
    pub use crate::units::estimate::Estimate;
    pub use crate::units::matrix::DesignMatrix;
    pub use crate::units::orthogonal::Orthogonal;
    pub use crate::units::summary::DesignSummary;
    pub use crate::units::transform::Units;
}
