//! What a fit may hold beside its draws.

use serde::{Deserialize, Serialize};

use crate::json::{number, numbers};

/// The log of the marginal likelihood, by which models of the same data are compared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogEvidence {
    /// The estimate, in nats.
    #[serde(with = "number")]
    pub value: f64,
    /// Its Monte Carlo standard error.
    #[serde(with = "number")]
    pub standard_error: f64,
}

impl LogEvidence {
    /// An estimate, for authors of inference methods.
    pub fn new(value: f64, standard_error: f64) -> Self {
        Self { value, standard_error }
    }
}

/// The posterior probability of each value of a discrete site, for each of its items.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Probabilities {
    pub(super) name: String,
    values: usize,
    #[serde(with = "numbers")]
    table: Vec<f64>,
}

impl Probabilities {
    /// `table` has this many `values` for each item. Not part of the stable API.
    #[doc(hidden)]
    pub fn new(name: &str, values: usize, table: Vec<f64>) -> Self {
        Self { name: name.into(), values, table }
    }

    /// For each item in turn, the probability of each value from 0.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.table.chunks_exact(self.values.max(1))
    }

    /// Each item's likeliest value.
    pub fn likeliest(&self) -> Vec<usize> {
        let best = |row: &[f64]| (0..row.len()).rev().max_by(|&a, &b| row[a].total_cmp(&row[b]));
        self.rows().filter_map(best).collect()
    }
}

/// A point parameter, or the weights of a module.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Learnt {
    /// As it was declared.
    pub name: String,
    /// Those of its unconstrained tensors.
    pub shapes: Vec<Vec<usize>>,
    /// Those tensors, end to end.
    #[serde(with = "numbers")]
    pub free: Vec<f64>,
    /// A point parameter on its own scale; empty for a module.
    #[serde(with = "numbers")]
    pub values: Vec<f64>,
}
