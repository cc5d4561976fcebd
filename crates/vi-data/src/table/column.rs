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
    held: Held,
}

/// A cell and its value: NaN if it is missing, and `None` if it is a word.
type Entry = (Cell<'static>, Option<f64>);

pub(super) enum Held {
    /// Finite numbers and NaN, of cells whose spelling does not matter.
    Plain(Vec<f64>),
    /// Each row's place among `cells`, which are in the order of their first rows.
    Coded { cells: Vec<Entry>, codes: Vec<u32> },
}

/// The labels of some rows. They may repeat in `texts`, each of which some row has.
pub struct Labels {
    pub texts: Vec<String>,
    pub codes: Vec<u32>,
}

impl Labels {
    pub fn of(&self, row: usize) -> &str {
        &self.texts[self.codes[row] as usize]
    }

    pub fn rows(&self) -> impl Iterator<Item = &str> {
        (0..self.codes.len()).map(|row| self.of(row))
    }

    /// The distinct ones, sorted.
    pub fn levels(&self) -> Vec<String> {
        label::levels(self.texts.iter().map(String::as_str))
    }
}

impl<'a> Column<'a> {
    pub(super) fn new(table: &'a Table, position: usize, held: Held) -> Self {
        Self { table, position, held }
    }

    fn mark(&self) -> u8 {
        self.table.notations[self.position].mark
    }

    /// Each cell that was kept, usually once.
    fn entries(&self) -> &[Entry] {
        match &self.held {
            Held::Plain(_) => &[],
            Held::Coded { cells, .. } => cells,
        }
    }

    /// Each row's place among the [`entries`](Self::entries), if there are any.
    fn codes(&self) -> &[u32] {
        match &self.held {
            Held::Plain(_) => &[],
            Held::Coded { codes, .. } => codes,
        }
    }

    fn by_row(&self) -> impl Iterator<Item = &Entry> {
        self.codes().iter().map(|&code| &self.entries()[code as usize])
    }

    fn text(&self, row: usize) -> Cow<'_, str> {
        match &self.held {
            Held::Plain(values) => number::show(values[row]).into(),
            Held::Coded { cells, codes } => cells[codes[row] as usize].0.text(),
        }
    }

    pub fn missing(&self) -> Vec<bool> {
        match &self.held {
            Held::Plain(values) => values.iter().map(|value| value.is_nan()).collect(),
            Held::Coded { .. } => {
                self.by_row().map(|entry| entry.1.is_some_and(f64::is_nan)).collect()
            }
        }
    }

    /// Whether the column is meant as categories. Numbers with a stray word among them are not.
    pub fn is_factor(&self) -> bool {
        let mut rows = vec![0_usize; self.entries().len()];
        self.codes().iter().for_each(|&code| rows[code as usize] += 1);
        let (mut numbers, mut words, mut word_rows, mut number_rows) =
            (Vec::new(), Vec::new(), 0, 0);
        for ((cell, value), rows) in self.entries().iter().zip(rows) {
            let word = match (cell, value) {
                (_, Some(value)) if value.is_nan() => continue,
                // These formats tell strings from numbers themselves.
                (Cell::Text(_), Some(_)) if matches!(self.table.store, Store::Variables(_)) => "",
                (Cell::Text(word), None) => word,
                (_, value) => {
                    numbers.extend(*value);
                    number_rows += rows;
                    continue;
                }
            };
            words.push(word);
            word_rows += rows;
        }
        if words.is_empty() {
            return false;
        }
        let distinct_words: HashSet<&str> = words.iter().copied().collect();
        let distinct_numbers: HashSet<u64> = numbers.iter().map(|value| value.to_bits()).collect();
        let is_value = |word: &&&str| number::is_decorated(word) || date::parse(word).is_some();
        let are_most = |count: usize| 2 * count > distinct_words.len();
        let are_few = distinct_words.len() <= CLASSES.min(word_rows / 2).max(2);
        if are_most(distinct_words.iter().filter(is_value).count())
            || (!are_few && are_most(unit::amounts(distinct_words.iter().copied())))
        {
            return false;
        }
        let has_classes = word_rows > 1
            && distinct_numbers.len() <= CLASSES
            && numbers.iter().all(|&value| number::is_count(value))
            && distinct_words.iter().all(|word| is_class_beyond(word, &numbers));
        has_classes || (word_rows > number_rows && distinct_words.len() > distinct_numbers.len())
    }

    /// `advice` ends the complaint about a word.
    pub fn numbers(&self, advice: &str) -> Result<Cow<'_, [f64]>> {
        if let Held::Plain(values) = &self.held {
            return Ok(values.into());
        }
        if let Some(row) = self.table.notations[self.position].doubt {
            let cause = "where the mark may be decimal or separate thousands; name the decimal \
                         mark with `--decimal .` or `--decimal ,`";
            return Err(self.fault(row, cause));
        }
        let notation = &self.table.notations[self.position];
        let currency = self.words().find_map(|word| Some(split_currency(word)?.1));
        let has_numbers = currency.is_some()
            || self.entries().iter().any(|entry| entry.1.is_some_and(|value| !value.is_nan()));
        let has_dates = self.has_dates();
        let of_word = |word: &str| match split_currency(word) {
            Some((_, own)) if Some(own) == currency => notation.amount(word),
            _ if has_numbers => None,
            _ if has_dates => date::parse(word)?.days(notation.date_order),
            _ => truth(word).map(f64::from),
        };
        let number = |row: usize, (cell, value): &Entry| match *value {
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
        let (mut known, mut values) = (Vec::new(), Vec::with_capacity(self.codes().len()));
        for (row, &code) in self.codes().iter().enumerate() {
            if code as usize == known.len() {
                known.push(number(row, &self.entries()[code as usize])?);
            }
            values.push(known[code as usize]);
        }
        Ok(values.into())
    }

    pub fn into_numbers(self) -> Result<Vec<f64>> {
        match self.held {
            Held::Plain(values) => Ok(values),
            Held::Coded { .. } => self.numbers("").map(Cow::into_owned),
        }
    }

    /// The cells that are neither numbers nor missing, usually once each.
    fn words(&self) -> impl Iterator<Item = &str> {
        self.entries().iter().filter_map(word_in)
    }

    /// Whether the cells could name things: categories, dates or times, but no plain numbers.
    pub fn has_names(&self) -> bool {
        let is_name = |word: &&str| !number::is_decorated(word);
        self.is_factor()
            || 2 * self.by_row().filter_map(word_in).filter(is_name).count() > self.table.rows()
    }

    pub fn has_dates(&self) -> bool {
        self.words().any(|word| date::parse(word).is_some())
    }

    /// Each cell as it is written, even if that would mark a missing value.
    pub fn texts(&self) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.table.rows()).map(|row| self.text(row))
    }

    /// The label of each entry, or if there are none, of each row. Each depends on its own cell alone.
    fn spelt(&self) -> Vec<Option<String>> {
        let is_doubtful = self.table.notations[self.position].doubt.is_some();
        let label = |(cell, value): &Entry| match cell {
            _ if value.is_some_and(f64::is_nan) => None,
            Cell::Text(text) if is_doubtful && text.contains(',') => Some(nfc(text).into_owned()),
            Cell::Text(text) => Some(label::canonical(text, self.mark())),
            Cell::Number(value) => Some(number::show(*value)),
        };
        match &self.held {
            Held::Plain(values) => {
                values.iter().map(|&x| label(&(Cell::Number(x), Some(x)))).collect()
            }
            Held::Coded { cells, .. } => cells.iter().map(label).collect(),
        }
    }

    /// The same, with one spelling for each truth value.
    fn respelt(&self) -> Vec<Option<String>> {
        let mut labels = self.spelt();
        let mut rows = vec![0; labels.len()];
        self.codes().iter().for_each(|&code| rows[code as usize] += 1);
        let counted =
            labels.iter_mut().zip(rows).filter_map(|(label, rows)| Some((label.as_mut()?, rows)));
        label::respell_truths(counted.collect());
        labels
    }

    fn code(&self, row: usize) -> usize {
        self.codes().get(row).map_or(row, |&code| code as usize)
    }

    fn of_each_row(&self, labels: &[Option<String>]) -> Vec<Option<String>> {
        (0..self.table.rows()).map(|row| labels[self.code(row)].clone()).collect()
    }

    /// As [`labels`](Self::labels), but each depends on its own cell alone.
    pub fn spellings(&self) -> Vec<Option<String>> {
        self.of_each_row(&self.spelt())
    }

    pub fn labels(&self) -> Vec<Option<String>> {
        self.of_each_row(&self.respelt())
    }

    /// Those of `rows`, none of which is missing.
    pub fn labels_of(&self, rows: &[usize]) -> Labels {
        let (mut all, mut texts) = (self.respelt(), Vec::new());
        let mut places = vec![0; all.len()];
        let code = |&row: &usize| {
            let own = self.code(row);
            if let Some(text) = all[own].take() {
                places[own] = texts.len() as u32;
                texts.push(text);
            }
            places[own]
        };
        let codes = rows.iter().map(code).collect();
        Labels { texts, codes }
    }

    /// Two cells such as `1.1` and `1.10` that have one label, though they may be meant as two.
    pub fn merged_spellings(&self) -> Option<[String; 2]> {
        let mut spellings = HashMap::new();
        self.entries().iter().find_map(|entry| {
            let (Cell::Text(text), Some(value)) = entry else { return None };
            let first = *spellings.entry(value.to_bits()).or_insert(text);
            let label = |text| label::canonical(text, self.mark());
            let is_merged = !value.is_nan() && first != text && label(first) == label(text);
            is_merged.then(|| [first.to_string(), text.to_string()])
        })
    }

    fn fault(&self, row: usize, cause: &str) -> Error {
        let cause = format!("is {}, {cause}", quote(&self.text(row)));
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
        Some(match date::parse(&self.text(row)) {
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
        let word = self.text(row);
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

fn word_in(entry: &Entry) -> Option<&str> {
    match entry {
        (Cell::Text(word), None) => Some(word),
        _ => None,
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
