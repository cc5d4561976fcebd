//! A table's rows, with one column set to other values.

use vi_design::{AnyFamily, RegressionData};

use super::frame::{self, Frame};
use super::{Design, Rows, extras};
use crate::formula::{Formula, Grouping, Terms, Variable};
use crate::text::{quote, suggest};
use crate::{Error, Result, Table};

/// The values of one column. Not part of the stable API.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Cells {
    Numbers(Vec<f64>),
    Labels(Vec<String>),
}

impl Cells {
    /// As a factor would spell them.
    pub fn labels(&self) -> Vec<String> {
        match self {
            Self::Numbers(values) => values.iter().map(|&x| crate::cell::number::show(x)).collect(),
            Self::Labels(labels) => labels.clone(),
        }
    }
}

/// The complete rows of a table, in the columns that a design reads. Not part of the stable API.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Scenario {
    design: Design,
    file: String,
    population: bool,
    columns: Vec<(String, Cells)>,
    /// The columns behind the terms, each with its levels if it is a factor.
    pub predictors: Vec<(String, Option<Vec<String>>)>,
    /// Each row's weight, and its label in the column `by`, if there is one.
    pub weights: Vec<f64>,
    pub labels: Vec<String>,
    /// The distinct labels, sorted.
    pub levels: Vec<String>,
    pub warnings: Vec<String>,
}

/// Some of the fitted rows, and the same as they were fitted. Not part of the stable API.
#[doc(hidden)]
pub type Shown = Result<(Scenario, RegressionData)>;

impl Design {
    /// Of a `population`, the groups are left out. Not part of the stable API.
    #[doc(hidden)]
    pub fn scenario(
        &self,
        table: &Table,
        population: bool,
        by: Option<&str>,
        weights: Option<&str>,
    ) -> Result<Scenario> {
        // So that a fault is told by its line.
        self.new_rows(table, population)?;
        let mut terms = self.terms_of_new_rows(table, population)?;
        let factors = Vec::from_iter(terms.groups.iter().flat_map(|group| group.columns.clone()));
        terms.groups.extend(by.map(|by| Grouping { columns: vec![by.to_owned()] }));
        terms.weights = weights.map(Variable::column);
        let frame = Frame::new(table, None, &terms)?;
        frame.gaps.require_rows(table.file())?;
        self.scenario_of(&frame, &terms, &factors, population, by)
    }

    /// [`new`](Self::new), with at most `most` of the rows to draw, if that is given. Not part of the
    /// stable API.
    #[doc(hidden)]
    pub fn with_shown(
        formula: &Formula,
        table: &Table,
        family: AnyFamily,
        most: Option<usize>,
    ) -> Result<(Self, Rows, Option<Shown>)> {
        Self::learn(formula, table, family, |design, frame, terms| {
            most.map(|most| design.shown(frame, terms, formula.response(), most))
        })
    }

    /// At most `most` of the rows of `all`, spread evenly.
    fn shown(&self, all: &Frame, terms: &Terms, response: &Variable, most: usize) -> Shown {
        /// A fixed place in each stretch would miss a group in rows that take turns.
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let most = most.clamp(1, all.rows());
        let pick = |at: usize| {
            at * all.rows() / most
                + ((at as f64 * GOLDEN).fract() * (all.rows() / most) as f64) as usize
        };
        let frame = all.on_rows((0..most).map(|at| all.kept[pick(at)]).collect());
        let factors = Vec::from_iter(terms.groups.iter().flat_map(|group| group.columns.clone()));
        let scenario = self.scenario_of(&frame, terms, &factors, false, None)?;
        Ok((scenario, self.code(frame, terms, response, true)?.data))
    }

    /// `factors` are the columns of the groups.
    fn scenario_of(
        &self,
        frame: &Frame,
        terms: &Terms,
        factors: &[String],
        population: bool,
        by: Option<&str>,
    ) -> Result<Scenario> {
        let (mut columns, mut predictors) =
            (Vec::<(String, Cells)>::new(), Vec::<(String, _)>::new());
        let variables = frame::variables(None, terms);
        let numeric =
            variables.iter().filter(|variable| !self.factors.contains_key(&variable.name));
        let numeric = Vec::from_iter(numeric.flat_map(|variable| variable.columns()));
        for name in variables
            .iter()
            .flat_map(|variable| variable.columns())
            .chain(factors.iter().map(String::as_str))
        {
            if columns.iter().all(|column| column.0 != name) {
                let cells = match numeric.contains(&name) {
                    true => Cells::Numbers(frame.numbers(&Variable::column(name))?),
                    false => Cells::Labels(frame.labels(name)),
                };
                columns.push((name.to_owned(), cells));
            }
        }
        for (_, variable) in frame::used(terms) {
            let levels = self.factors.get(&variable.name);
            for name in variable.columns() {
                match predictors.iter_mut().find(|known| known.0 == name) {
                    Some(known) if levels.is_some() => known.1 = levels.cloned(),
                    Some(_) => {}
                    None => predictors.push((name.to_owned(), levels.cloned())),
                }
            }
        }
        let labels = by.map(|by| frame.labels(by)).unwrap_or_default();
        Ok(Scenario {
            design: Self { dates: Default::default(), ..self.clone() },
            file: frame.table.file().to_owned(),
            population,
            columns,
            predictors,
            weights: extras::weights(frame, terms)?.unwrap_or_else(|| vec![1.0; frame.rows()]),
            levels: crate::cell::label::levels(labels.iter().map(String::as_str)),
            labels,
            warnings: frame.warnings.clone(),
        })
    }
}

impl Scenario {
    /// One of the predictors, with its levels if it is a factor.
    pub fn predictor(&self, name: &str) -> Result<(&Cells, Option<&[String]>)> {
        let name = crate::text::nfc(name);
        let levels = self.predictors.iter().find(|known| known.0 == name);
        let found = self.columns.iter().find(|column| column.0 == name).zip(levels);
        found.map(|(column, levels)| (&column.1, levels.1.as_deref())).ok_or_else(|| {
            let hint =
                suggest(&name, &Vec::from_iter(self.predictors.iter().map(|known| &known.0)));
            Error::file(
                &self.file,
                format!("has no column {} that is a predictor of the fit; {hint}", quote(&name)),
            )
        })
    }

    /// These `rows`, in which the column `name` has these `cells`.
    pub fn with(&self, rows: &[usize], name: &str, cells: &Cells) -> Result<RegressionData> {
        let (mut table, name) = (
            Table::builder(&format!("{} with {} changed", self.file, quote(name))),
            crate::text::nfc(name),
        );
        for (column, own) in &self.columns {
            table = match (*column == name, cells, own) {
                (true, Cells::Numbers(values), _) => table.numbers(column, values.iter().copied()),
                // A column that is both a factor and a number.
                (true, Cells::Labels(labels), Cells::Numbers(_)) => table
                    .numbers(column, labels.iter().map(|label| label.parse().unwrap_or(f64::NAN))),
                (true, Cells::Labels(labels), _) => table.text(column, labels),
                (_, _, Cells::Numbers(values)) => {
                    table.numbers(column, rows.iter().map(|&row| values[row]))
                }
                (_, _, Cells::Labels(labels)) => {
                    table.text(column, rows.iter().map(|&row| &labels[row]))
                }
            };
        }
        Ok(self.design.new_rows(&table.build()?, self.population)?.data)
    }
}
