//! What a family is told of the rows.

/// What one row's response depends on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Given<'a> {
    /// The linear predictor.
    pub predictor: f64,
    /// The values of the family's own parameters.
    pub parameters: &'a [f64],
    /// The row's trials, or its status, for the [`Responses`](crate::Responses) that have one; otherwise 1.
    pub companion: f64,
    /// The predictors of the third and later [categories](crate::Responses::Categories).
    pub further_predictors: &'a [f64],
}

impl<'a> Given<'a> {
    /// From the fields of those names.
    #[inline(always)]
    pub fn new(predictor: f64, parameters: &'a [f64]) -> Self {
        Self { predictor, parameters, companion: 1.0, further_predictors: &[] }
    }

    /// From all of a row's predictors, of which there must be one.
    #[inline(always)]
    pub fn of_all(predictors: &'a [f64], parameters: &'a [f64]) -> Self {
        Self { further_predictors: &predictors[1..], ..Self::new(predictors[0], parameters) }
    }

    /// With this [`companion`](Self::companion).
    #[inline(always)]
    pub fn with_companion(self, companion: f64) -> Self {
        Self { companion, ..self }
    }
}

/// The responses of some rows.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Observed<'a> {
    /// One for each row.
    pub y: &'a [f64],
    /// Each row's [`Given::companion`].
    pub companions: &'a [f64],
}

impl<'a> Observed<'a> {
    /// From the fields of those names.
    pub fn new(y: &'a [f64], companions: &'a [f64]) -> Self {
        Self { y, companions }
    }
}
