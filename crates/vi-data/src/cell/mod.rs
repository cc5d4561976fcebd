//! What a single cell can mean.

pub mod currency;
pub mod date;
pub mod label;
pub mod number;
pub mod unit;

use std::borrow::Cow;

use crate::text::nfc;

/// A cell as its file holds it.
#[derive(Clone, Debug)]
pub enum Cell<'a> {
    /// From a format that has numbers. NaN is missing.
    Number(f64),
    /// Trimmed, and without its quotes.
    Text(Cow<'a, str>),
}

impl Cell<'_> {
    pub fn borrowed(&self) -> Cell<'_> {
        match self {
            Self::Number(value) => Cell::Number(*value),
            Self::Text(text) => Cell::Text(Cow::Borrowed(text)),
        }
    }

    pub fn owned(&self) -> Cell<'static> {
        match self {
            Self::Number(value) => Cell::Number(*value),
            Self::Text(text) => Cell::Text(Cow::Owned(text.to_string())),
        }
    }

    #[inline]
    pub fn is_same(&self, other: &Cell) -> bool {
        match (self, other) {
            (Self::Number(own), Cell::Number(other)) => own.to_bits() == other.to_bits(),
            (Self::Text(own), Cell::Text(other)) => own == other,
            _ => false,
        }
    }

    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Number(value) => number::show(*value).into(),
            Self::Text(text) => Cow::Borrowed(text),
        }
    }
}

/// The values that stand for no value.
#[derive(Clone, Debug, Default)]
pub struct Missing {
    words: Vec<String>,
    numbers: Vec<f64>,
}

impl Missing {
    /// The usual spellings, and `extra`.
    pub fn new(extra: &[String]) -> Self {
        let numbers = extra.iter().filter_map(|word| number::parse(word, b'.')).collect();
        Self { words: extra.to_vec(), numbers }
    }

    /// Cases are listed, not folded: `Na` is sodium and `Nan` is a name.
    #[inline]
    pub fn has_word(&self, text: &str) -> bool {
        matches!(text, "" | "NA" | "na" | "N/A" | "n/a" | "#N/A" | "<NA>" | "NULL" | "null")
            || matches!(text, "NaN" | "nan" | "NAN" | "-nan" | "NaT" | "." | "\\N")
            || (text.starts_with('#') && is_spreadsheet_error(text))
            || (!self.words.is_empty() && self.words.iter().any(|word| *word == nfc(text)))
    }

    /// NaN if the cell is missing, and `None` if it is a word.
    #[inline]
    pub fn value(&self, cell: &Cell, mark: u8) -> Option<f64> {
        let value = match cell {
            Cell::Number(value) => *value,
            Cell::Text(text) if self.has_word(text) => f64::NAN,
            Cell::Text(text) => number::parse(text, mark)?,
        };
        Some(if self.numbers.contains(&value) { f64::NAN } else { value })
    }
}

/// Such as `#VALUE!`, `#DIV/0!` and `#NAME?`, in any language.
fn is_spreadsheet_error(text: &str) -> bool {
    let is_code = |code: &str| {
        let letters = code.trim_start_matches(['#', '¡', '¿']).trim_end_matches("/0");
        letters.chars().count() > 2 && letters.chars().all(char::is_uppercase)
    };
    matches!(text, "#NA" | "#NV" | "#N/D" | "#N/B" | "#Н/Д" | "#GETTING_DATA")
        || text.strip_suffix(['!', '?']).is_some_and(is_code)
}

/// The meaning of TRUE, FALSE, yes and no in any case, and of R's T and F.
pub fn truth(text: &str) -> Option<bool> {
    let is = |word: &str| text.eq_ignore_ascii_case(word);
    let (yes, no) =
        (is("true") || is("yes") || text == "T", is("false") || is("no") || text == "F");
    (yes || no).then_some(yes)
}
