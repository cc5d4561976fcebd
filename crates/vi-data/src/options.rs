//! What a caller may settle about a file.

use crate::text::{nfc, quote, trim};
use crate::{Error, Result};

/// Where a delimited file names its columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Header {
    /// Found from the content.
    #[default]
    Auto,
    /// On this line, counting from 1. The lines above it are skipped.
    Line(usize),
    /// Nowhere: the columns are `V1`, `V2` and so on.
    None,
}

/// How to read a date such as `1/9/2020`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// As the first of September.
    DayFirst,
    /// As January the ninth.
    MonthFirst,
}

/// How to read a file. Whatever is not set is worked out from the content.
///
/// ```
/// use vi_data::{Header, ReadOptions, Source, Table};
///
/// let options = ReadOptions::default().delimiter(';').decimal(',').header(Header::None);
/// let table = Table::read(&Source::new("a.csv", "1.250;2\n".into())?, &options)?;
/// assert_eq!(table.numbers("V1")?, [1250.0]);
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions {
    pub(crate) delimiter: Option<char>,
    pub(crate) decimal: Option<char>,
    pub(crate) encoding: Option<String>,
    pub(crate) header: Header,
    pub(crate) missing: Vec<String>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) sheet: Option<String>,
    pub(crate) keep_every_row: bool,
}

impl ReadOptions {
    /// What separates cells: ASCII punctuation, a tab, or a space for any run of spaces and tabs.
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// The decimal mark, `.` or `,`. The other may then separate thousands.
    pub fn decimal(mut self, mark: char) -> Self {
        self.decimal = Some(mark);
        self
    }

    /// The encoding, by a label of the WHATWG standard such as `utf-8`, `latin2` or `shift_jis`.
    pub fn encoding(mut self, label: impl Into<String>) -> Self {
        self.encoding = Some(label.into());
        self
    }

    /// Where the columns are named.
    pub fn header(mut self, header: Header) -> Self {
        self.header = header;
        self
    }

    /// Adds to the words that mark a missing value. A number, such as `-999`, matches by value.
    pub fn missing(mut self, words: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.missing.extend(words.into_iter().map(|word| nfc(trim(word.as_ref())).into_owned()));
        self
    }

    /// Whether the day or the month comes first in dates that end in the year.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.date_order = Some(order);
        self
    }

    /// The sheet of a workbook, by name or else by number, counting from 1. By default, the first.
    pub fn sheet(mut self, sheet: impl Into<String>) -> Self {
        self.sheet = Some(sheet.into());
        self
    }

    /// Whether totals and rows of bare delimiters at the end of a file stay, as rows of missing
    /// values, so that a result for each row lines up with the file. By default they are left out.
    pub fn keep_every_row(mut self, keep: bool) -> Self {
        self.keep_every_row = keep;
        self
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let refuse = |flag, given: char, allowed: &str| {
            Err(Error::option(flag, format!("is {}; give {allowed}", quote(&given.to_string()))))
        };
        match (self.delimiter, self.decimal, self.header) {
            (Some(given), ..) if !can_delimit(given) => {
                refuse("--delimiter", given, "a tab, a space or a mark such as `,`, `;` or `|`")
            }
            (_, Some(given), _) if !matches!(given, '.' | ',') => {
                refuse("--decimal", given, "`.` or `,`")
            }
            (.., Header::Line(0)) => {
                Err(Error::option("--header", "is 0; give a line, counting from 1, or `none`"))
            }
            _ => Ok(()),
        }
    }
}

pub(crate) fn can_delimit(c: char) -> bool {
    matches!(c, '\t' | ' ') || (c.is_ascii_punctuation() && !matches!(c, '"' | '.' | '-' | '+'))
}
