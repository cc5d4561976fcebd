//! The rows of a regression.

use std::collections::{HashMap, HashSet};

use vi_core::distributions::Design;
use vi_core::{Data, Error, Problem, Support};

const INTERCEPT: &str = "(Intercept)";

/// A response with its columns and grouping factors. It starts with an intercept.
#[derive(Clone, Debug)]
#[must_use]
pub struct RegressionData {
    pub(super) response: Column,
    pub(super) columns: Vec<Column>,
    pub(super) groups: Vec<Group>,
    pub(super) offset: Option<Vec<f64>>,
}

#[derive(Clone, Debug)]
pub(super) struct Column {
    pub name: String,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Group {
    pub name: String,
    /// Sorted.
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

    pub fn sd_name(&self) -> String {
        format!("sd({})", self.name)
    }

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
        Self { response, columns: vec![intercept], groups: Vec::new(), offset: None }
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

    /// Checks all but the response's values, which prediction does not need.
    pub(super) fn check_predictors(&self) -> Result<(), Error> {
        if self.rows() == 0 {
            return Err(Error::argument(&self.response.name, "has no rows; give at least one"));
        }
        if self.columns.is_empty() && self.groups.is_empty() {
            return Err(Error::argument(
                &self.response.name,
                "has no predictors; keep the intercept or add a column",
            ));
        }
        let numeric = self.columns.iter().map(|column| (column.name.as_str(), &column.values));
        let numeric = numeric.chain(self.offset.iter().map(|offset| ("offset", offset)));
        let lengths = numeric.clone().map(|(name, values)| (name, values.len()));
        let lengths =
            lengths.chain(self.groups.iter().map(|group| (group.name.as_str(), group.codes.len())));
        for (name, length) in lengths {
            if length != self.rows() {
                let cause = format!(
                    "it has {length} values but the response has {}; give one for each row",
                    self.rows()
                );
                return Err(Problem::Shape(cause).at(name));
            }
        }
        for (name, values) in numeric {
            if let Some(row) = values.iter().position(|value| !value.is_finite()) {
                return Err(Error::argument(
                    name,
                    format!("is {} at index {row}; drop the row or fill it in", values[row]),
                ));
            }
        }
        // Columns share the fit's names with the sds.
        let sds: Vec<String> = self.groups.iter().map(Group::sd_name).collect();
        let mut seen: HashSet<&String> = sds.iter().collect();
        let mut names = self.columns.iter().map(|column| &column.name);
        names
            .find(|name| !seen.insert(*name))
            .map_or(Ok(()), |name| Err(Problem::RepeatedName.at(name)))
    }

    pub(super) fn check_response(&self, support: &Support) -> Result<(), Error> {
        let Column { name, values } = &self.response;
        if let Some(row) = values.iter().position(|value| value.is_nan()) {
            return Err(Error::argument(name, format!("is NaN at index {row}; drop the row")));
        }
        support.require(&values.into()).map_err(|problem| problem.at(name))
    }

    /// The distinct rows, sorted so that their first order cannot matter, and how often each occurs.
    pub(super) fn distinct(&self) -> (Self, Vec<f64>) {
        let numeric: Vec<&Vec<f64>> = self
            .columns
            .iter()
            .chain([&self.response])
            .map(|column| &column.values)
            .chain(&self.offset)
            .collect();
        let compare = |&a: &usize, &b: &usize| {
            let by_level = self.groups.iter().map(|group| group.codes[a].cmp(&group.codes[b]));
            let mut orders =
                by_level.chain(numeric.iter().map(|values| values[a].total_cmp(&values[b])));
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        };
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.sort_unstable_by(compare);
        let (rows, counts): (Vec<usize>, Vec<f64>) = order
            .chunk_by(|a, b| compare(a, b).is_eq())
            .map(|equal| (equal[0], equal.len() as f64))
            .unzip();

        let pick = |values: &Vec<f64>| rows.iter().map(|&row| values[row]).collect();
        let column =
            |column: &Column| Column { name: column.name.clone(), values: pick(&column.values) };
        let group = |group: &Group| Group {
            name: group.name.clone(),
            levels: group.levels.clone(),
            codes: rows.iter().map(|&row| group.codes[row]).collect(),
        };
        let distinct = Self {
            response: column(&self.response),
            columns: self.columns.iter().map(column).collect(),
            groups: self.groups.iter().map(group).collect(),
            offset: self.offset.as_ref().map(pick),
        };
        (distinct, counts)
    }

    /// The columns, row-major.
    pub(super) fn matrix(&self) -> Vec<f64> {
        (0..self.rows())
            .flat_map(|row| self.columns.iter().map(move |column| column.values[row]))
            .collect()
    }

    pub(super) fn design(&self) -> Result<Design, Error> {
        let build = || {
            let matrix = Data::new(self.matrix(), &[self.rows(), self.columns.len()])?;
            let mut design = Design::new(matrix)?;
            for group in &self.groups {
                design = design.with_group(&group.codes, group.levels.len())?;
            }
            self.offset.iter().try_fold(design, |design, offset| design.with_offset(offset))
        };
        build().map_err(|problem| problem.at(&self.response.name))
    }
}
