//! Which decimal mark each column uses, and which order of day and month.

use super::split::Field;
use crate::DateOrder;
use crate::cell::currency::split_currency;
use crate::cell::date;
use crate::cell::number::parse;
use crate::text::quote;

/// This many telling cells settle a column.
const ENOUGH: usize = 100;

/// How to read the numbers of a column.
#[derive(Clone, Debug)]
pub struct Notation {
    pub mark: u8,
    /// False if the mark is only the default.
    pub is_shown: bool,
    /// The row of a cell such as `1,234`, if nothing settles what it means.
    pub doubt: Option<usize>,
    pub date_order: Option<DateOrder>,
}

impl Notation {
    pub const fn certain(mark: u8) -> Self {
        Self { mark, is_shown: true, doubt: None, date_order: None }
    }

    /// The finite number in `cell`, in whatever currency.
    pub fn amount(&self, cell: &str) -> Option<f64> {
        let value = parse(cell, self.mark).or_else(|| parse(&split_currency(cell)?.0, self.mark));
        value.filter(|value| value.is_finite())
    }
}

/// What the cells of a column that have a point or a comma say.
#[derive(Clone, Default)]
pub struct Evidence {
    /// Cells that are numbers only with a decimal point.
    points: usize,
    commas: usize,
    words: usize,
    /// The first cells like `1.234` and like `1,234`, with their rows.
    either: [Option<(usize, String)>; 2],
    /// As given, or as the first date that tells has it.
    date_order: Option<DateOrder>,
}

impl Evidence {
    pub fn new(date_order: Option<DateOrder>) -> Self {
        Self { date_order, ..Self::default() }
    }

    #[inline]
    pub fn add(&mut self, row: usize, field: &Field) {
        let has = |mark: u8| field.raw.bytes().any(|byte| byte == mark);
        if self.points + self.commas >= ENOUGH {
            return;
        }
        if self.date_order.is_none() && may_start_with_day(field.raw) {
            self.date_order = date::parse(field.raw).and_then(date::Date::order);
        }
        if self.words >= ENOUGH * 10 || !(has(b'.') || has(b',')) {
            return;
        }
        let amount = split_currency(field.raw).map(|(amount, _)| amount);
        let number = amount.as_deref().unwrap_or(field.raw);
        match (parse(number, b'.'), parse(number, b',')) {
            (Some(_), Some(_)) => {
                self.either[usize::from(has(b','))].get_or_insert_with(|| (row, field.raw.into()));
            }
            (Some(_), None) => self.points += 1,
            (None, Some(_)) => self.commas += 1,
            (None, None) => self.words += 1,
        }
    }

    /// Without the examples, which belong to one piece.
    pub fn counts(&self) -> Self {
        let Self { points, commas, words, date_order, .. } = *self;
        Self { points, commas, words, either: [None, None], date_order }
    }

    pub fn ambiguous_cell(&self) -> Option<&str> {
        self.either.iter().flatten().map(|(_, cell)| cell.as_str()).next()
    }

    fn mark(&self) -> Option<u8> {
        let mark = if self.commas > self.points { b',' } else { b'.' };
        (self.points + self.commas > self.words).then_some(mark)
    }
}

#[inline]
fn may_start_with_day(cell: &str) -> bool {
    let is_mark = |byte: &u8| matches!(byte, b'/' | b'-' | b'.');
    cell.len() >= 8 && cell.as_bytes()[1..3].iter().any(is_mark)
}

/// Unless a mark is `given`, a column's own cells decide, then those of the other columns, then the delimiter.
pub fn settle(
    file: &str,
    columns: &[&Evidence],
    delimiter: u8,
    given: Option<char>,
    warnings: &mut Vec<String>,
) -> Vec<Notation> {
    if let Some(mark) = given {
        let notation = |column: &&Evidence| Notation {
            date_order: column.date_order,
            ..Notation::certain(mark as u8)
        };
        return columns.iter().map(notation).collect();
    }
    let is_used = |mark| columns.iter().any(|column| column.mark() == Some(mark));
    let (points, commas) = (is_used(b'.'), is_used(b','));
    if points && commas {
        warnings.push(format!(
            "{file} has decimal points in some columns and decimal commas in others; if only one \
             is meant, give `--decimal`"
        ));
    }
    let shared = (points != commas).then_some(if points { b'.' } else { b',' });
    let mut grouped = None;
    let notations = columns.iter().map(|column| {
        let [with_point, with_comma] = column.either.each_ref().map(Option::as_ref);
        let shown = column.mark().or(shared);
        let (mark, doubt) = match shown {
            // Semicolons hint at a country where a point separates thousands.
            None => (b'.', with_comma.or(with_point.filter(|_| delimiter == b';'))),
            Some(b'.') => (b'.', with_comma.filter(|_| commas)),
            Some(_) => (b',', with_point.filter(|_| points || delimiter == b',')),
        };
        if doubt.is_none() {
            grouped = grouped.or(if mark == b'.' { with_comma } else { with_point });
        }
        let (doubt, date_order) = (doubt.map(|(row, _)| *row), column.date_order);
        Notation { mark, is_shown: shown.is_some(), doubt, date_order }
    });
    let notations = notations.collect();
    if let Some((_, cell)) = grouped {
        warnings.push(format!(
            "read {} in {file} as {}, going by the decimal mark of its other numbers; if that is \
             wrong, give `--decimal`",
            quote(cell),
            cell.replace(['.', ','], "")
        ));
    }
    notations
}
