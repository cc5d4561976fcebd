//! Counts that are listed as a row, a column and a count, in any order.

pub mod coordinates;
mod entries;
pub mod long;
pub mod roles;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::CorpusOptions;
use super::bags::{Bags, is_term_count};
use crate::Result;
use entries::Entries;

/// Unordered entries are gone through once for each run of rows, and at most this many times.
const MOST_RUNS: usize = 32;

pub struct Sparse {
    entries: Entries,
    rows: usize,
    /// The row of each number that entries have for one, unless it is that number.
    row_of: Option<Vec<usize>>,
    terms: Terms,
    warnings: Vec<String>,
}

/// What the columns of the entries are.
struct Terms {
    vocabulary: Vec<String>,
    /// `None` for a column that the given vocabulary lacks.
    positions: Vec<Option<usize>>,
}

impl Sparse {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// How many rows to take at once, for pieces of about this many entries.
    pub fn rows_at_once(&self, entries: usize) -> usize {
        self.rows.div_ceil((self.entries.count() / entries).clamp(1, MOST_RUNS))
    }

    pub(super) fn bags(&mut self, rows: Range<usize>) -> Result<Bags> {
        let (mut documents, mut unknown) = (vec![Vec::new(); rows.len()], 0.0);
        let row_of = |row: usize| self.row_of.as_ref().map_or(row, |rows| rows[row]);
        self.entries.visit(&rows, row_of, |row, column, count| {
            match self.terms.positions[column] {
                Some(term) if count != 0.0 => documents[row - rows.start].push((term, count)),
                _ if count.is_nan() => {}
                _ => unknown += count,
            }
        })?;
        let (vocabulary, warnings) = (self.terms.vocabulary.clone(), self.warnings.clone());
        Ok(Bags { vocabulary, documents, unknown, warnings })
    }

    pub(super) fn into_bags(mut self) -> Result<Bags> {
        self.bags(0..self.rows)
    }
}

/// Why `count` cannot be used, if it cannot. It continues a sentence about the count.
fn complaint(count: f64, options: &CorpusOptions) -> Option<String> {
    match count {
        _ if count.is_nan() && options.is_for_table => None,
        _ if count.is_nan() => Some("is missing; delete the line if the term is absent".into()),
        _ if is_term_count(count) => None,
        _ => Some(format!(
            "is {}; give counts: whole numbers from 0, below 2^32",
            crate::cell::number::show(count)
        )),
    }
}
