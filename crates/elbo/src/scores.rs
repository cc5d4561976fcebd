//! The scores by which a number of components, factors or topics is chosen.

use serde::{Deserialize, Serialize};

/// How one of the numbers of components, factors or topics that were tried fared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KScore {
    /// The number.
    pub k: usize,
    /// The ELBO of its fit.
    pub elbo: f64,
    /// Its score, if there were held-out rows.
    pub heldout_log_predictive: Option<f64>,
}

/// The log predictive density of each held-out row, and how many rows, cells or words those are.
pub struct RowScores {
    pub rows: Vec<f64>,
    pub units: f64,
}

impl RowScores {
    pub fn mean(&self) -> f64 {
        self.rows.iter().sum::<f64>() / self.units
    }
}
