//! Exponential-family distributions, as priors and as factors of a mean-field approximation.
//!
//! Each has the expectations and the conjugate update that coordinate ascent needs. Vectors, options
//! and tuples of factors are factors too, with independent parts.

mod categorical;
mod dirichlet;
mod gamma;
mod multivariate_normal;
mod normal;
mod normal_gamma;
mod normal_wishart;
mod products;

use vi_runtime::{InputError, Rng};

pub use categorical::Categorical;
pub use dirichlet::Dirichlet;
pub use gamma::Gamma;
pub use multivariate_normal::MultivariateNormal;
pub use normal::Normal;
pub use normal_gamma::NormalGamma;
pub use normal_wishart::NormalWishart;
pub(crate) use {
    dirichlet::divergence as dirichlet_divergence,
    normal_gamma::{located, student_t},
};

/// A distribution in an exponential family. Two factors given to one method have the same shape.
pub trait Factor: Clone + Send + Sync {
    /// A value of the variable.
    type Value;

    /// An error about `name` unless the parameters make a distribution.
    fn validate(&self, name: &str) -> Result<(), InputError>;

    /// KL(self ‖ `prior`).
    fn divergence(&self, prior: &Self) -> f64;

    /// Moves the natural parameters the fraction `step` of the way to `target`'s. With the
    /// coordinate update as the target, this is a step along the natural gradient.
    fn step_toward(&mut self, target: &Self, step: f64);

    /// The log density, with every constant.
    fn ln_density(&self, value: &Self::Value) -> f64;

    /// A random value.
    fn draw(&self, rng: &mut Rng) -> Self::Value;

    /// Roughly how many numbers the factor holds. Large ones are worked on by several threads.
    fn size(&self) -> usize {
        1
    }
}

fn blend(from: f64, to: f64, step: f64) -> f64 {
    (1.0 - step) * from + step * to
}

fn is_positive(value: f64) -> bool {
    value.is_normal() && value > 0.0
}
