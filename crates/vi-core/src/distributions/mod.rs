//! Distributions, each with a support, a normalised log density and a sampler.
//!
//! A parameter is anything that converts to a [`Batch`](crate::Batch): a number, a slice, or a
//! tensor computed from earlier sites. A distribution describes a row of independent *items*
//! (scalars, vectors or matrices), and a parameter has one item or as many as the value.

mod bounded;
mod categorical;
mod censored;
mod circular;
mod compound_counts;
mod counts;
pub(crate) mod density;
mod diagonal_mixture;
mod dirichlet;
mod distribution;
mod elliptical;
mod flat;
mod glm;
mod items;
mod lkj;
mod mixture;
mod multivariate_normal;
#[cfg(feature = "wgpu")]
mod on_gpu;
mod ordinal;
mod poisson_product;
mod positive;
mod quantile;
mod real;
mod sampling;
pub(crate) mod scalar;
mod skewed;
mod state_space;
mod triangular;
mod truncated;
mod urns;
mod wiener;
mod wishart;

pub use bounded::{Beta, BetaProportion, Uniform};
pub use categorical::{Categorical, CategoricalLogit, Multinomial};
pub use censored::{Censored, Limited};
pub use circular::VonMises;
pub use compound_counts::{DirichletMultinomial, MultinomialLogit};
pub use counts::{
    Bernoulli, BernoulliLogit, BernoulliProbit, Binomial, BinomialLogit, GammaPoisson,
    NegativeBinomial, NegativeBinomialLog, Poisson, PoissonLog,
};
pub use diagonal_mixture::DiagonalMixture;
pub use dirichlet::Dirichlet;
pub(crate) use distribution::sealed;
pub use distribution::{Distribution, Event, Matrix, Scalar, Vector};
pub use elliptical::{MultiGp, MultivariateNormalPrecision, MultivariateStudentT};
pub use flat::Flat;
pub use glm::{Design, Glm};
pub use lkj::{Lkj, LkjCholesky};
pub use mixture::Mixture;
pub use multivariate_normal::MultivariateNormal;
pub use ordinal::{OrderedLogistic, OrderedProbit};
pub use poisson_product::PoissonProduct;
pub use positive::{
    ChiSquare, Exponential, Frechet, Gamma, HalfCauchy, HalfNormal, HalfStudentT, InverseChiSquare,
    InverseGamma, LogLogistic, LogNormal, Pareto, ParetoType2, Rayleigh, ScaledInverseChiSquare,
    Weibull,
};
pub(crate) use quantile::reparameterised;
pub use real::{Cauchy, Gumbel, Laplace, Logistic, Normal, StudentT};
pub(crate) use sampling::{draw_gamma, draw_index};
pub use skewed::{ExpModNormal, SkewLaplace, SkewNormal};
pub use state_space::GaussianDlm;
pub use truncated::Truncated;
pub use urns::{BetaBinomial, BetaNegativeBinomial, DiscreteUniform, Hypergeometric, YuleSimon};
pub use wiener::Wiener;
pub use wishart::{InverseWishart, InverseWishartCholesky, Wishart, WishartCholesky};
