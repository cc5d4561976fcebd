//! Counts that are listed as a row, a column and a count, in any order.

pub mod coordinates;
mod entries;
pub mod long;
pub mod roles;
#[cfg(test)]
mod tests;

use std::ops::Range;

use vi_runtime::Team;

use super::CorpusOptions;
use super::bags::{Bags, is_term_count, not_a_count};
use crate::Result;
use entries::Entries;

/// Unordered entries are gone through once for each run of rows, and at most this many times.
const MOST_RUNS: usize = 32;

pub struct Sparse {
    entries: Entries,
    /// The rows that are still to be given, and how many of them at once.
    pub left: Range<usize>,
    at_once: usize,
    /// The row of each number that entries have for one, unless it is that number.
    row_of: Option<Vec<usize>>,
    /// Of all the rows, if they have any.
    row_names: Vec<String>,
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
    fn new(entries: Entries, rows: usize, terms: Terms, warnings: Vec<String>) -> Self {
        Self {
            entries,
            left: 0..rows,
            at_once: rows,
            row_of: None,
            row_names: Vec::new(),
            terms,
            warnings,
        }
    }

    /// Leaves the other ranks' rows to them, and gives its own about this many `entries` at a time.
    pub fn keep_own_share(&mut self, team: &Team, entries: usize) {
        let runs = (self.entries.count() / entries).clamp(1, MOST_RUNS);
        (self.left, self.at_once) = (team.part_of(self.left.end), self.left.end.div_ceil(runs));
    }

    /// All the rows, unless they have been shared out.
    pub fn next_bags(&mut self) -> Result<Bags> {
        let rows = self.left.start..self.left.end.min(self.left.start + self.at_once);
        self.left.start = rows.end;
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
        let row_names = self.row_names.get(rows).unwrap_or_default().to_vec();
        Ok(Bags { vocabulary, documents, row_names, unknown, warnings })
    }
}

/// Why `count` cannot be used, if it cannot. It continues a sentence about the count.
fn complaint(count: f64, options: &CorpusOptions) -> Option<String> {
    match count {
        _ if count.is_nan() && options.is_for_table => None,
        _ if count.is_nan() => Some("is missing; delete the line if the term is absent".into()),
        _ if is_term_count(if options.allows_fractions { count.floor() } else { count }) => None,
        _ => Some(not_a_count(count)),
    }
}
