//! Where the rows of a delimited file lie, and what its columns are.

use super::decimal::Notation;
use super::split::{Field, Position, Splitter, is_blank};
use crate::Result;
use crate::cell::Cell;
use crate::source::Text;

/// The rows of a delimited file.
#[derive(Clone)]
pub struct Grid {
    pub(super) text: Text,
    pub(super) delimiter: u8,
    pub(super) rows: Vec<Position>,
    /// For each column, its position in a record.
    pub(super) fields: Vec<usize>,
}

impl Grid {
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn line(&self, row: usize) -> usize {
        self.rows[row].line
    }

    /// All the fields of a row, those that are no columns too.
    pub(super) fn record<'a>(&'a self, file: &'a str, row: usize) -> Result<Vec<Field<'a>>> {
        let (text, delimiter, position) = (self.text.as_str(), self.delimiter, self.rows[row]);
        Splitter { file, text, delimiter, position }.fields_at(position)
    }

    /// The first field of each row, if that names it and so is no column.
    pub fn row_names(&self, file: &str) -> Result<Vec<String>> {
        let name = |row: usize| {
            Ok(self.record(file, row)?.first().map(|own| own.text().into()).unwrap_or_default())
        };
        (0..if self.fields.first() > Some(&0) { self.rows() } else { 0 }).map(name).collect()
    }

    /// Calls `visit` with the cells in `columns` of each of `rows`.
    pub fn scan(
        &self,
        file: &str,
        rows: std::ops::Range<usize>,
        columns: &[usize],
        mut visit: impl FnMut(&[Cell]) -> Result<()>,
    ) -> Result<()> {
        let (text, delimiter) = (self.text.as_str(), self.delimiter);
        let (mut fields, mut cells) = (Vec::new(), Vec::new());
        for &position in &self.rows[rows] {
            Splitter { file, text, delimiter, position }.record(&mut fields)?;
            pick(&fields, columns.iter().map(|&column| self.fields[column]), &mut cells);
            visit(&cells)?;
        }
        Ok(())
    }
}

/// Replaces `cells` by the `chosen` fields of a record. Those beyond its last are empty.
#[inline]
pub(super) fn pick<'a>(
    record: &[Field<'a>],
    chosen: impl Iterator<Item = usize>,
    cells: &mut Vec<Cell<'a>>,
) {
    cells.clear();
    cells.extend(chosen.map(|at| Cell::Text(record.get(at).map_or("".into(), Field::text))));
}

/// A delimited file, with what was learnt about its columns.
pub struct Layout {
    pub grid: Grid,
    pub names: Vec<String>,
    pub notations: Vec<Notation>,
    pub has_header: bool,
    pub warnings: Vec<String>,
    /// The rows that have a cell such as `Total`.
    pub(super) called_totals: Vec<usize>,
    pub(super) keeps_every_row: bool,
}

impl Layout {
    /// Drops the rows from `row` on, or empties them if every row must stay.
    pub(super) fn leave_out_from(&mut self, file: &str, row: usize) -> Result<()> {
        self.called_totals.retain(|&total| total < row);
        for notation in &mut self.notations {
            notation.doubt = notation.doubt.filter(|&doubt| doubt < row);
        }
        let grid = &mut self.grid;
        if self.keeps_every_row {
            let end = grid.text.as_str().len();
            grid.rows[row..].iter_mut().for_each(|position| position.offset = end);
            return Ok(());
        }
        grid.rows.truncate(row);
        while grid.rows() > 0 && is_blank(&grid.record(file, grid.rows() - 1)?) {
            grid.rows.pop();
        }
        Ok(())
    }
}
