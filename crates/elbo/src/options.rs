//! What a fit is asked of new rows.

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

/// The settings of [`Fitted::predict_with`](crate::Fitted::predict_with). A factorisation has
/// [`top`](Self::top) and [`weights`](Self::weights), and a regression the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct PredictOptions {
    pub(crate) quantity: Quantity,
    pub(crate) population: bool,
    pub(crate) all_draws: bool,
    pub(crate) top: Option<usize>,
    pub(crate) weights: bool,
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

    /// For each row, this many columns where it has no count above 0: those with the highest expected
    /// counts. [`Predictions::recommended`](crate::Predictions::recommended) has their names.
    pub fn top(self, count: impl Into<Option<usize>>) -> Self {
        Self { top: count.into(), ..self }
    }

    /// Whether to give each row's mean weight on each factor, in place of its expected counts (no).
    pub fn weights(self, weights: bool) -> Self {
        Self { weights, ..self }
    }

    /// Whether to give every draw, in place of summaries (no).
    pub fn all_draws(self, all_draws: bool) -> Self {
        Self { all_draws, ..self }
    }
}
