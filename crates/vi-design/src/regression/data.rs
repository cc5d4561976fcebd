//! A regression's response, columns and groups, and their checks.

use std::collections::HashSet;

use vi_runtime::InputError;

use super::smooth::Smooth;
use super::term::{Group, GroupTerm};
use crate::family::parameter::ParameterPrior;
use crate::{AnyFamily, Responses};

/// The name of the column of ones.
pub const INTERCEPT: &str = "(Intercept)";

/// A response with its columns and grouping factors. It starts with an intercept.
#[derive(Clone, Debug)]
#[must_use]
pub struct RegressionData {
    pub(super) response: Column,
    pub(super) columns: Vec<Column>,
    pub(super) groups: Vec<Group>,
    pub(super) offset: Option<Vec<f64>>,
    pub(super) smooths: Vec<Smooth>,
    /// Each row's trials or status, with the responses that have such.
    pub(super) companions: Option<(Responses, Vec<f64>)>,
    /// How often each row counts, if it has a weight or equal ones were merged.
    pub(super) counts: Option<Vec<f64>>,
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

impl RegressionData {
    /// The response, under the name that predictions and errors use.
    pub fn new(name: &str, response: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        let response = Column {
            name: name.to_owned(),
            values: response.into_iter().map(Into::into).collect(),
        };
        let intercept =
            Column { name: INTERCEPT.to_owned(), values: vec![1.0; response.values.len()] };
        let (groups, smooths, offset, companions, counts) = Default::default();
        Self { response, columns: vec![intercept], groups, offset, smooths, companions, counts }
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
    pub fn group(self, name: &str, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        self.term(GroupTerm::new(name, labels))
    }

    /// Adds group effects of any width.
    pub fn term(mut self, term: GroupTerm) -> Self {
        self.groups.extend(term.into_groups());
        self
    }

    /// Sets a known term of the linear predictor, such as the log of an exposure.
    pub fn offset(mut self, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.offset = Some(values.into_iter().map(Into::into).collect());
        self
    }

    /// Adds a penalised curve.
    pub fn smooth(mut self, smooth: Smooth) -> Self {
        self.smooths.push(smooth);
        self
    }

    /// Has each row count this many times, which need not be a whole number.
    pub fn weights(mut self, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.counts = Some(values.into_iter().map(Into::into).collect());
        self
    }

    /// Sets each row's trials (1), of which the response counts the successes.
    pub fn trials(mut self, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.companions =
            Some((Responses::Successes, values.into_iter().map(Into::into).collect()));
        self
    }

    /// Says which of the times in the response were seen (1), and which are censored (0).
    pub fn status(mut self, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.companions = Some((Responses::Times, values.into_iter().map(Into::into).collect()));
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

    /// The grouping factors, once for each column of their terms.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The penalised curves.
    pub fn smooths(&self) -> &[Smooth] {
        &self.smooths
    }

    /// The columns of all the smooths.
    #[doc(hidden)]
    pub fn smooth_columns(&self) -> impl Iterator<Item = &Vec<f64>> {
        self.smooths.iter().flat_map(|smooth| &smooth.columns)
    }

    /// Each row's trials or status; 1 if neither was set.
    pub fn companions(&self) -> Vec<f64> {
        self.companions.as_ref().map_or_else(|| vec![1.0; self.rows()], |own| own.1.clone())
    }

    /// One row's trials or status.
    #[doc(hidden)]
    pub fn companion_at(&self, row: usize) -> f64 {
        self.companions.as_ref().map_or(1.0, |own| own.1[row])
    }

    /// Whether the rows have weights.
    pub fn is_weighted(&self) -> bool {
        self.counts.is_some()
    }

    /// The number of coefficients and effects, of one predictor.
    #[doc(hidden)]
    pub fn width(&self) -> usize {
        let levels: usize = self.groups.iter().map(|group| group.levels.len()).sum();
        self.columns.len() + self.smooth_columns().count() + levels
    }

    /// The known term of each row's predictor, if one was set.
    pub fn offsets(&self) -> Option<&[f64]> {
        self.offset.as_deref()
    }

    /// Checks the rows for a fit of `family`.
    pub fn check(&self, family: impl Into<AnyFamily>) -> Result<(), InputError> {
        let family: AnyFamily = family.into();
        self.check_predictors()?;
        let Column { name, values } = &self.response;
        InputError::require_finite(name, values)?;
        for Column { name, values } in self.columns.iter().chain([&self.response]) {
            InputError::require_squarable(name, values.iter().copied())?;
        }
        for (name, values) in self.slopes() {
            InputError::require_squarable(name, values.iter().copied())?;
        }
        let parameters = family.parameters();
        let parameter = |name: &str| parameters.iter().find(|parameter| parameter.name == name);
        let is_taken = |own: &str| {
            ["coefficients", "sigma", name].contains(&own)
                || parameter(own).is_some()
                || (own == "cut" && family.has_cuts())
        };
        if let Some(group) = self.groups.iter().find(|group| is_taken(&group.name)) {
            let cause = "names another part of the fit; give the grouping factor another name";
            return Err(InputError::argument(&group.name, cause));
        }
        if let Some(taken) = self.columns.iter().find_map(|column| parameter(&column.name)) {
            let is_sd = taken.prior == ParameterPrior::Scale;
            let what = if is_sd { "the noise's sd" } else { "a parameter of the family" };
            let cause = format!("names {what}; give the column another name");
            return Err(InputError::argument(&taken.name, cause));
        }
        self.require_suits(&family)?;
        values.iter().enumerate().try_for_each(|(index, &value)| {
            family
                .check_row(value, self.companion_at(index))
                .map_err(|allowed| InputError::not_allowed(name, index, value, allowed))
        })
    }

    fn require_suits(&self, family: &AnyFamily) -> Result<(), InputError> {
        let (responses, own) = (family.responses(), self.companions.as_ref().map(|own| own.0));
        let cause = if own == Some(Responses::Successes) && own != Some(responses) {
            "takes no trials; give the binomial family"
        } else if own.is_some_and(|own| own != responses) {
            "takes no censored times; give the Weibull family"
        } else if responses.has_levels() && family.levels().len() < 2 {
            "needs two levels or more; name them with its `new`"
        } else if family.has_cuts() && self.columns.first().is_none_or(|own| own.name != INTERCEPT)
        {
            "has cuts that stand for the intercept; keep the intercept"
        } else {
            return Ok(());
        };
        Err(InputError::argument(family.name(), cause))
    }

    /// Of the weights, and the trials or the status.
    fn check_counts(&self) -> Result<(), InputError> {
        let check = |name: &str,
                     values: &[f64],
                     check: &dyn Fn(f64) -> Result<(), &'static str>| {
            values.iter().enumerate().try_for_each(|(index, &value)| {
                check(value).map_err(|allowed| InputError::not_allowed(name, index, value, allowed))
            })
        };
        let weights = self.counts.as_deref().unwrap_or_default();
        check("weights", weights, &|x| if x >= 0.0 { Ok(()) } else { Err("0 or more") })?;
        match &self.companions {
            Some((Responses::Times, own)) => check("status", own, &|x| Responses::Binary.check(x)),
            Some((_, own)) => check("trials", own, &|x| Responses::Counts.check(x)),
            None => Ok(()),
        }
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
        self.check_counts()?;
        // Columns share the fit's names with the sds.
        let sds = self.groups.iter().map(Group::sd_name);
        let sds = Vec::from_iter(sds.chain(self.smooths.iter().map(Smooth::sd_name)));
        let mut names = sds.iter().chain(self.columns.iter().map(|column| &column.name));
        let mut seen = HashSet::new();
        names.find(|name| !seen.insert(*name)).map_or(Ok(()), |name| {
            Err(InputError::argument(name, "is used twice; give each term its own name"))
        })
    }

    fn slopes(&self) -> impl Iterator<Item = (&str, &Vec<f64>)> {
        self.groups.iter().filter_map(|group| Some((group.name.as_str(), group.slope.as_ref()?)))
    }

    /// Every column of numbers but the response, by name.
    fn numeric(&self) -> impl Iterator<Item = (&str, &Vec<f64>)> {
        let columns = self.columns.iter().map(|column| (column.name.as_str(), &column.values));
        let smooths = self
            .smooths
            .iter()
            .flat_map(|smooth| smooth.columns.iter().map(|column| (smooth.name.as_str(), column)));
        let companions = self.companions.as_ref().map(|own| &own.1);
        let optional = ["offset", "weights", "trials or status"].into_iter();
        let optional = optional.zip([self.offset.as_ref(), self.counts.as_ref(), companions]);
        let optional = optional.filter_map(|(name, values)| Some((name, values?)));
        columns.chain(self.slopes()).chain(smooths).chain(optional)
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
        let effect = |name: &str| format!("({}{name})", if name.contains('|') { "" } else { "1|" });
        let fitted: Vec<String> =
            columns.iter().cloned().chain(groups.iter().copied().map(effect)).collect();
        let given = self.columns.iter().map(|column| column.name.clone());
        let given = given.chain(self.smooths.iter().map(|smooth| smooth.name.clone()));
        let given: Vec<String> =
            given.chain(self.groups.iter().map(|group| effect(&group.name))).collect();
        Self::require_same_terms(&fitted, &given)
    }

    /// The same, from two lists of names.
    #[doc(hidden)]
    pub fn require_same_terms(fitted: &[String], given: &[String]) -> Result<(), InputError> {
        for (these, those, cause) in [
            (fitted, given, "is in the fit but not in the new rows; add it"),
            (given, fitted, "is in the new rows but not in the fit; drop it"),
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

    /// The columns and those of the smooths, row-major.
    #[doc(hidden)]
    pub fn matrix(&self) -> Vec<f64> {
        let columns = self.columns.iter().map(|column| &column.values).chain(self.smooth_columns());
        let columns = Vec::from_iter(columns);
        let mut cells = vec![0.0; self.rows() * columns.len()];
        for (row, cells) in cells.chunks_exact_mut(columns.len().max(1)).enumerate() {
            cells.iter_mut().zip(&columns).for_each(|(cell, column)| *cell = column[row]);
        }
        cells
    }
}
