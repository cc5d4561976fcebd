//! What a fitted model keeps in order to predict.

pub mod averages;
pub mod curves;
pub mod factor;
pub mod mixture;
pub mod poisson;
pub mod regression;
pub mod topics;

use serde::{Deserialize, Serialize};
use vi_stats::Fit;

use crate::error::Result;
use crate::layout::Layout;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Predictor {
    Regression(Box<regression::Predictor>),
    Mixture(Box<mixture::Predictor>),
    Factorisation(factor::Predictor),
    Topics(topics::Predictor),
    Poisson(Box<poisson::Predictor>),
}

impl Predictor {
    /// Whether its predictions come from the draws that were kept, and not from a closed form.
    pub fn averages_draws(&self) -> bool {
        match self {
            Self::Regression(model) => model.closed_form.is_none(),
            Self::Mixture(model) => model.averages_draws(),
            Self::Factorisation(_) => true,
            Self::Topics(_) | Self::Poisson(_) => false,
        }
    }

    pub fn layout(&self, fit: &Fit) -> Result<Layout> {
        match self {
            Self::Regression(_) => Ok(regression::layout(fit)),
            Self::Mixture(_) => mixture::layout(fit),
            Self::Factorisation(model) => model.layout(fit),
            Self::Topics(model) => Ok(model.layout()),
            Self::Poisson(model) => Ok(model.layout(fit)),
        }
    }
}
