//! Monte Carlo estimates of a variational objective and its gradient.

mod elbo;
mod estimator;
mod renyi;
mod score_function;

pub use elbo::{Reparameterized, StickingTheLanding};
pub use estimator::{Estimator, Step};
pub use renyi::{ImportanceWeighted, Renyi};
pub use score_function::ScoreFunction;
