//! A formula applied to a table, in a form that can be applied again to new rows.

mod basis;
mod cached;
mod coding;
mod contrasts;
mod dictionary;
mod extras;
mod factor;
mod frame;
mod groups;
#[cfg(test)]
mod matrix_tests;
mod response;
mod scenario;
mod spline;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use vi_design::internal::SavedFamily;
use vi_design::{AnyFamily, RegressionData, Responses};

use crate::formula::{Formula, Meaning, Terms, Variable};
use crate::{Error, Result, Table};
use basis::Basis;
use coding::Variables;
use contrasts::Values;
use frame::Frame;
pub use scenario::{Cells, Scenario, Shown};

/// What a formula came to mean on the fitted table: the columns behind `.`, which variables are
/// factors, and their levels. Store it with the fit to code new rows in the same way.
///
/// ```
/// use vi_data::{Design, Formula, ReadOptions, Source, Table};
/// use vi_design::Family;
///
/// let read = |text: &str| Table::read(&Source::new("a.csv", text.into())?, &ReadOptions::default());
/// let fitted = read("use,age,urban\nN,18,Y\nY,25,N\nY,31,Y\n")?;
/// let (design, rows) = Design::new(&Formula::parse("use ~ .")?, &fitted, Family::Logit)?;
/// assert_eq!(design.response_levels(), Some(["N", "Y"]));
/// assert_eq!(rows.data.response().values, [0.0, 1.0, 1.0]);
///
/// let new = design.predictors(&read("urban,age\nY,40\n")?)?;
/// assert_eq!(new.data.columns()[2].name, "urbanY");
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    formula: String,
    family: SavedFamily,
    /// The columns that `.` stands for.
    dot: Vec<String>,
    response_levels: Option<Vec<String>>,
    /// The levels of each fixed factor, by its name in the formula.
    factors: BTreeMap<String, Vec<String>>,
    /// The levels of each grouping factor, in the formula's order.
    groups: Vec<Vec<String>>,
    /// The columns whose numbers are days.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    dates: BTreeSet<String>,
    /// The constants of each `scale`, `poly` and `s`, by its name in the formula.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    bases: BTreeMap<String, Basis>,
    /// The column of weights.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    weights: Option<String>,
}

/// The usable rows of a table, coded for a regression.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rows {
    /// The response, the columns of the design matrix, the groups and any offset.
    pub data: RegressionData,
    /// For each row of `data`, its row in the table, counting from 0.
    pub kept: Vec<usize>,
    /// What was dropped or looks mistaken. The table's own warnings are not repeated.
    pub warnings: Vec<String>,
}

impl Design {
    /// Codes the rows to fit. Those with a missing value in a column that is used are dropped.
    pub fn new(
        formula: &Formula,
        table: &Table,
        family: impl Into<AnyFamily>,
    ) -> Result<(Self, Rows)> {
        Self::learn(formula, table, family.into(), |_, _, _| ())
            .map(|(design, rows, ())| (design, rows))
    }

    /// The same, with what `look` sees in the columns before the design takes them over.
    fn learn<T>(
        formula: &Formula,
        table: &Table,
        family: AnyFamily,
        look: impl FnOnce(&Self, &Frame, &Terms) -> T,
    ) -> Result<(Self, Rows, T)> {
        let family = &extras::family_of(formula, family)?;
        let ((dot, terms), response) = (expand(formula, table, family)?, formula.response());
        let mut frame = Frame::new(table, Some(response), &terms)?;
        let (mut factors, mut bases) = (BTreeMap::new(), BTreeMap::new());
        for (position, name, transform) in terms.transformed() {
            let values = frame.evaluate(&terms.variables[position], "")?;
            bases.insert(name.to_owned(), Basis::learn(table.file(), name, transform, &values)?);
        }
        for (_, variable) in frame::used(&terms) {
            if frame.factor_column(variable).is_some() {
                factors.insert(variable.name.clone(), factor::learn(&mut frame, variable)?);
            }
        }
        let design = Self {
            formula: formula.to_string(),
            family: family.into(),
            dot,
            response_levels: response::learn(&mut frame, formula, family)?,
            factors,
            groups: groups::learn(&mut frame, &terms, family)?,
            dates: frame.dates(&frame::variables(Some(response), &terms)),
            bases,
            weights: formula.weights.clone(),
        };
        let seen = look(&design, &frame, &terms);
        let rows = design.code(frame, &terms, response, true)?;
        rows.data.check(design.family()?)?;
        Ok((design, rows, seen))
    }

    /// Codes held-out rows, response included, and their weights if they have that column. An unseen level
    /// of a fixed factor is an error. A group has the levels that occur in these rows, sorted: match them to
    /// the fit's by name.
    pub fn rows(&self, table: &Table) -> Result<Rows> {
        let (formula, terms) = self.restore(table)?;
        self.code(
            Frame::new(table, Some(formula.response()), &terms)?,
            &terms,
            formula.response(),
            true,
        )
    }

    /// Codes new rows as [`rows`](Self::rows) does, but the response is not read and is all zeros.
    /// If every row lacks a predictor, none is kept. A row has one trial unless the table has its trials.
    pub fn predictors(&self, table: &Table) -> Result<Rows> {
        self.new_rows(table, false)
    }

    /// The same; of a `population`, with no groups. Not part of the stable API.
    #[doc(hidden)]
    pub fn new_rows(&self, table: &Table, population: bool) -> Result<Rows> {
        let (formula, terms) = (self.restore(table)?.0, self.terms_of_new_rows(table, population)?);
        self.code(Frame::new(table, None, &terms)?, &terms, formula.response(), false)
    }

    /// The trials, as the formula has them, if `table` lacks a column for them. Not part of the stable API.
    #[doc(hidden)]
    pub fn lacking_trials(&self, table: &Table) -> Option<String> {
        let (kind, trials) = self.restore(table).ok()?.1.companion?;
        (kind == Responses::Successes && !has_columns(table, &trials)).then_some(trials.name)
    }

    fn terms_of_new_rows(&self, table: &Table, population: bool) -> Result<Terms> {
        let mut terms = Terms { weights: None, ..self.restore(table)?.1 };
        terms
            .companion
            .take_if(|(kind, own)| *kind != Responses::Successes || !has_columns(table, own));
        if population {
            (terms.groups, terms.effects) = Default::default();
        }
        Ok(terms)
    }

    /// The family. One that is not built in is saved by name alone, so that this is an error for a
    /// reopened design until it is given [`with_family`](Self::with_family).
    pub fn family(&self) -> Result<AnyFamily> {
        Ok(self.family.get()?.on_levels(self.response_levels.as_deref().unwrap_or_default()))
    }

    /// Gives a reopened design its family. An error unless it is the one that was saved.
    pub fn with_family(mut self, family: impl Into<AnyFamily>) -> Result<Self> {
        self.family.supply(family.into())?;
        Ok(self)
    }

    /// The labels that were coded 0 and 1, if the response is a factor of two levels.
    pub fn response_levels(&self) -> Option<[&str; 2]> {
        let [zero, one] = self.response_levels.as_deref()? else { return None };
        Some([zero, one])
    }

    /// If the response is computed, as `log(y)` is: its name, and that of its first column.
    pub fn computed_response(&self) -> Option<[String; 2]> {
        let formula = Formula::parse(&self.formula).ok()?;
        let response = formula.response();
        let is_computed = matches!(response.meaning, Meaning::Computed(_));
        is_computed.then(|| [response.name.clone(), response.columns()[0].to_owned()])
    }

    /// What turns the mean log density of the response in these rows into that of the column from
    /// which it is computed. None if it is not a smooth one-to-one function of that column there.
    pub fn log_jacobian(&self, table: &Table) -> Result<Option<f64>> {
        let slopes = self.in_own_units(table)?.map(|(_, slopes)| slopes);
        Ok(slopes.map(|slopes| slopes.iter().sum::<f64>() / slopes.len() as f64))
    }

    /// The same for each row, after the labels of that column. Not part of the stable API.
    #[doc(hidden)]
    pub fn in_own_units(&self, table: &Table) -> Result<Option<(Vec<String>, Vec<f64>)>> {
        let (formula, terms) = self.restore(table)?;
        let (frame, response) =
            (Frame::new(table, Some(formula.response()), &terms)?, formula.response());
        Ok(response::log_slopes(&frame, response)?
            .map(|slopes| (frame.labels(response.columns()[0]), slopes)))
    }

    /// The formula as it was written.
    pub fn formula(&self) -> &str {
        &self.formula
    }

    /// The formula and its terms, checked against the rest, which may come from a damaged file. They have
    /// weights if `table` has their column.
    fn restore(&self, table: &Table) -> Result<(Formula, Terms)> {
        let damaged = |cause: &str| Error::Design { cause: cause.to_owned() };
        let unreadable = |_| damaged("has a formula that cannot be read");
        let formula = Formula::parse(&self.formula).map_err(unreadable)?;
        let weights = self.weights.iter().filter(|column| table.names().contains(column));
        let formula = weights.fold(formula, |formula, column| formula.with_weights(column));
        let mut terms = formula.terms(&self.dot).map_err(unreadable)?;
        let family = self.family().ok();
        terms.intercept |=
            family.as_ref().is_some_and(|family| family.responses() == Responses::Ordered);
        let has_basis = |(_, name, transform)| {
            self.bases.get(name).is_some_and(|own: &Basis| own.suits(transform))
        };
        let levels_suit =
            |family: AnyFamily| match (family.responses().has_levels(), &self.response_levels) {
                (true, levels) => levels.is_some(),
                (false, levels) => levels.as_ref().is_none_or(|levels| levels.len() == 2),
            };
        let suits = |variable: &Variable, levels: Option<&[String]>| match &variable.meaning {
            Meaning::Column(_) => levels.is_none_or(factor::are_sound),
            Meaning::Factor(_) => levels.is_some_and(factor::are_sound),
            Meaning::Computed(_) => levels.is_none(),
        };
        let used = frame::used(&terms);
        let levels = |variable: &Variable| self.factors.get(&variable.name).map(Vec::as_slice);
        let is_sound = used.iter().all(|(_, variable)| suits(variable, levels(variable)))
            && used.iter().filter_map(|(_, variable)| levels(variable)).count()
                == self.factors.len()
            && suits(formula.response(), self.response_levels.as_deref())
            && family.is_none_or(levels_suit)
            && terms.transformed().into_iter().all(has_basis)
            && self.groups.len() == terms.groups.len()
            && self.groups.iter().all(|levels| factor::are_sound(levels));
        if !is_sound {
            return Err(damaged("has levels that do not match its formula"));
        }
        Ok((formula, terms))
    }

    fn response(&self, frame: &Frame, response: &Variable) -> Result<Vec<f64>> {
        let values =
            response::values(frame, response, &self.family()?, self.response_levels.as_deref())?;
        if self.response_levels.is_none() {
            frame.require_dates(response, &self.dates)?;
        }
        Ok(values)
    }

    /// Unless the `response` is read, it is all zeros.
    fn code(
        &self,
        mut frame: Frame,
        terms: &Terms,
        response: &Variable,
        is_read: bool,
    ) -> Result<Rows> {
        let y = if is_read { self.response(&frame, response)? } else { vec![0.0; frame.rows()] };
        let mut variables = BTreeMap::new();
        // Each column is freed after its last reader, so that the table's numbers are held once.
        let (used, mut readers) = (frame::used(terms), HashMap::<&str, usize>::new());
        let grouped = terms.groups.iter().flat_map(|group| &group.columns).map(String::as_str);
        let read = frame::variables(None, terms).into_iter().flat_map(Variable::columns);
        read.chain(grouped).for_each(|name| *readers.entry(name).or_default() += 1);
        for name in response.columns().into_iter().filter(|name| !readers.contains_key(name)) {
            frame.release(name);
        }
        for (position, variable) in used {
            let values = match self.factors.get(&variable.name) {
                Some(levels) => Values::Factor(levels, factor::codes(&frame, variable, levels)?),
                None => {
                    let numbers = frame.numbers(variable)?;
                    frame.require_dates(variable, &self.dates).map(|()| Values::Numbers(numbers))?
                }
            };
            variables.insert(position, values);
            for name in variable.columns() {
                if *readers.entry(name).and_modify(|left| *left -= 1).or_default() == 0 {
                    frame.release(name);
                }
            }
        }
        let variables = Variables::new(terms, &self.bases, variables);
        let columns =
            contrasts::require_room(frame.table.file(), frame.rows(), terms, &variables.values)?;
        let columns = columns + usize::from(terms.intercept);
        let held = contrasts::lone_columns(terms, &variables.values);
        crate::memory::require_for_design(frame.table.file(), frame.rows(), columns, held)?;
        let groups = terms.groups.iter().zip(&self.groups);
        let factors = Vec::from_iter(
            groups.map(|(grouping, fitted)| groups::intercepts(&mut frame, grouping, fitted)),
        );
        let data = variables.add_to(RegressionData::new(response.title(), y), terms, &factors);
        data.columns()
            .iter()
            .try_for_each(|column| frame.require_finite(&column.name, &column.values))?;
        let extras = extras::all(&frame, terms, Some((response, &data.response().values)))?;
        let data = coding::add_extras(data, terms, extras.into_iter());
        if frame.rows() > 0 {
            data.check_predictors()?;
        }
        Ok(Rows { data, kept: frame.kept, warnings: frame.warnings })
    }
}

fn has_columns(table: &Table, variable: &Variable) -> bool {
    variable.columns().into_iter().all(|name| table.require(name).is_ok())
}

/// The columns that `.` stands for, and the terms. Cuts stand for an intercept, so it cannot be left out.
fn expand(formula: &Formula, table: &Table, family: &AnyFamily) -> Result<(Vec<String>, Terms)> {
    let taken = formula.taken();
    taken.iter().try_for_each(|name| table.require(name).map(drop))?;
    let others = table.names().iter().filter(|name| !taken.contains(&name.as_str()));
    let dot: Vec<String> = others.cloned().collect();
    let mut terms = formula.terms(&dot)?;
    terms.intercept |= family.responses() == Responses::Ordered;
    // A slip in `. - id` would otherwise leave `id` in the model.
    let mut mentioned = terms.variables.iter().flat_map(Variable::columns);
    mentioned.try_for_each(|name| table.require(name).map(drop))?;
    Ok((if terms.has_dot { dot } else { Vec::new() }, terms))
}
