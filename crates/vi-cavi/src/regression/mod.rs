//! Regressions. All work on standardised columns, and share one posterior.

mod ard;
mod design;
mod generalised;
mod identified;
mod linear_mixed;
mod poisson_mixed;
mod posterior;
mod predict;
mod prior;
mod replicate;
mod response;
mod saved;
mod scatter;
mod terms;

pub use ard::Ard;
pub use generalised::Regression;
pub use identified::{require_full_rank, require_independent};
pub use linear_mixed::LinearMixed;
pub use poisson_mixed::PoissonMixed;
pub use posterior::RegressionPosterior;

use crate::Error;
use crate::factors::MultivariateNormal;

/// The order of the largest dense matrix that a fit will form. Several are held, of 0.5 GB each.
const MOST_DENSE_TERMS: usize = 8000;

fn require_dense(what: &str, terms: usize, remedy: &str) -> Result<(), Error> {
    if terms <= MOST_DENSE_TERMS {
        return Ok(());
    }
    Err(Error::argument(
        what,
        format!("number {terms}, above the limit of {MOST_DENSE_TERMS}; {remedy}"),
    ))
}

/// The Gaussian update of the coefficients.
fn gaussian(pull: Vec<f64>, precision: Vec<f64>) -> Result<MultivariateNormal, Error> {
    MultivariateNormal::from_natural(pull, precision).map_err(|_| {
        Error::breakdown("the precision of the coefficients is singular or not finite")
    })
}
