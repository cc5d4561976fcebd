//! What a fit keeps of the rows that its latents belong to, so as to know them again.

use serde::{Deserialize, Serialize};

use crate::json::{number, numbers};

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
