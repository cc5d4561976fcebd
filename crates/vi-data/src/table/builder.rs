//! A table from columns in memory.

use super::{Store, Table};
use crate::cell::{Cell, Missing};
use crate::text::{counted, nfc, printable, quote, trim};
use crate::{Error, Result};

/// Gathers the columns of a [`Table`].
///
/// ```
/// let cats = vi_data::Table::builder("cats").numbers("kg", [4.5, 3.0]).text("sex", ["M", "F"]);
/// assert_eq!(cats.build()?.place(1), "row 2 of cats");
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct TableBuilder {
    name: String,
    names: Vec<String>,
    columns: Vec<Vec<Cell<'static>>>,
}

impl Table {
    /// Starts a table of columns in memory, which messages call `name`.
    pub fn builder(name: &str) -> TableBuilder {
        TableBuilder { name: printable(name), names: Vec::new(), columns: Vec::new() }
    }

    /// What messages call the table: its file, or the name that it was built with.
    pub fn name(&self) -> &str {
        &self.file
    }
}

impl TableBuilder {
    /// Adds a column of numbers, with NaN where one is missing.
    pub fn numbers(self, name: &str, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.column(name, values.into_iter().map(|value| Cell::Number(value.into())).collect())
    }

    /// Adds a column of text, which a formula takes as a factor. Empty text and `NA` are missing.
    pub fn text(self, name: &str, values: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let cell = |text: &str| Cell::Text(trim(text).to_owned().into());
        self.column(name, values.into_iter().map(|text| cell(text.as_ref())).collect())
    }

    fn column(mut self, name: &str, cells: Vec<Cell<'static>>) -> Self {
        self.names.push(nfc(name).into_owned());
        self.columns.push(cells);
        self
    }

    /// The table, if its columns have one length and that is not 0.
    pub fn build(self) -> Result<Table> {
        let Self { name, names, columns } = self;
        let rows = columns.first().map_or(0, Vec::len);
        if let Some(odd) = columns.iter().position(|cells| cells.len() != rows) {
            let (first, other, length) = (quote(&names[0]), quote(&names[odd]), columns[odd].len());
            let rows = counted(rows, "value");
            let cause = format!("has {rows} in {first} but {length} in {other}; give each as many");
            return Err(Error::file(&name, cause));
        }
        if rows == 0 {
            return Err(Error::file(&name, "has no values; give at least one column and one row"));
        }
        Ok(Table::new(&name, names, Store::Variables(columns), Missing::new(&[])))
    }
}

impl std::fmt::Debug for TableBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "TableBuilder({}, {:?})", self.name, self.names)
    }
}
