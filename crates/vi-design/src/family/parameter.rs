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
    LogNormal(f64, f64),
    /// One of a rising set, with a value to assume for it.
    Cut(f64),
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

    /// A positive number, with a normal prior on its logarithm.
    pub fn log_normal(name: &str, mean: f64, sd: f64) -> Self {
        Self { name: name.to_owned(), prior: ParameterPrior::LogNormal(mean, sd) }
    }

    /// `cut[1]` and so on: rising numbers on the predictor's scale, which stand for the intercept and take
    /// the prior of the coefficients. A family that has them has no other parameters.
    pub fn cuts(count: usize) -> Vec<Self> {
        let cut = |number: usize| Self {
            name: format!("cut[{number}]"),
            prior: ParameterPrior::Cut((number as f64 / (count + 1 - number) as f64).ln()),
        };
        (1..=count).map(cut).collect()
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
            ParameterPrior::LogNormal(mean, _) => mean.exp(),
            ParameterPrior::Cut(even) => even,
        }
    }
}
