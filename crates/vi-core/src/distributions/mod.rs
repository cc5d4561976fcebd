//! Distributions, each with a support, a normalised log density and a sampler.
//!
//! A parameter is anything that converts to a [`Batch`](crate::Batch): a number, a slice, or a
//! tensor computed from earlier sites. A distribution describes a row of independent *items*
//! (scalars, vectors or matrices), and a parameter has one item or as many as the value.

mod bounded;
mod categorical;
mod counts;
pub(crate) mod density;
mod diagonal_mixture;
mod dirichlet;
mod distribution;
mod flat;
mod glm;
mod items;
mod lkj;
mod mixture;
mod multivariate_normal;
mod poisson_product;
mod positive;
mod real;
mod sampling;
pub(crate) mod scalar;
mod triangular;
mod wishart;

pub use bounded::{Beta, Uniform};
pub use categorical::{Categorical, CategoricalLogit, Multinomial};
pub use counts::{
    Bernoulli, BernoulliLogit, BernoulliProbit, Binomial, BinomialLogit, NegativeBinomial, Poisson,
    PoissonLog,
};
pub use diagonal_mixture::DiagonalMixture;
pub use dirichlet::Dirichlet;
pub(crate) use distribution::sealed;
pub use distribution::{Distribution, Event, Matrix, Scalar, Vector};
pub use flat::Flat;
pub use glm::{Design, Glm};
pub use lkj::{Lkj, LkjCholesky};
pub use mixture::Mixture;
pub use multivariate_normal::MultivariateNormal;
pub use poisson_product::PoissonProduct;
pub use positive::{
    Exponential, Gamma, HalfCauchy, HalfNormal, HalfStudentT, InverseGamma, LogNormal, Weibull,
};
pub use real::{Cauchy, Laplace, Normal, StudentT};
pub(crate) use sampling::draw_gamma;
pub use wishart::{InverseWishart, Wishart};
