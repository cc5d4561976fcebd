//! One column, and whether it holds numbers or categories.

use std::collections::{HashMap, HashSet};

use super::{Store, Table};
use crate::cell::{Cell, label, number, truth};
use crate::text::{nfc, quote};
use crate::{Error, Result};

/// A column with open-ended classes such as `3+` has at most this many plain numbers.
const CLASSES: usize = 12;

/// The cells of one column of a table.
pub struct Column<'a> {
    table: &'a Table,
    position: usize,
    cells: Vec<Cell<'a>>,
}

impl<'a> Column<'a> {
    pub(super) fn new(table: &'a Table, position: usize) -> Self {
        Self { table, position, cells: Vec::with_capacity(table.rows()) }
    }

    pub(super) fn push(&mut self, cell: Cell<'a>) {
        self.cells.push(cell);
    }

    fn mark(&self) -> u8 {
        self.table.notations[self.position].mark
    }

    /// NaN for a missing value, and `None` for a word.
    fn values(&self) -> impl Iterator<Item = Option<f64>> {
        self.cells.iter().map(|cell| self.table.missing.value(cell, self.mark()))
    }

    pub fn missing(&self) -> Vec<bool> {
        self.values().map(|value| value.is_some_and(f64::is_nan)).collect()
    }

    /// Whether the column is meant as categories. Numbers with a stray word among them are not.
    pub fn is_factor(&self) -> bool {
        let (mut numbers, mut words) = (Vec::new(), Vec::new());
        for (cell, value) in self.cells.iter().zip(self.values()) {
            match (cell, value) {
                (_, Some(value)) if value.is_nan() => {}
                // These formats tell strings from numbers themselves.
                (Cell::Text(_), _) if matches!(self.table.store, Store::Variables(_)) => {
                    words.push("");
                }
                (Cell::Text(word), None) => words.push(word),
                (_, value) => numbers.extend(value),
            }
        }
        if words.is_empty() {
            return false;
        }
        let distinct_words: HashSet<&str> = words.iter().copied().collect();
        let distinct_numbers: HashSet<u64> = numbers.iter().map(|value| value.to_bits()).collect();
        let decorated = distinct_words.iter().filter(|word| number::is_decorated(word)).count();
        if 2 * decorated > distinct_words.len() {
            return false;
        }
        let has_classes = words.len() > 1
            && distinct_numbers.len() <= CLASSES
            && numbers.iter().all(|&value| number::is_count(value))
            && distinct_words.iter().all(|word| is_class_beyond(word, &numbers));
        has_classes
            || (words.len() > numbers.len() && distinct_words.len() > distinct_numbers.len())
    }

    /// `advice` ends the complaint about a word.
    pub fn numbers(&self, advice: &str) -> Result<Vec<f64>> {
        if let Some(row) = self.table.notations[self.position].doubt {
            let cause = "where the mark may be decimal or separate thousands; name the decimal \
                         mark with `--decimal .` or `--decimal ,`";
            return Err(self.fault(row, cause));
        }
        let has_numbers = self.values().flatten().any(|value| !value.is_nan());
        let number = |(row, (cell, value)): (usize, (&Cell, Option<f64>))| match value {
            Some(value) if value.is_infinite() => {
                Err(self.fault(row, "which is not finite; correct it, or write NA to leave it out"))
            }
            Some(value) => Ok(value),
            None => match truth(&cell.text()) {
                Some(truth) if !has_numbers => Ok(f64::from(truth)),
                _ => Err(self.not_a_number(row, advice)),
            },
        };
        self.cells.iter().zip(self.values()).enumerate().map(number).collect()
    }

    /// As [`labels`](Self::labels), but each depends on its own cell alone.
    pub fn spellings(&self) -> Vec<Option<String>> {
        let is_doubtful = self.table.notations[self.position].doubt.is_some();
        let label = |(cell, missing): (&Cell, bool)| match cell {
            _ if missing => None,
            Cell::Text(text) if is_doubtful && text.contains(',') => Some(nfc(text).into_owned()),
            Cell::Text(text) => Some(label::canonical(text, self.mark())),
            Cell::Number(value) => Some(number::show(*value)),
        };
        self.cells.iter().zip(self.missing()).map(label).collect()
    }

    pub fn labels(&self) -> Vec<Option<String>> {
        let mut labels = self.spellings();
        label::respell_truths(labels.iter_mut().flatten().map(|label| (label, 1)).collect());
        labels
    }

    /// Two cells such as `1.1` and `1.10` that have one label, though they may be meant as two.
    pub fn merged_spellings(&self) -> Option<[String; 2]> {
        let mut spellings = HashMap::new();
        self.cells.iter().zip(self.values()).find_map(|(cell, value)| {
            let (Cell::Text(text), Some(value)) = (cell, value) else { return None };
            let first = *spellings.entry(value.to_bits()).or_insert(text);
            let label = |text| label::canonical(text, self.mark());
            let is_merged = !value.is_nan() && first != text && label(first) == label(text);
            is_merged.then(|| [first.to_string(), text.to_string()])
        })
    }

    fn fault(&self, row: usize, cause: &str) -> Error {
        let cause = format!("is {}, {cause}", quote(&self.cells[row].text()));
        self.table.fault(row, &self.table.names[self.position], cause)
    }

    fn not_a_number(&self, row: usize, advice: &str) -> Error {
        let word = self.cells[row].text();
        let is_near_top = row < 3 && self.table.line(row).is_some() && !self.is_factor();
        let remedy = if number::is_number(&word) {
            let mark = char::from(self.mark());
            format!("with the decimal mark `{mark}`; correct it, or give `--decimal`")
        } else if number::is_decorated(&word) {
            "as it stands; write it with plain digits and a leading minus, and no currency or \
             percent sign"
                .to_owned()
        } else if is_near_top {
            "like the values below; correct it, delete the line if it gives units, give `--header \
             N` if it has the names, or `--missing WORD` if it marks a missing value"
                .to_owned()
        } else {
            "as this column needs; correct it, or give `--missing WORD` if it marks a missing value"
                .to_owned()
        };
        self.fault(row, &format!("which is not a number {remedy}{advice}"))
    }
}

/// Whether `word` is a class such as `3+`, `>5` or `4-6` that holds none of `numbers`.
fn is_class_beyond(word: &str, numbers: &[f64]) -> bool {
    let whole = |text: &str| text.trim().parse::<u32>().ok().map(f64::from);
    let after = |signs: &[&str]| signs.iter().find_map(|sign| whole(word.strip_prefix(sign)?));
    let before = |signs: &[&str]| signs.iter().find_map(|sign| whole(word.strip_suffix(sign)?));
    let from = before(&["+", "or more"]).or(after(&[">=", "≥"])).or(after(&[">"]).map(|n| n + 1.0));
    let to = after(&["<=", "≤"]).or(after(&["<"]).map(|n| n - 1.0));
    let between = word.split_once(['-', '–']).and_then(|(low, high)| whole(low).zip(whole(high)));
    let range = between.or(from.map(|low| (low, f64::INFINITY))).or(to.map(|high| (0.0, high)));
    range.is_some_and(|(low, high)| !numbers.iter().any(|value| (low..=high).contains(value)))
}
