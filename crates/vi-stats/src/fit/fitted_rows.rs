//! What a fit keeps of the rows that its latents belong to, so as to know them again.

use serde::{Deserialize, Serialize};

use super::saved::{number, numbers};
use super::{Draws, Fit};

/// The fitted rows, as the model saw them at the first draw.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FittedRows {
    /// Of the rows' latent sites and factors.
    #[serde(with = "number")]
    pub log_prior: f64,
    /// One for each observed site of the rows.
    pub sites: Vec<FittedItems>,
}

/// A sample of the items that counted at one site.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FittedItems {
    /// The site's.
    pub name: String,
    /// Among all the site's items.
    pub positions: Vec<usize>,
    /// One number for each item.
    #[serde(with = "numbers")]
    pub data: Vec<f64>,
    /// These change with the covariates too.
    #[serde(with = "numbers")]
    pub log_densities: Vec<f64>,
}

impl Fit {
    /// Records the rows that the latents belong to. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_fitted_rows(mut self, rows: Option<FittedRows>) -> Self {
        self.draws.fitted_rows = rows;
        self
    }
}

impl Draws {
    /// The rows that the latents belong to, if that is known. Not part of the stable API.
    #[doc(hidden)]
    pub fn fitted_rows(&self) -> Option<&FittedRows> {
        self.fitted_rows.as_ref()
    }
}
