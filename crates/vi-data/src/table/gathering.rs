//! From a pass over a table to its columns, each held in as little memory as it can be.

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_64;

use super::column::{Column, Held};
use super::{Store, Table};
use crate::Result;
use crate::cell::{Cell, label};

/// A column that starts with this many plain numbers is taken to have no words. If it has, it is read again.
const TRIAL_ROWS: usize = 32;
/// The texts of a column that are recognised when they come again. Later ones are held for each row.
const MOST_RECOGNISED: usize = 1 << 18;
/// Memory is asked for this many texts at a time.
const TEXTS_AT_ONCE: usize = 1 << 20;

/// A column so far.
struct Gathering<'a> {
    table: &'a Table,
    mark: u8,
    /// None once a word has come among numbers whose texts were not kept.
    held: Option<Held>,
    /// The code of a text, by its hash.
    codes: HashMap<u64, u32>,
    is_plain: bool,
}

impl<'a> Gathering<'a> {
    fn new(table: &'a Table, position: usize, keeps_texts: bool) -> Self {
        let notation = &table.notations[position];
        let is_plain = !keeps_texts && notation.doubt.is_none();
        let codes = Vec::with_capacity(if is_plain { TRIAL_ROWS } else { table.rows() });
        let held = Some(Held::Coded { cells: Vec::new(), codes });
        Self { table, mark: notation.mark, held, codes: HashMap::new(), is_plain }
    }

    /// Whether `value` says all that is ever asked of `cell`.
    #[inline]
    fn stands_for(table: &Table, mark: u8, value: f64, cell: &Cell) -> bool {
        match cell {
            _ if !value.is_finite() => value.is_nan(),
            Cell::Number(_) => true,
            Cell::Text(text) => {
                !matches!(table.store, Store::Variables(_)) && !label::is_identifier(text, mark)
            }
        }
    }

    /// Returns whether it holds one more text.
    #[inline]
    fn add(&mut self, cell: &Cell) -> bool {
        let (table, mark) = (self.table, self.mark);
        let value = || table.missing.value(cell, mark);
        let is_plain = |value: &f64| Self::stands_for(table, mark, *value, cell);
        let (cells, codes) = match &mut self.held {
            None => return false,
            Some(Held::Plain(values)) => {
                match value().filter(is_plain) {
                    Some(value) => values.push(value),
                    None => self.held = None,
                }
                return false;
            }
            Some(Held::Coded { cells, codes }) => (cells, codes),
        };
        let hash = match cell {
            Cell::Text(text) => xxh3_64(text.as_bytes()),
            Cell::Number(value) => value.to_bits(),
        };
        let known =
            self.codes.get(&hash).copied().filter(|&code| cells[code as usize].0.is_same(cell));
        codes.push(known.unwrap_or(cells.len() as u32));
        if known.is_none() {
            if self.codes.len() < MOST_RECOGNISED {
                self.codes.insert(hash, cells.len() as u32);
            }
            let value = value();
            self.is_plain &= value.as_ref().is_some_and(is_plain);
            cells.push((cell.owned(), value));
        }
        if codes.len() == TRIAL_ROWS && self.is_plain {
            let mut values = Vec::with_capacity(table.rows());
            values.extend(codes.iter().flat_map(|&code| cells[code as usize].1));
            self.held = Some(Held::Plain(values));
        } else if codes.len() == TRIAL_ROWS {
            codes.reserve_exact(table.rows() - TRIAL_ROWS);
        }
        known.is_none()
    }
}

impl Table {
    pub(crate) fn column(&self, position: usize) -> Result<Column<'_>> {
        Ok(self.columns(&[position])?.remove(0))
    }

    /// Several columns with their texts, in one pass over the file.
    pub(crate) fn columns(&self, positions: &[usize]) -> Result<Vec<Column<'_>>> {
        self.columns_of(&Vec::from_iter(positions.iter().map(|&position| (position, true))))
    }

    /// Each position comes with whether to keep how plain numbers were written.
    pub(crate) fn columns_of(&self, wanted: &[(usize, bool)]) -> Result<Vec<Column<'_>>> {
        let positions = Vec::from_iter(wanted.iter().map(|own| own.0));
        let mut all = Vec::from_iter(wanted.iter().map(|own| Gathering::new(self, own.0, own.1)));
        let (mut texts, mut allowed) = (0, TEXTS_AT_ONCE / 4);
        self.scan(&positions, |cells| {
            texts += all
                .iter_mut()
                .zip(cells)
                .map(|(own, cell)| usize::from(own.add(cell)))
                .sum::<usize>();
            if texts > allowed {
                // Their lists grow by doubling.
                let more = TEXTS_AT_ONCE.max(texts / 2);
                crate::memory::require_for_texts(&self.file, self.rows(), positions.len(), more)?;
                allowed += more;
            }
            Ok(())
        })?;
        let again = Vec::from_iter(
            positions.iter().zip(&all).filter(|own| own.1.held.is_none()).map(|own| *own.0),
        );
        let mut again =
            if again.is_empty() { Vec::new() } else { self.columns(&again)? }.into_iter();
        let column = |(position, own): (usize, Gathering)| {
            own.held.map(|held| Column::new(self, position, held)).or_else(|| again.next())
        };
        Ok(positions.into_iter().zip(all).filter_map(column).collect())
    }
}
