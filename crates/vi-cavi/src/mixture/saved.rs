//! The saved form of a [`MixturePosterior`].

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vi_math::log_sum_exp;
use vi_runtime::InputError;

use super::{Cell, MixturePosterior};
use crate::factors::{Categorical, Dirichlet, Factor};
use crate::saved::{Form, Version, require, require_distinct, require_finite, require_length};

/// How far the log of the known weights' sum may be from 0.
const ROUNDING: f64 = 1e-9;

#[derive(Serialize, Deserialize)]
#[serde(bound = "C: Cell")]
struct Saved<C> {
    format_version: Version,
    #[serde(deserialize_with = "same_model::<C, _>")]
    model: String,
    columns: Vec<String>,
    column_means: Vec<f64>,
    constant_columns: Vec<String>,
    weights: Weights,
    /// By component and column.
    components: Vec<Vec<C>>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Weights {
    Inferred(Dirichlet),
    /// In logs, as they are used, so that they come back exactly.
    KnownLogs(Vec<f64>),
}

fn same_model<'de, C: Cell, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    match String::deserialize(deserializer)? {
        model if model == C::MODEL => Ok(model),
        model => Err(D::Error::custom(format!(
            "this posterior is of a `{model}` mixture, and cannot be opened as a `{}` one",
            C::MODEL
        ))),
    }
}

impl<C: Cell> Form for Saved<C> {
    type Posterior = MixturePosterior<C>;

    fn check(&self) -> Result<(), InputError> {
        require(!self.columns.is_empty(), "columns", "is empty")?;
        require(!self.components.is_empty(), "components", "is empty")?;
        require_distinct("columns", &self.columns)?;
        require_length("column_means", self.column_means.len(), self.columns.len())?;
        require_finite("column_means", self.column_means.iter().copied())?;
        for cells in &self.components {
            require_length("components", cells.len(), self.columns.len())?;
            cells.validate("components")?;
        }
        let weights = match &self.weights {
            Weights::Inferred(factor) => {
                factor.validate("weights")?;
                require_finite("weights", [factor.total()])?;
                &factor.concentrations
            }
            Weights::KnownLogs(logs) => {
                require_finite("weights", logs.iter().copied())?;
                require(log_sum_exp(logs).abs() < ROUNDING, "weights", "do not sum to 1")?;
                logs
            }
        };
        require_length("weights", weights.len(), self.components.len())
    }

    fn into_posterior(self) -> Result<MixturePosterior<C>, InputError> {
        let (weights, known_ln_weights) = match self.weights {
            Weights::Inferred(factor) => {
                let equal = Categorical::new(vec![1.0; factor.size()]);
                (Some(factor), equal.ln_probabilities().to_vec())
            }
            Weights::KnownLogs(logs) => (None, logs),
        };
        Ok(MixturePosterior {
            global: (weights, self.components.concat()),
            known_ln_weights,
            names: self.columns,
            origin: self.column_means,
            constant_columns: self.constant_columns,
        })
    }
}

impl<C: Cell> Serialize for MixturePosterior<C> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let known = || Weights::KnownLogs(self.known_ln_weights.clone());
        let saved = Saved {
            format_version: Version,
            model: C::MODEL.to_owned(),
            columns: self.names.clone(),
            column_means: self.origin.clone(),
            constant_columns: self.constant_columns.clone(),
            weights: self.weights().cloned().map_or_else(known, Weights::Inferred),
            components: self.components().map(<[C]>::to_vec).collect(),
        };
        saved.save(serializer)
    }
}

impl<'de, C: Cell> Deserialize<'de> for MixturePosterior<C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Saved::open(deserializer)
    }
}
