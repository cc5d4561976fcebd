//! The rows of a regression.

mod likelihood;
mod pooled;
mod rearranged;

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use vi_runtime::InputError;
use vi_runtime::internal::{COUNT, is_count};

const INTERCEPT: &str = "(Intercept)";

/// The distribution of the response, with its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Family {
    /// Normal, with an sd called `sigma`.
    Gaussian,
    /// 0 or 1, with the logit link.
    Logit,
    /// 0 or 1, with the probit link.
    Probit,
    /// Counts, with the log link.
    Poisson,
}

/// The prior of every coefficient, the intercept included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum CoefficientPrior {
    /// Normal with sd 2.5 on columns that are centred, uncorrelated and of sd 1, so that no shift, unit
    /// or baseline of a column changes a prediction. The predictor's unit is the response's sd if that
    /// is Gaussian. Otherwise it is 1, doubled until it covers the spread that the rows plainly show.
    #[default]
    WeaklyInformative,
    /// Flat.
    Flat,
    /// Normal, by its mean and sd in the data's own units.
    Normal(f64, f64),
    /// Normal with sd 2.5 on each standardised column. Checkpoints of format version 1 have it as their
    /// default. Not part of the stable API.
    #[doc(hidden)]
    Standardised,
}

impl CoefficientPrior {
    /// An error unless the prior's numbers make a distribution.
    pub fn validate(self) -> Result<(), InputError> {
        match self {
            Self::Normal(mean, sd) if !(mean.is_finite() && sd.is_finite() && sd > 0.0) => {
                let cause =
                    format!("has mean {mean} and sd {sd}; give finite ones, the sd above 0");
                Err(InputError::argument("coefficient_prior", cause))
            }
            _ => Ok(()),
        }
    }
}

/// A response with its columns and grouping factors. It starts with an intercept.
#[derive(Clone, Debug)]
#[must_use]
pub struct RegressionData {
    response: Column,
    columns: Vec<Column>,
    groups: Vec<Group>,
    offset: Option<Vec<f64>>,
    /// How often each row occurs, if equal ones were merged.
    counts: Option<Vec<f64>>,
}

/// A numeric column of a [`RegressionData`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Column {
    /// Its name.
    pub name: String,
    /// A value for each row.
    pub values: Vec<f64>,
}

/// A grouping factor of a [`RegressionData`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Group {
    /// Its name.
    pub name: String,
    /// Its distinct labels, sorted.
    pub levels: Vec<String>,
    /// Each row's position in `levels`.
    pub codes: Vec<usize>,
}

impl Group {
    fn new(name: &str, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        let labels: Vec<String> = labels.into_iter().map(|label| label.to_string()).collect();
        let mut levels: Vec<&String> = labels.iter().collect::<HashSet<_>>().into_iter().collect();
        levels.sort();
        if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
            let number = |level: &str| level.parse().unwrap_or(f64::NAN);
            levels.sort_by(|a, b| number(a).total_cmp(&number(b)));
        }
        let positions: HashMap<&String, usize> = levels.iter().copied().zip(0..).collect();
        let codes = labels.iter().map(|label| positions[label]).collect();
        Self { name: name.to_owned(), levels: levels.into_iter().cloned().collect(), codes }
    }

    /// The name of its sd in a fit.
    pub fn sd_name(&self) -> String {
        format!("sd({})", self.name)
    }

    /// The names of its effects in a fit.
    pub fn effect_names(&self) -> Vec<String> {
        self.levels.iter().map(|level| format!("{}[{level}]", self.name)).collect()
    }
}

impl RegressionData {
    /// The response, under the name that predictions and errors use.
    pub fn new(name: &str, response: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        let response = Column {
            name: name.to_owned(),
            values: response.into_iter().map(Into::into).collect(),
        };
        let intercept =
            Column { name: INTERCEPT.to_owned(), values: vec![1.0; response.values.len()] };
        Self { response, columns: vec![intercept], groups: Vec::new(), offset: None, counts: None }
    }

    /// Drops the intercept.
    pub fn without_intercept(mut self) -> Self {
        self.columns.retain(|column| column.name != INTERCEPT);
        self
    }

    /// Adds a numeric predictor.
    pub fn column(mut self, name: &str, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.columns.push(Column {
            name: name.to_owned(),
            values: values.into_iter().map(Into::into).collect(),
        });
        self
    }

    /// Adds an effect for each level of a grouping factor, drawn from a normal whose sd is inferred:
    /// lme4's `(1|name)`. Levels are sorted, as numbers if they all are.
    pub fn group(mut self, name: &str, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        self.groups.push(Group::new(name, labels));
        self
    }

    /// Sets a known term of the linear predictor, such as the log of an exposure.
    pub fn offset(mut self, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.offset = Some(values.into_iter().map(Into::into).collect());
        self
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.response.values.len()
    }

    /// The response.
    pub fn response(&self) -> &Column {
        &self.response
    }

    /// The numeric predictors, the intercept included.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The grouping factors.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The known term of each row's predictor, if one was set.
    pub fn offsets(&self) -> Option<&[f64]> {
        self.offset.as_deref()
    }

    /// Checks the rows for a fit of `family`.
    pub fn check(&self, family: Family) -> Result<(), InputError> {
        self.check_predictors()?;
        let Column { name, values } = &self.response;
        InputError::require_finite(name, values)?;
        for Column { name, values } in self.columns.iter().chain([&self.response]) {
            InputError::require_squarable(name, values.iter().copied())?;
        }
        let is_taken = |group: &&Group| ["coefficients", "sigma", name].contains(&&*group.name);
        if let Some(group) = self.groups.iter().find(is_taken) {
            let cause = "names another part of the fit; give the grouping factor another name";
            return Err(InputError::argument(&group.name, cause));
        }
        let (allowed, allows): (_, fn(f64) -> bool) = match family {
            Family::Logit | Family::Probit => ("0 or 1", |y| y == 0.0 || y == 1.0),
            Family::Poisson => (COUNT, is_count),
            Family::Gaussian if self.columns.iter().any(|column| column.name == "sigma") => {
                let cause = "names the noise's sd; give the column another name";
                return Err(InputError::argument("sigma", cause));
            }
            Family::Gaussian => return Ok(()),
        };
        values.iter().position(|&y| !allows(y)).map_or(Ok(()), |index| {
            Err(InputError::not_allowed(name, index, values[index], allowed))
        })
    }

    /// Checks all but the response's values, which prediction does not need.
    pub fn check_predictors(&self) -> Result<(), InputError> {
        if self.rows() == 0 {
            return Err(InputError::empty(&self.response.name, "rows"));
        }
        if self.columns.is_empty() && self.groups.is_empty() {
            let cause = "has no predictors; keep the intercept or add a column";
            return Err(InputError::argument(&self.response.name, cause));
        }
        self.require_equal_lengths()?;
        self.numeric().try_for_each(|(name, values)| InputError::require_finite(name, values))?;
        // Columns share the fit's names with the sds.
        let sds: Vec<String> = self.groups.iter().map(Group::sd_name).collect();
        let mut names = sds.iter().chain(self.columns.iter().map(|column| &column.name));
        let mut seen = HashSet::new();
        names.find(|name| !seen.insert(*name)).map_or(Ok(()), |name| {
            Err(InputError::argument(name, "is used twice; give each term its own name"))
        })
    }

    /// The columns and the offset, by name.
    fn numeric(&self) -> impl Iterator<Item = (&str, &Vec<f64>)> {
        let columns = self.columns.iter().map(|column| (column.name.as_str(), &column.values));
        columns.chain(self.offset.iter().map(|offset| ("offset", offset)))
    }

    pub(crate) fn require_equal_lengths(&self) -> Result<(), InputError> {
        let groups = self.groups.iter().map(|group| (group.name.as_str(), group.codes.len()));
        let mut lengths = self.numeric().map(|(name, values)| (name, values.len())).chain(groups);
        lengths.find(|(_, length)| *length != self.rows()).map_or(Ok(()), |(name, length)| {
            let cause = format!(
                "has {length} values but the response has {}; give one for each row",
                self.rows()
            );
            Err(InputError::argument(name, cause))
        })
    }

    /// An error unless the terms are those of a fit: one left out would silently count as zero.
    #[doc(hidden)]
    pub fn require_terms(&self, columns: &[String], groups: &[&str]) -> Result<(), InputError> {
        let effect = |name: &str| format!("(1|{name})");
        let fitted: Vec<String> =
            columns.iter().cloned().chain(groups.iter().copied().map(effect)).collect();
        let given = self.columns.iter().map(|column| column.name.clone());
        let given: Vec<String> =
            given.chain(self.groups.iter().map(|group| effect(&group.name))).collect();
        for (these, those, cause) in [
            (&fitted, &given, "is in the fit but not in the new rows; add it"),
            (&given, &fitted, "is in the new rows but not in the fit; drop it"),
        ] {
            if let Some(term) = these.iter().find(|term| !those.contains(term)) {
                return Err(InputError::argument(term, cause));
            }
        }
        Ok(())
    }

    /// The known term of one row's predictor.
    #[doc(hidden)]
    pub fn offset_at(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    /// The columns, row-major.
    #[doc(hidden)]
    pub fn matrix(&self) -> Vec<f64> {
        let mut cells = vec![0.0; self.rows() * self.columns.len()];
        for (row, cells) in cells.chunks_exact_mut(self.columns.len().max(1)).enumerate() {
            cells
                .iter_mut()
                .zip(&self.columns)
                .for_each(|(cell, column)| *cell = column.values[row]);
        }
        cells
    }
}
