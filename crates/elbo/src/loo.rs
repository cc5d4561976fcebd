//! A fit's leave-one-out score.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::wording::counted;

/// How well a regression predicts each row that it is fitted without; see [`Regression::loo`](crate::Regression::loo).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Loo {
    /// The sum over the rows of the leave-one-out log density. Higher is better.
    pub elpd: f64,
    /// Its standard error, over the rows.
    pub se: f64,
    /// The effective number of parameters.
    pub p: f64,
    /// How many rows have a k-hat too high for importance sampling.
    pub high_k: usize,
    /// How many of those were scored by a fit without them.
    pub repaired: usize,
    /// Where the worst of them are.
    pub high_k_rows: Vec<String>,
}

/// What [`compare`](crate::compare) needs besides.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedLoo {
    #[serde(flatten)]
    pub loo: Loo,
    pub pointwise: Vec<f64>,
    /// Empty if they are all 1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub weights: Vec<f64>,
    /// A hash of the responses and the weights.
    pub responses: String,
    /// Whether the scores are of densities, and not of probabilities.
    pub is_continuous: bool,
}

/// The sum of `values` by their `weights`, which are 1 if there are none, and its standard error.
pub fn total(values: &[f64], weights: &[f64]) -> (f64, f64) {
    let weighted = || values.iter().zip(weights.iter().chain(std::iter::repeat(&1.0)));
    let sum: f64 = weighted().map(|(x, weight)| weight * x).sum();
    let mean = sum / weighted().map(|pair| pair.1).sum::<f64>();
    (sum, weighted().map(|(x, weight)| weight * (x - mean).powi(2)).sum::<f64>().sqrt())
}

impl fmt::Display for Loo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "elpd {:.1} ± {:.1}, {:.1} effective parameters", self.elpd, self.se, self.p)?;
        if self.high_k > 0 {
            write!(
                f,
                "; high k-hat in {}, {} refitted",
                counted(self.high_k, "row"),
                self.repaired
            )?;
        }
        Ok(())
    }
}
