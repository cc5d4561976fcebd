//! What a regression is asked of new rows.

/// What a regression predicts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quantity {
    /// A new response, with its noise.
    #[default]
    Response,
    /// The expected response.
    Mean,
    /// The linear predictor.
    Link,
}

/// The settings of [`Fitted::predict_with`](crate::Fitted::predict_with), which only a regression has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct PredictOptions {
    pub(crate) quantity: Quantity,
    pub(crate) population: bool,
    pub(crate) all_draws: bool,
}

impl PredictOptions {
    /// Summaries of this `quantity`.
    pub fn new(quantity: Quantity) -> Self {
        Self { quantity, ..Self::default() }
    }

    /// Whether to leave the group effects out, so that no group's column is needed (no).
    pub fn population(self, population: bool) -> Self {
        Self { population, ..self }
    }

    /// Whether to give every draw, in place of summaries (no).
    pub fn all_draws(self, all_draws: bool) -> Self {
        Self { all_draws, ..self }
    }
}
