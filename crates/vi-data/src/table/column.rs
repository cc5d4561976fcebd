//! One column, and whether it holds numbers or categories.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::{Store, Table};
use crate::cell::currency::split_currency;
use crate::cell::date::{self, Date};
use crate::cell::{Cell, label, number, truth, unit};
use crate::text::{nfc, quote};
use crate::{Error, Result};

/// Counts beside classes such as `3+`, and amounts such as `5 mg`, are categories up to this many.
const CLASSES: usize = 12;

/// The cells of one column of a table.
pub struct Column<'a> {
    table: &'a Table,
    position: usize,
    cells: Vec<Cell<'a>>,
}

impl Column<'_> {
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
                (Cell::Text(_), Some(_)) if matches!(self.table.store, Store::Variables(_)) => {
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
        let is_value = |word: &&&str| number::is_decorated(word) || date::parse(word).is_some();
        let are_most = |count: usize| 2 * count > distinct_words.len();
        let are_few = distinct_words.len() <= CLASSES.min(words.len() / 2).max(2);
        if are_most(distinct_words.iter().filter(is_value).count())
            || (!are_few && are_most(unit::amounts(distinct_words.iter().copied())))
        {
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
        let notation = &self.table.notations[self.position];
        let currency = self.words().find_map(|word| Some(split_currency(word)?.1));
        let has_numbers =
            currency.is_some() || self.values().flatten().any(|value| !value.is_nan());
        let has_dates = self.has_dates();
        let of_word = |word: &str| match split_currency(word) {
            Some((_, own)) if Some(own) == currency => notation.amount(word),
            _ if has_numbers => None,
            _ if has_dates => date::parse(word)?.days(notation.date_order),
            _ => truth(word).map(f64::from),
        };
        let number = |(row, (cell, value)): (usize, (&Cell, Option<f64>))| match value {
            Some(value) if value.is_infinite() => {
                Err(self.fault(row, "which is not finite; correct it, or write NA to leave it out"))
            }
            Some(value) => Ok(value),
            None => of_word(&cell.text()).ok_or_else(|| {
                let cause = self.unreadable_date(row, has_numbers);
                let cause = cause.unwrap_or_else(|| self.not_a_number(row, currency));
                self.fault(row, &(cause + advice))
            }),
        };
        self.cells.iter().zip(self.values()).enumerate().map(number).collect()
    }

    /// The cells that are neither numbers nor missing.
    fn words(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().zip(self.values()).filter_map(|cell| match cell {
            (Cell::Text(word), None) => Some(word.as_ref()),
            _ => None,
        })
    }

    /// Whether the cells could name things: categories, dates or times, but no plain numbers.
    pub fn has_names(&self) -> bool {
        let is_name = |word: &&str| !number::is_decorated(word);
        self.is_factor() || 2 * self.words().filter(is_name).count() > self.cells.len()
    }

    pub fn has_dates(&self) -> bool {
        self.words().any(|word| date::parse(word).is_some())
    }

    /// Each cell as it is written, even if that would mark a missing value.
    pub fn texts(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.cells.iter().map(Cell::text)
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

    /// An error at the first date, which ends with `advice`.
    pub fn refuse_dates(&self, advice: &str) -> Result<()> {
        let first = self.texts().position(|text| date::parse(&text).is_some());
        let cause = format!("a date, where a count or a measurement is needed; correct it{advice}");
        first.map_or(Ok(()), |row| Err(self.fault(row, &cause)))
    }

    /// Why the cell of a column of dates, or a date among numbers, has no value.
    fn unreadable_date(&self, row: usize, has_numbers: bool) -> Option<String> {
        const ISO: &str = "write dates as 2020-01-31";
        let order = self.table.notations[self.position].date_order;
        Some(match date::parse(&self.cells[row].text()) {
            None if has_numbers || !self.has_dates() => return None,
            None => format!(
                "which is not a date like the others; {ISO}, or give `--missing WORD` if it marks \
                 a missing value"
            ),
            Some(_) if has_numbers => "a date in a column that has numbers; write all alike".into(),
            Some(Date::ShortYear) => format!("a date whose year has only two digits; {ISO}"),
            Some(_) if order.is_some() => {
                format!("a date with its day and month in another order than the column's; {ISO}")
            }
            Some(_) => format!(
                "a date that may have the day or the month first; give `--date-order dmy` or \
                 `--date-order mdy`, or {ISO}"
            ),
        })
    }

    /// `currency` is that of the column's first amount.
    fn not_a_number(&self, row: usize, currency: Option<&str>) -> String {
        let word = self.cells[row].text();
        let is_near_top = row < 3 && self.table.line(row).is_some() && !self.is_factor();
        let money = split_currency(&word).filter(|(amount, _)| number::is_number(amount));
        let is_amount = !self.is_factor() && {
            let distinct: HashSet<&str> = self.words().collect();
            let others = distinct.iter().copied().filter(|&other| other != word);
            unit::amounts(others) < unit::amounts(distinct.iter().copied())
        };
        let other = currency.filter(|first| money.as_ref().is_some_and(|(_, own)| own != first));
        let remedy = if let Some(first) = other {
            format!("in {}, as those above it are; convert all to one currency", quote(first))
        } else if money.is_some() || number::is_number(&word) {
            let mark = char::from(self.mark());
            format!("with the decimal mark `{mark}`; correct it, or give `--decimal`")
        } else if number::is_decorated(&word) {
            "as it stands; write it with plain digits and a leading minus, and no percent sign"
                .to_owned()
        } else if is_amount || unit::amounts([word.as_ref()].into_iter()) > 0 {
            "but an amount with a unit, or a time; write the column as plain numbers in one unit"
                .to_owned()
        } else if is_near_top {
            "like the values below; correct it, delete the line if it gives units, give `--header \
             N` if it has the names, or `--missing WORD` if it marks a missing value"
                .to_owned()
        } else {
            "as this column needs; correct it, or give `--missing WORD` if it marks a missing value"
                .to_owned()
        };
        format!("which is not a number {remedy}")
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

impl Table {
    pub(crate) fn column(&self, position: usize) -> Result<Column<'_>> {
        Ok(self.columns(&[position])?.remove(0))
    }

    /// Several columns, in one pass over the file.
    pub(crate) fn columns(&self, positions: &[usize]) -> Result<Vec<Column<'_>>> {
        let empty =
            |&position| Column { table: self, position, cells: Vec::with_capacity(self.rows()) };
        let mut columns: Vec<Column> = positions.iter().map(empty).collect();
        self.scan(positions, |cells| {
            for (column, cell) in columns.iter_mut().zip(cells.drain(..)) {
                column.cells.push(cell);
            }
            Ok(())
        })?;
        Ok(columns)
    }
}
