//! Named columns of one length, whatever file they came from.

mod builder;
mod column;
mod file;
mod gathering;
mod matrix;
pub(crate) mod npy;
#[cfg(test)]
mod tests;
mod variables;

use std::collections::HashMap;
use std::ops::Range;

pub use builder::TableBuilder;
pub(crate) use column::{Column, Labels};

use crate::cell::{Cell, Missing};
use crate::convert::{Format, Origin};
use crate::delimited::{self, Ending, Grid, Layout, Notation, Pages};
use crate::text::{nfc, quote, suggest};
use crate::{Error, ReadOptions, Result, Source, stan};

/// A table from CSV, TSV, `.xlsx`, Parquet, NumPy's `.npy`, Stan's JSON or an R dump, told apart by
/// content.
///
/// A column is interpreted only when it is asked for, so faults in the others do no harm. Row names
/// are not among the columns.
///
/// ```
/// use vi_data::{ReadOptions, Source, Table};
///
/// let file = Source::new("cats.csv", "Cats\n\nname;kg\nTom;4,5\nKit;3\n".into())?;
/// let table = Table::read(&file, &ReadOptions::default())?;
/// assert_eq!(table.names(), ["name", "kg"]);
/// assert_eq!(table.numbers("kg")?, [4.5, 3.0]);
/// assert_eq!(table.place(1), "line 5 of cats.csv");
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone)]
pub struct Table {
    file: String,
    names: Vec<String>,
    /// Each name's column, or `None` if several have it.
    positions: HashMap<String, Option<usize>>,
    notations: Vec<Notation>,
    store: Store,
    /// The rows of the store that are this table's.
    shown: Range<usize>,
    pub(crate) missing: Missing,
    has_header: bool,
    /// The rows of the file above those of the store.
    above: usize,
    /// What the text was converted from.
    format: Option<Format>,
    warnings: Vec<String>,
}

#[derive(Clone)]
enum Store {
    Delimited(Grid),
    Paged(Pages),
    Array(npy::Array),
    /// Column after column.
    Variables(Vec<Vec<Cell<'static>>>),
    /// Each row's columns and values. The other cells are 0, and those listed twice are added.
    Sparse(Vec<Vec<(usize, f64)>>),
}

impl Table {
    /// Finds the rows and columns of `source`. There is at least one of each.
    pub fn read(source: &Source, options: &ReadOptions) -> Result<Self> {
        options.validate()?;
        let source = &source.converted(options)?;
        let options = &source.origin.options(options);
        let (file, missing) = (source.name(), Missing::new(&options.missing));
        if source.is_npy() {
            return Ok(Self::of_array(file, npy::Array::read(source)?, 0, missing));
        }
        let text = source.text(options)?;
        if source.origin.format.is_none() && stan::is_recognised(text.as_str()) {
            let (found, mut warnings) =
                (stan::variables(file, text.as_str())?, Vec::from_iter(text.warning));
            let (names, columns) = variables::columns(file, found, &mut warnings)?;
            let notation = Notation { date_order: options.date_order, ..Notation::certain(b'.') };
            return Ok(Self {
                warnings,
                notations: vec![notation; names.len()],
                ..Self::new(file, names, Store::Variables(columns), missing)
            });
        }
        crate::memory::require_for_lines(file, text.as_str())?;
        let (layout, _) = delimited::read(file, &text, options, &missing, Ending::File)?;
        Ok(Self::of_layout(file, layout, missing).with_origin(&source.origin))
    }

    pub(crate) fn of_sparse(file: &str, names: Vec<String>, rows: Vec<Vec<(usize, f64)>>) -> Self {
        Self::new(file, names, Store::Sparse(rows), Missing::default())
    }

    pub(crate) fn of_array(file: &str, array: npy::Array, above: usize, missing: Missing) -> Self {
        let names = (1..=array.format.columns).map(|column| format!("V{column}")).collect();
        Self { has_header: false, above, ..Self::new(file, names, Store::Array(array), missing) }
    }

    pub(crate) fn of_layout(file: &str, layout: Layout, missing: Missing) -> Self {
        let Layout { grid, names, notations, has_header, warnings, .. } = layout;
        Self {
            notations,
            has_header,
            warnings,
            ..Self::new(file, names, Store::Delimited(grid), missing)
        }
    }

    fn with_pages(self, pages: Pages) -> Self {
        Self { shown: 0..pages.rows(), store: Store::Paged(pages), ..self }
    }

    pub(crate) fn with_origin(mut self, origin: &Origin) -> Self {
        self.warn_first(&origin.warnings);
        Self { format: origin.format, ..self }
    }

    /// A later piece of the file that this one starts.
    pub(crate) fn with_rows(&self, layout: Layout) -> Self {
        Self { format: self.format, ..Self::of_layout(&self.file, layout, self.missing.clone()) }
    }

    /// Puts `warnings` before the table's own.
    pub(crate) fn warn_first(&mut self, warnings: &[String]) {
        let own = std::mem::replace(&mut self.warnings, warnings.to_vec());
        crate::cache::add_new(&mut self.warnings, &own);
    }

    /// With these of a whole file's rows, if there are any.
    pub(crate) fn only(mut self, rows: Range<usize>) -> Option<Self> {
        for notation in &mut self.notations {
            notation.doubt =
                notation.doubt.filter(|row| rows.contains(row)).map(|row| row - rows.start);
        }
        (!rows.is_empty()).then_some(Self { shown: rows, ..self })
    }

    fn new(file: &str, names: Vec<String>, store: Store, missing: Missing) -> Self {
        let mut positions = HashMap::new();
        for (at, name) in names.iter().enumerate() {
            positions.entry(name.clone()).and_modify(|first| *first = None).or_insert(Some(at));
        }
        let rows = match &store {
            Store::Delimited(grid) => grid.rows(),
            Store::Paged(pages) => pages.rows(),
            Store::Array(array) => array.format.rows,
            Store::Sparse(rows) => rows.len(),
            Store::Variables(columns) => columns.first().map_or(0, Vec::len),
        };
        Self {
            file: file.to_owned(),
            notations: vec![Notation::certain(b'.'); names.len()],
            names,
            positions,
            store,
            shown: 0..rows,
            missing,
            has_header: true,
            above: 0,
            format: None,
            warnings: vec![],
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.shown.len()
    }

    /// The names of the columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Whether the file names its columns. If not, they are `V1`, `V2` and so on.
    pub fn has_header(&self) -> bool {
        self.has_header
    }

    /// What was inferred that a reader of the results should know. None for a clean file.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Where a row, counting from 0, is in its file: `line 12 of data.csv` or `row 11 of data.npy`.
    pub fn place(&self, row: usize) -> String {
        match self.line(row) {
            Some(line) if self.format == Some(Format::Parquet) => {
                format!("row {} of {}", line - 1, self.file)
            }
            Some(line) => format!("line {line} of {}", self.file),
            None => format!(
                "row {} of {}",
                row.saturating_add(self.above + self.shown.start + 1),
                self.file
            ),
        }
    }

    /// A column as numbers, with NaN where one is missing. Truth values give 0 and 1, dates the days
    /// since 1970, and money its amount. Any other word, and an infinity, is an error.
    pub fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        self.columns_of(&[(self.position(name)?, false)])?.remove(0).into_numbers()
    }

    /// A column as the levels of a factor, with `None` where one is missing. Each number and truth
    /// value has one spelling: `1.0` gives `1`, and `true` gives `TRUE`.
    pub fn labels(&self, name: &str) -> Result<Vec<Option<String>>> {
        Ok(self.column(self.position(name)?)?.labels())
    }

    /// Whether the first column has words, such as name the rows. Not part of the stable API.
    #[doc(hidden)]
    pub fn starts_with_names(&self) -> Result<bool> {
        Ok(self.names.len() > 1 && self.column(0)?.has_names())
    }

    /// The cells of the first column if `in_first_column`, or else the row names, if there are any. Not part of the
    /// stable API.
    #[doc(hidden)]
    pub fn row_names(&self, in_first_column: bool) -> Result<Vec<String>> {
        match &self.store {
            _ if in_first_column => Ok(self.column(0)?.texts().map(String::from).collect()),
            Store::Delimited(grid) => grid.row_names(&self.file),
            Store::Paged(pages) => pages.row_names(),
            _ => Ok(Vec::new()),
        }
    }

    pub(crate) fn file(&self) -> &str {
        &self.file
    }

    fn line(&self, row: usize) -> Option<usize> {
        match (&self.store, self.shown.clone().nth(row)?) {
            (Store::Delimited(grid), row) => Some(grid.line(row)),
            (Store::Paged(pages), row) => Some(pages.line(row)),
            _ => None,
        }
    }

    /// `cause` continues a sentence that starts with the column's name.
    pub(crate) fn fault(&self, row: usize, column: &str, cause: impl Into<String>) -> Error {
        Error::Value { place: self.place(row), column: column.to_owned(), cause: cause.into() }
    }

    /// An error unless some column has this name.
    pub(crate) fn require(&self, name: &str) -> Result<Option<usize>> {
        self.positions.get(nfc(name).as_ref()).copied().ok_or_else(|| {
            let mut hint = suggest(name, &self.names);
            if !hint.ends_with('?') && matches!(self.store, Store::Delimited(_) | Store::Paged(_)) {
                hint += match (self.format, self.names.len()) {
                    (Some(Format::Parquet), _) => "",
                    (Some(Format::Workbook), _) => ", or give the `--sheet` or `--header N`",
                    (_, 1) if self.has_header => ", or give the `--delimiter` or `--header N`",
                    _ => ", or give the line of the names with `--header N`",
                };
            }
            Error::Unknown { file: self.file.clone(), kind: "column", name: name.to_owned(), hint }
        })
    }

    /// The one column that has this name.
    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        self.require(name)?.ok_or_else(|| {
            let cause =
                format!("has several columns named {}; give each its own name", quote(name));
            Error::file(&self.file, cause)
        })
    }

    /// Calls `visit` with each row's cells in `columns`.
    fn scan<'a>(
        &'a self,
        columns: &[usize],
        mut visit: impl FnMut(&[Cell]) -> Result<()>,
    ) -> Result<()> {
        let mut cells = Vec::new();
        let mut each_row = |cell: &dyn Fn(usize, usize) -> Cell<'a>| {
            self.shown.clone().try_for_each(|row| {
                cells.clear();
                cells.extend(columns.iter().map(|&column| cell(row, column)));
                visit(&cells)
            })
        };
        match &self.store {
            Store::Array(array) => each_row(&|row, column| Cell::Number(array.get(row, column))),
            Store::Variables(all) => each_row(&|row, column| all[column][row].borrowed()),
            Store::Sparse(rows) => {
                let mut filled = vec![0.0; self.names.len()];
                rows[self.shown.clone()].iter().try_for_each(|entries| {
                    entries.iter().for_each(|&(column, value)| filled[column] += value);
                    cells.clear();
                    cells.extend(columns.iter().map(|&column| Cell::Number(filled[column])));
                    entries.iter().for_each(|&(column, _)| filled[column] = 0.0);
                    visit(&cells)
                })
            }
            Store::Paged(pages) => pages.scan(self.shown.clone(), columns, visit),
            Store::Delimited(grid) => grid.scan(&self.file, self.shown.clone(), columns, visit),
        }
    }
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Table({}, {} rows, {:?})", self.file, self.rows(), self.names)
    }
}
