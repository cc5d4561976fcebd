//! Evidence on whether a sample can stand for its target.

mod chains;
mod importance;
mod left_out;
mod power_scaling;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use chains::Mixing;
pub use importance::ImportanceWeights;
pub use left_out::LeftOut;
pub use power_scaling::PowerScaling;

use crate::json::optional_number;

/// The figures behind a verdict. Each is present only if its method ran.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The Pareto shape of the importance weights' tail; above 0.7 they are not to be trusted.
    #[serde(with = "optional_number")]
    pub k_hat: Option<f64>,
    /// How many independent draws the fit's are worth; for chains, in the worst parameter.
    #[serde(with = "optional_number")]
    pub effective_draws: Option<f64>,
    /// The chains' largest rank-normalised split R-hat.
    #[serde(with = "optional_number")]
    pub r_hat: Option<f64>,
    /// The chains' transitions that diverged.
    pub divergences: Option<usize>,
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let replaced = if self.r_hat.is_some() { " before the chains" } else { "" };
        let parts = [
            self.k_hat.map(|k| format!("k-hat {k:.2}{replaced}")),
            self.effective_draws.map(|count| format!("effective sample size {count:.0}")),
            self.r_hat.map(|r| format!("R-hat {r:.3}")),
            self.divergences.map(|count| format!("{count} divergences")),
        ];
        f.write_str(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}
