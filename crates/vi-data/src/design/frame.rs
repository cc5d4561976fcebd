//! The columns that a model uses, on the rows that have them all.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::cell::label::{near_duplicates, placeholder};
use crate::cell::number::show;
use crate::formula::{Meaning, Terms, Variable};
use crate::table::{Column, Labels};
use crate::text::{abridge, counted, quote};
use crate::{Error, Result, Table};

pub struct Frame<'a> {
    pub table: &'a Table,
    columns: HashMap<&'a str, Rc<Column<'a>>>,
    /// Rows to predict, and those of a piece, may all be incomplete.
    pub kept: Vec<usize>,
    pub gaps: Gaps,
    pub warnings: Vec<String>,
}

/// The rows that lack a value.
#[derive(Default, Serialize, Deserialize)]
pub struct Gaps {
    rows: usize,
    dropped: usize,
    /// Every column that is used, with its count.
    by_column: Vec<(String, usize)>,
    first: Option<String>,
}

impl Gaps {
    pub fn and(self, later: Self) -> Self {
        // A rank that had no piece has no columns.
        if later.by_column.is_empty() {
            return self;
        }
        let mut by_column = later.by_column;
        by_column.iter_mut().zip(self.by_column).for_each(|(all, earlier)| all.1 += earlier.1);
        let (rows, dropped) = (self.rows + later.rows, self.dropped + later.dropped);
        Self { rows, dropped, by_column, first: self.first.or(later.first) }
    }

    pub fn kept(&self) -> usize {
        self.rows - self.dropped
    }

    fn listed(&self) -> String {
        let gaps = Vec::from_iter(self.by_column.iter().filter(|(_, count)| *count > 0));
        abridge(gaps.iter().map(|(name, count)| format!("{count} in {}", quote(name))))
    }

    pub fn require_rows(&self, file: &str) -> Result<()> {
        if self.kept() > 0 {
            return Ok(());
        }
        let gaps = self.listed();
        let cause = format!(
            "has a missing value in every row ({gaps}); fill them in, or leave the column out"
        );
        Err(Error::file(file, cause))
    }

    pub fn warning(&self) -> Option<String> {
        let (first, dropped) = (self.first.as_ref()?, counted(self.dropped, "row"));
        let (rows, gaps) = (self.rows, self.listed());
        Some(format!(
            "dropped {dropped} of {rows} for missing values ({gaps}), the first at {first}"
        ))
    }
}

/// The variables that some term reads, with their positions.
pub fn used(terms: &Terms) -> Vec<(usize, &Variable)> {
    terms.used().into_iter().map(|at| (at, &terms.variables[at])).collect()
}

/// Every variable that may be read as numbers.
pub fn variables<'v>(response: Option<&'v Variable>, terms: &'v Terms) -> Vec<&'v Variable> {
    let fixed = used(terms).into_iter().map(|(_, variable)| variable);
    let extras = terms.companion.iter().map(|companion| &companion.1).chain(&terms.weights);
    response.into_iter().chain(fixed).chain(&terms.offsets).chain(extras).collect()
}

impl<'a> Frame<'a> {
    pub fn new(table: &'a Table, response: Option<&'a Variable>, terms: &'a Terms) -> Result<Self> {
        let frame = Self::of_piece(table, response, terms)?;
        if response.is_some() {
            frame.gaps.require_rows(table.file())?;
        }
        Ok(Self { warnings: Vec::from_iter(frame.gaps.warning()), ..frame })
    }

    /// It may have no rows, and does not warn of those that it drops.
    pub fn of_piece(
        table: &'a Table,
        response: Option<&'a Variable>,
        terms: &'a Terms,
    ) -> Result<Self> {
        let variables = variables(response, terms);
        let groups = terms.groups.iter().flat_map(|group| &group.columns).map(String::as_str);
        let factors = variables.iter().filter(|own| matches!(own.meaning, Meaning::Factor(_)));
        let labelled: HashSet<&str> =
            factors.flat_map(|own| own.columns()).chain(groups.clone()).collect();
        let mut seen = HashSet::new();
        let names = variables.into_iter().flat_map(Variable::columns).chain(groups);
        let names: Vec<&str> = names.filter(|&name| seen.insert(name)).collect();
        let wanted = |name: &&str| Ok((table.position(name)?, labelled.contains(name)));
        let positions = names.iter().map(wanted).collect::<Result<Vec<_>>>()?;
        crate::memory::require_for_cells(table.file(), table.rows(), positions.len())?;
        let columns = table.columns_of(&positions)?;

        let (mut is_complete, mut by_column) = (vec![true; table.rows()], Vec::new());
        for (name, column) in names.iter().zip(&columns) {
            let missing = column.missing();
            is_complete.iter_mut().zip(&missing).for_each(|(complete, gap)| *complete &= !gap);
            by_column.push((name.to_string(), missing.iter().filter(|&&gap| gap).count()));
        }
        let mut kept = Vec::with_capacity(table.rows());
        kept.extend((0..table.rows()).filter(|&row| is_complete[row]));
        let first = is_complete.iter().position(|complete| !complete).map(|row| table.place(row));
        let gaps =
            Gaps { rows: table.rows(), dropped: table.rows() - kept.len(), by_column, first };
        let columns = names.into_iter().zip(columns.into_iter().map(Rc::new)).collect();
        Ok(Self { table, columns, kept, gaps, warnings: Vec::new() })
    }

    /// With only these of the table's rows, which it has `kept`.
    pub fn on_rows(&self, kept: Vec<usize>) -> Self {
        let (columns, warnings) = (self.columns.clone(), Vec::from_iter(self.gaps.warning()));
        Self { table: self.table, columns, kept, gaps: Gaps::default(), warnings }
    }

    /// Frees a column that nothing will read again.
    pub fn release(&mut self, column: &str) {
        self.columns.remove(column);
    }

    pub fn rows(&self) -> usize {
        self.kept.len()
    }

    /// `row` counts the rows kept, and `cause` continues a sentence that starts with `name`.
    pub fn fault(&self, row: usize, name: &str, cause: impl Into<String>) -> Error {
        self.table.fault(self.kept[row], name, cause)
    }

    /// The column of a variable that is a factor, by the formula or by its cells.
    pub fn factor_column<'v>(&self, variable: &'v Variable) -> Option<&'v str> {
        match &variable.meaning {
            Meaning::Factor(name) => Some(name),
            Meaning::Column(name) if self.columns[name.as_str()].is_factor() => Some(name),
            _ => None,
        }
    }

    pub fn labels(&self, column: &str) -> Vec<String> {
        self.coded(column).rows().map(String::from).collect()
    }

    /// The labels, without a string for each row.
    pub fn coded(&self, column: &str) -> Labels {
        self.columns[column].labels_of(&self.kept)
    }

    /// The labels before truth values are respelt.
    pub fn spellings(&self, column: &str) -> Vec<String> {
        let mut labels = self.columns[column].spellings();
        self.kept.iter().map(|&row| labels[row].take().unwrap_or_default()).collect()
    }

    /// The columns whose numbers come from dates.
    pub fn dates(&self, variables: &[&Variable]) -> BTreeSet<String> {
        let numeric = variables.iter().filter(|variable| self.factor_column(variable).is_none());
        let names = numeric.flat_map(|variable| variable.columns());
        names.filter(|name| self.columns[name].has_dates()).map(String::from).collect()
    }

    /// A spreadsheet's own numbers for dates count from another day, so neither may stand for the
    /// other. `fitted` are the columns that had dates.
    pub fn require_dates(&self, variable: &Variable, fitted: &BTreeSet<String>) -> Result<()> {
        let differs = |name: &&str| self.columns[name].has_dates() != fitted.contains(*name);
        let found = variable.columns().into_iter().find(differs).filter(|_| self.rows() > 0);
        let Some(name) = found else { return Ok(()) };
        let cause = match fitted.contains(name) {
            true => "is no date, but the fit had dates; write it as 2020-01-31",
            false => "has dates, but the fit had numbers; give numbers here too",
        };
        Err(self.fault(0, name, cause))
    }

    /// Warns if a level may be no category, if labels that a reader would take for one level are
    /// two, or the reverse.
    pub fn check_spelling(&mut self, column: &str, levels: &[String]) {
        let name = quote(column);
        if let Some(level) = placeholder(levels) {
            self.warnings.push(format!(
                "{name} has the level {}; if it marks a missing value, name it with `--missing`",
                quote(level)
            ));
        }
        if let Some([first, second]) = near_duplicates(levels) {
            self.warnings.push(format!(
                "{name} has both {} and {}, which are separate levels; if they are one, spell \
                 them alike",
                quote(first),
                quote(second)
            ));
        }
        if let Some([first, second]) = self.columns[column].merged_spellings() {
            self.warnings.push(format!(
                "{name} has both {} and {}, which are one level, being the same number; if they \
                 are two, put a letter in each label",
                quote(&first),
                quote(&second)
            ));
        }
    }

    /// A variable as finite numbers. `advice` ends the complaint about a word.
    pub fn evaluate(&self, variable: &Variable, advice: &str) -> Result<Vec<f64>> {
        let numbers = |name: &str| -> Result<Vec<f64>> {
            let values = self.columns[name].numbers(advice)?;
            Ok(self.kept.iter().map(|&row| values[row]).collect())
        };
        let values = match &variable.meaning {
            Meaning::Column(name) | Meaning::Factor(name) => numbers(name)?,
            Meaning::Computed(arithmetic) => arithmetic.evaluate(self.rows(), &numbers)?,
        };
        let Some(row) = values.iter().position(|value| !value.is_finite()) else {
            return Ok(values);
        };
        let input = match variable.columns()[..] {
            [name] => format!(" where {} is {}", quote(name), show(numbers(name)?[row])),
            _ => String::new(),
        };
        let cause = format!(
            "is {}{input}; correct the row, or change the term so that it is finite there",
            values[row]
        );
        Err(self.fault(row, &variable.name, cause))
    }

    /// A predictor that is not a factor.
    pub fn numbers(&self, variable: &Variable) -> Result<Vec<f64>> {
        let is_column = matches!(variable.meaning, Meaning::Column(_));
        let advice = if is_column { "; for categories, fit with `factor(name)`" } else { "" };
        self.evaluate(variable, advice)
    }

    /// The sum of the offsets, if there are any.
    pub fn offset(&self, terms: &Terms) -> Result<Option<Vec<f64>>> {
        let mut total = vec![0.0; self.rows()];
        for offset in &terms.offsets {
            total.iter_mut().zip(self.evaluate(offset, "")?).for_each(|(sum, x)| *sum += x);
        }
        self.require_finite("offset", &total)?;
        Ok((!terms.offsets.is_empty()).then_some(total))
    }

    /// For sums and products of finite numbers, which can only overflow.
    pub fn require_finite(&self, name: &str, values: &[f64]) -> Result<()> {
        values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |row| {
            Err(self.fault(row, name, "is too large to hold; give its columns in larger units"))
        })
    }
}
