//! A summary that can be read back.

use serde::{Deserialize, Serialize};
use vi_core::{HeavyTail, Summary};

/// One parameter, as `elbo regress --json` prints it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Estimate {
    pub name: String,
    pub mean: f64,
    pub sd: f64,
    #[serde(rename = "q2.5")]
    pub lower: f64,
    #[serde(rename = "q50")]
    pub median: f64,
    #[serde(rename = "q97.5")]
    pub upper: f64,
    pub heavy_tail: Option<HeavyTail>,
}

impl From<Summary> for Estimate {
    fn from(Summary { name, mean, sd, lower, median, upper, heavy_tail, .. }: Summary) -> Self {
        Self { name, mean, sd, lower, median, upper, heavy_tail }
    }
}

pub fn estimates(draws: &vi_core::Draws) -> Vec<Estimate> {
    draws.summaries().into_iter().map(Estimate::from).collect()
}
