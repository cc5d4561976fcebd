//! From each variable's values to the rows of a regression, for a whole table or a batch of one.

use std::collections::BTreeMap;

use vi_design::{GroupTerm, RegressionData, Responses, Smooth};

use super::basis::Basis;
use super::contrasts::{self, Values};
use crate::formula::Terms;

/// The variables of some rows, by their positions in the terms.
pub struct Variables<'a> {
    pub values: BTreeMap<usize, Values<'a>>,
    smooths: Vec<Smooth>,
}

impl<'a> Variables<'a> {
    /// Applies the `bases` to the `values` as they were read.
    pub fn new(
        terms: &Terms,
        bases: &BTreeMap<String, Basis>,
        mut values: BTreeMap<usize, Values<'a>>,
    ) -> Self {
        let mut smooths = Vec::new();
        for (position, name, _) in terms.transformed() {
            let Some(Values::Numbers(numbers)) = values.get(&position) else { continue };
            let mut columns = bases[name].columns(numbers);
            match bases[name] {
                Basis::Spline(_) => smooths.push(Smooth::new(name, columns)),
                _ if columns.len() == 1 => {
                    drop(values.insert(position, Values::Numbers(columns.remove(0))))
                }
                _ => drop(values.insert(position, Values::Columns(columns))),
            }
        }
        Self { values, smooths }
    }

    /// Gives `data`, which has the response, its columns, smooths and effects. `factors` are the
    /// intercepts of each grouping factor.
    pub fn add_to(
        self,
        mut data: RegressionData,
        terms: &Terms,
        factors: &[GroupTerm],
    ) -> RegressionData {
        let rows = data.rows();
        if !terms.intercept {
            data = data.without_intercept();
        }
        for effects in &terms.effects {
            let mut term = factors[effects.group].clone().correlated(effects.are_correlated);
            if !effects.intercept {
                term = term.without_intercept();
            }
            let slopes =
                contrasts::columns(terms, effects.intercept, &effects.slopes, &self.values, rows);
            data = data.term(slopes.fold(term, |term, (name, values)| term.slope(&name, values)));
        }
        for (name, values) in contrasts::fixed_columns(terms, self.values, rows) {
            data = data.column(&name, values);
        }
        self.smooths.into_iter().fold(data, RegressionData::smooth)
    }
}

/// Gives `data` the next of `fields` for each that the `terms` have: offsets, trials or status, and weights.
pub fn add_extras(
    mut data: RegressionData,
    terms: &Terms,
    mut fields: impl Iterator<Item = Vec<f64>>,
) -> RegressionData {
    let mut next = || fields.next().unwrap_or_default();
    if !terms.offsets.is_empty() {
        data = data.offset(next());
    }
    data = match terms.companion {
        Some((Responses::Times, _)) => data.status(next()),
        Some(_) => data.trials(next()),
        None => data,
    };
    if terms.weights.is_some() { data.weights(next()) } else { data }
}
