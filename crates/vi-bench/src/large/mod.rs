//! Eight posteriors with hundreds or thousands of parameters, and answers from NUTS.

mod closures;
mod formulas;

pub use closures::horseshoe;
use formulas::Formula;
pub(crate) use formulas::{COEFFICIENT_SD, FORMULAS, SCALE};

use crate::{Case, Failure};

/// Five closures and three regressions, from the folder named by `ELBO_DATA`.
pub fn cases() -> Result<Vec<Case>, Failure> {
    let closures =
        [closures::radon, closures::irt, closures::volatility, closures::traffic, horseshoe];
    closures.iter().map(|build| build()).chain(FORMULAS.iter().map(Formula::case)).collect()
}
