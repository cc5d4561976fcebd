//! A family's own parameters.

/// A parameter of a [`ResponseFamily`](crate::ResponseFamily), with its name in the fit and its prior.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: String,
    #[doc(hidden)]
    pub prior: ParameterPrior,
}

/// What the constructors of [`Parameter`] were given.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum ParameterPrior {
    Scale,
    Normal(f64, f64),
    Gamma(f64, f64),
    Beta(f64, f64),
}

impl Parameter {
    /// An sd in the predictor's units. It takes the model's prior of sds.
    pub fn scale(name: &str) -> Self {
        Self { name: name.to_owned(), prior: ParameterPrior::Scale }
    }

    /// Any number, with a normal prior.
    pub fn normal(name: &str, mean: f64, sd: f64) -> Self {
        Self { name: name.to_owned(), prior: ParameterPrior::Normal(mean, sd) }
    }

    /// A positive number, with a gamma prior.
    pub fn gamma(name: &str, shape: f64, rate: f64) -> Self {
        Self { name: name.to_owned(), prior: ParameterPrior::Gamma(shape, rate) }
    }

    /// A probability, with a beta prior.
    pub fn beta(name: &str, a: f64, b: f64) -> Self {
        Self { name: name.to_owned(), prior: ParameterPrior::Beta(a, b) }
    }

    /// A value to assume before any fit, where the predictor has this `unit`.
    pub(crate) fn typical(&self, unit: f64) -> f64 {
        match self.prior {
            ParameterPrior::Scale => unit,
            ParameterPrior::Normal(mean, _) => mean,
            ParameterPrior::Gamma(shape, rate) => shape / rate,
            ParameterPrior::Beta(a, b) => a / (a + b),
        }
    }
}
