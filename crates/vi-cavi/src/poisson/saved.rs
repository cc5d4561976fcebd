//! The saved form of a [`FactorPosterior`].

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vi_runtime::InputError;

use super::FactorPosterior;
use super::columns::Columns;
use super::level::Level;
use crate::factors::{Factor, Gamma};
use crate::saved::{Form, Version, require, require_length};

#[derive(Serialize, Deserialize)]
struct Saved {
    format_version: Version,
    columns: Vec<String>,
    rank: usize,
    theta_prior: Prior,
    beta_prior: Prior,
    /// Of β, by column and factor.
    shapes: Vec<f64>,
    rates: Vec<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Prior {
    shape: f64,
    rate: Gamma,
}

impl Form for Saved {
    type Posterior = FactorPosterior;

    fn check(&self) -> Result<(), InputError> {
        require(self.rank > 0 && !self.columns.is_empty(), "columns", "or `rank` is empty")?;
        for Prior { shape, rate } in [self.theta_prior, self.beta_prior] {
            require((0.01..=1e6).contains(&shape), "shape", "is not from 0.01 to 1e6")?;
            rate.validate("rate")?;
        }
        for (field, values) in [("shapes", &self.shapes), ("rates", &self.rates)] {
            require_length(field, values.len(), self.columns.len().saturating_mul(self.rank))?;
            let is_sound = values.iter().all(|value| (1e-100..1e100).contains(value));
            require(is_sound, field, "has a number that is not from 1e-100 to 1e100")?;
        }
        require(
            self.shapes.iter().all(|&shape| shape >= 0.005),
            "shapes",
            "has one below any prior's",
        )
    }

    fn into_posterior(self) -> Result<FactorPosterior, InputError> {
        let [rows, level] =
            [self.theta_prior, self.beta_prior].map(|Prior { shape, rate }| Level { shape, rate });
        let columns = Columns::with_best_rates(level, self.rank, self.shapes, self.rates);
        Ok(FactorPosterior::new(self.columns, rows, columns))
    }
}

/// Leaves out the fitted rows' weights, which [`predict`](FactorPosterior::predict) gives again.
impl Serialize for FactorPosterior {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [theta_prior, beta_prior] = self.priors().map(|(shape, rate)| Prior { shape, rate });
        let saved = Saved {
            format_version: Version,
            columns: self.names.clone(),
            rank: self.rank(),
            theta_prior,
            beta_prior,
            shapes: self.columns.shapes.clone(),
            rates: self.columns.rates.clone(),
        };
        saved.save(serializer)
    }
}

impl<'de> Deserialize<'de> for FactorPosterior {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Saved::open(deserializer)
    }
}
