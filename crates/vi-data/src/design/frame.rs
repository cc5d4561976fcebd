//! The columns that a model uses, on the rows that have them all.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::cell::label::twins;
use crate::cell::number::show;
use crate::formula::{Meaning, Terms, Variable};
use crate::table::Column;
use crate::text::{abridge, counted, quote};
use crate::{Error, Result, Table};

pub struct Frame<'a> {
    pub table: &'a Table,
    columns: HashMap<&'a str, Column<'a>>,
    /// Empty only if there is no response: rows to predict may all be incomplete.
    pub kept: Vec<usize>,
    pub warnings: Vec<String>,
}

/// The variables of the fixed terms, with their positions.
pub fn used(terms: &Terms) -> Vec<(usize, &Variable)> {
    let positions = terms.fixed.iter().flatten();
    let used: BTreeMap<_, _> = positions.map(|&at| (at, &terms.variables[at])).collect();
    used.into_iter().collect()
}

impl<'a> Frame<'a> {
    pub fn new(table: &'a Table, response: Option<&'a Variable>, terms: &'a Terms) -> Result<Self> {
        let fixed = used(terms).into_iter().map(|(_, variable)| variable);
        let variables = response.into_iter().chain(fixed).chain(&terms.offsets);
        let groups = terms.groups.iter().flat_map(|group| &group.columns).map(String::as_str);
        let mut seen = HashSet::new();
        let names = variables.flat_map(Variable::columns).chain(groups);
        let names: Vec<&str> = names.filter(|&name| seen.insert(name)).collect();
        let positions =
            names.iter().map(|name| table.position(name)).collect::<Result<Vec<_>>>()?;
        let columns = table.columns(&positions)?;

        let (mut is_complete, mut gaps) = (vec![true; table.rows()], Vec::new());
        for (name, column) in names.iter().zip(&columns) {
            let missing = column.missing();
            is_complete.iter_mut().zip(&missing).for_each(|(complete, gap)| *complete &= !gap);
            match missing.iter().filter(|&&gap| gap).count() {
                0 => {}
                count => gaps.push(format!("{count} in {}", quote(name))),
            }
        }
        let kept: Vec<usize> = (0..table.rows()).filter(|&row| is_complete[row]).collect();
        let gaps = abridge(gaps.into_iter());
        if kept.is_empty() && response.is_some() {
            let cause = format!(
                "has a missing value in every row ({gaps}); fill them in, or leave the column out"
            );
            return Err(Error::file(table.file(), cause));
        }
        let warning = is_complete.iter().position(|complete| !complete).map(|first| {
            format!(
                "dropped {} of {} for missing values ({gaps}), the first at {}",
                counted(table.rows() - kept.len(), "row"),
                table.rows(),
                table.place(first)
            )
        });
        let columns = names.into_iter().zip(columns).collect();
        Ok(Self { table, columns, kept, warnings: Vec::from_iter(warning) })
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
        let mut labels = self.columns[column].labels();
        self.kept.iter().map(|&row| labels[row].take().unwrap_or_default()).collect()
    }

    /// Warns if labels that a reader would take for one level are two, or the reverse.
    pub fn check_spelling(&mut self, column: &str, levels: &[String]) {
        let name = quote(column);
        if let Some([first, second]) = twins(levels) {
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

    /// For sums and products of finite numbers, which can only overflow.
    pub fn require_finite(&self, name: &str, values: &[f64]) -> Result<()> {
        values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |row| {
            Err(self.fault(row, name, "is too large to hold; give its columns in larger units"))
        })
    }
}
