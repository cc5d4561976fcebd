//! Rows of numbers, with named columns.

use std::collections::HashSet;
use std::sync::Arc;

use crate::InputError;
use crate::error::{COUNT, is_count, require};

/// A row-major table of numbers. Its columns are named `1`, `2` and so on until they are given names.
/// Clones share their numbers.
///
/// ```
/// use vi_runtime::Matrix;
///
/// let points = Matrix::from_rows([[1.0, 2.0], [3.0, 4.0]])?.with_names(["x", "y"])?;
/// assert_eq!(points.row(1), [3.0, 4.0]);
/// # Ok::<(), vi_runtime::InputError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    values: Arc<Vec<f64>>,
    names: Vec<String>,
}

impl Matrix {
    /// From `values`, row after row.
    pub fn new(values: Vec<f64>, columns: usize) -> Result<Self, InputError> {
        if values.is_empty() {
            return Err(InputError::empty("data", "rows"));
        }
        Self::filled(values, columns)
    }

    /// From the columns' `names`, and `values` row after row. Only this way can it have no rows,
    /// as one rank's [`Share`](crate::Share) may.
    pub fn named(
        names: impl IntoIterator<Item = impl ToString>,
        values: Vec<f64>,
    ) -> Result<Self, InputError> {
        let names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
        if names.is_empty() {
            return Err(InputError::empty("data", "columns"));
        }
        Self::filled(values, names.len())?.with_names(names)
    }

    fn filled(values: Vec<f64>, columns: usize) -> Result<Self, InputError> {
        if !values.len().is_multiple_of(columns) {
            let cause = format!("has {} values, which do not fill rows of {columns}", values.len());
            return Err(InputError::argument("data", cause + "; check the number of columns"));
        }
        let names = (1..=columns).map(|column| column.to_string()).collect();
        Ok(Self { values: Arc::new(values), names })
    }

    /// From rows of one length.
    pub fn from_rows(
        rows: impl IntoIterator<Item = impl AsRef<[f64]>>,
    ) -> Result<Self, InputError> {
        let (mut values, mut columns) = (Vec::new(), None);
        for (index, row) in rows.into_iter().enumerate() {
            let (row, first) = (row.as_ref(), *columns.get_or_insert(row.as_ref().len()));
            if row.len() != first {
                let cause = format!(
                    "has {} values in row {index} but {first} in row 0; make the rows equally long",
                    row.len()
                );
                return Err(InputError::argument("data", cause));
            }
            values.extend_from_slice(row);
        }
        Self::new(values, columns.unwrap_or(0))
    }

    /// A single column.
    pub fn column(
        name: &str,
        values: impl IntoIterator<Item = impl Into<f64>>,
    ) -> Result<Self, InputError> {
        Self::new(values.into_iter().map(Into::into).collect(), 1)?.with_names([name])
    }

    /// Names the columns.
    pub fn with_names(
        mut self,
        names: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self, InputError> {
        let names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
        let (found, columns) = (names.len(), self.columns());
        let cause = format_args!("are {found}; give one for each of {columns} columns");
        require(found == columns, "names", cause)?;
        let mut seen = HashSet::new();
        if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
            return Err(InputError::argument(name, "is used twice; give each column its own name"));
        }
        self.names = names;
        Ok(self)
    }

    /// The rows at these positions, in this order.
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Result<Self, InputError> {
        let mut values = Vec::new();
        for row in rows {
            if row >= self.rows() {
                let cause = format!("include {row}; give positions below {}", self.rows());
                return Err(InputError::argument("rows", cause));
            }
            values.extend_from_slice(self.row(row));
        }
        Self::new(values, self.columns())?.with_names(&self.names)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.values.len() / self.columns()
    }

    /// The number of columns, at least 1.
    pub fn columns(&self) -> usize {
        self.names.len()
    }

    /// The columns' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Row after row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The same, for holding on to without a copy. Not part of the stable API.
    #[doc(hidden)]
    pub fn shared_values(&self) -> Arc<Vec<f64>> {
        Arc::clone(&self.values)
    }

    /// One row. Like indexing, it panics beyond the last.
    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns()..][..self.columns()]
    }

    /// An error that names the first NaN or infinite value.
    pub fn require_finite(&self) -> Result<(), InputError> {
        match self.first(|value| !value.is_finite()) {
            Some((name, index, value)) => Err(InputError::NotFinite { name, index, value }),
            None => Ok(()),
        }
    }

    /// An error that names the first value that is neither a count nor NaN.
    pub fn require_counts_or_missing(&self) -> Result<(), InputError> {
        match self.first(|value| !value.is_nan() && !is_count(value)) {
            Some((name, index, value)) => Err(InputError::not_allowed(name, index, value, COUNT)),
            None => Ok(()),
        }
    }

    /// An error unless there are rows, whose columns are `fitted`, in that order. Unnamed columns
    /// only need to be as many.
    pub fn require_columns(&self, fitted: &[String]) -> Result<(), InputError> {
        if self.values.is_empty() {
            return Err(InputError::empty("data", "rows"));
        }
        let unnamed =
            |names: &[String]| names.iter().zip(1..).all(|(name, n)| *name == n.to_string());
        let (found, wanted) = (self.columns(), fitted.len());
        let cause = match self.names.iter().zip(fitted).find(|(found, wanted)| found != wanted) {
            _ if found != wanted => format!("has {found} columns but the fit has {wanted}"),
            Some((found, wanted)) if !unnamed(&self.names) && !unnamed(fitted) => {
                format!("has the column `{found}` where the fit has `{wanted}`")
            }
            _ => return Ok(()),
        };
        Err(InputError::argument("data", cause + "; give the fit's columns, in its order"))
    }

    /// The column, row and value of the first cell that is `bad`.
    fn first(&self, bad: impl Fn(f64) -> bool) -> Option<(String, usize, f64)> {
        let at = self.values.iter().position(|&value| bad(value))?;
        let name = format!("column {}", self.names[at % self.columns()]);
        Some((name, at / self.columns(), self.values[at]))
    }
}
