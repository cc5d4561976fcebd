//! CSV and its relatives. Only where each row starts is stored; cells are cut out when asked for.

mod continuation;
mod decimal;
mod delimiter;
#[cfg(test)]
mod dialect_tests;
mod header;
mod layout;
mod marks;
mod quotes;
#[cfg(test)]
mod row_tests;
mod sample;
mod split;
mod survey;
#[cfg(test)]
mod tests;
mod totals;

pub use continuation::Continuation;
pub use decimal::Notation;
pub use layout::{Layout, read};
pub use marks::Marks;
use split::{Field, Position, Splitter};
pub use survey::Ending;
pub use totals::Footer;

use crate::Result;
use crate::cell::Cell;
use crate::source::Text;

/// The rows of a delimited file.
#[derive(Clone)]
pub struct Grid {
    text: Text,
    delimiter: u8,
    rows: Vec<Position>,
    /// For each column, its position in a record.
    fields: Vec<usize>,
}

impl Grid {
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn keep(&mut self, rows: std::ops::Range<usize>) {
        self.rows = self.rows[rows].to_vec();
    }

    pub fn line(&self, row: usize) -> Option<usize> {
        self.rows.get(row).map(|position| position.line)
    }

    /// All the fields of a row, those that are no columns too.
    fn record<'a>(&'a self, file: &'a str, row: usize) -> Result<Vec<Field<'a>>> {
        let (text, delimiter, position) = (self.text.as_str(), self.delimiter, self.rows[row]);
        Splitter { file, text, delimiter, position }.fields_at(position)
    }

    /// Calls `visit` with each row's cells in `columns`.
    pub fn scan<'a>(
        &'a self,
        file: &'a str,
        columns: &[usize],
        mut visit: impl FnMut(&mut Vec<Cell<'a>>) -> Result<()>,
    ) -> Result<()> {
        let (text, delimiter) = (self.text.as_str(), self.delimiter);
        let (mut fields, mut cells) = (Vec::new(), Vec::new());
        for &position in &self.rows {
            Splitter { file, text, delimiter, position }.record(&mut fields)?;
            cells.clear();
            cells.extend(columns.iter().map(|&column| {
                Cell::Text(fields.get(self.fields[column]).map_or("".into(), |field| field.text()))
            }));
            visit(&mut cells)?;
        }
        Ok(())
    }
}
