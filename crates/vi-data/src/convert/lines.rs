//! Typed cells as lines of tab-separated text.

use std::io::Write;

use chrono::{NaiveDateTime, NaiveTime};

use crate::cell::number;
use crate::{Error, Result};

/// A cell of a format that has types.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Empty,
    Number(f64),
    /// Also whatever is already spelt as it would be in a CSV file.
    Text(String),
}

impl Value {
    pub fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub fn truth(value: bool) -> Self {
        Self::text(if value { "TRUE" } else { "FALSE" })
    }

    /// Midnight is left out, since that is how a date is stored.
    pub fn moment(moment: NaiveDateTime) -> Self {
        if moment.time() == NaiveTime::MIN { Self::text(moment.date()) } else { Self::text(moment) }
    }
}

/// A row is exactly one line, so that messages can give its number.
pub struct Lines<'a> {
    pub name: &'a str,
    pub limit: u64,
    text: &'a mut dyn Write,
    written: u64,
    has_decimal_comma: bool,
    is_in_row: bool,
}

impl<'a> Lines<'a> {
    /// Numbers get the `decimal` mark with which they will be read.
    pub fn new(
        name: &'a str,
        text: &'a mut dyn Write,
        limit: u64,
        decimal: Option<char>,
    ) -> Result<Self> {
        let has_decimal_comma = decimal == Some(',');
        let mut lines = Self { name, limit, text, written: 0, has_decimal_comma, is_in_row: false };
        // The mark overrules an `--encoding` that is meant for another file.
        lines.write("\u{feff}").map(|()| lines)
    }

    pub fn cell(&mut self, value: &Value) -> Result<()> {
        if std::mem::replace(&mut self.is_in_row, true) {
            self.write("\t")?;
        }
        match value {
            Value::Empty => Ok(()),
            Value::Number(value) => self.write(&self.spelling(*value)),
            Value::Text(text) if text.contains(['\t', '"', '\n', '\r']) => {
                let text = text.replace("\r\n", " ").replace(['\n', '\r'], " ");
                self.write(&format!("\"{}\"", text.replace('"', "\"\"")))
            }
            Value::Text(text) => self.write(text),
        }
    }

    pub fn end_row(&mut self) -> Result<()> {
        self.is_in_row = false;
        self.write("\n")
    }

    /// An error if this many bytes are beyond the limit.
    pub fn require_room(&self, bytes: u64) -> Result<()> {
        if bytes <= self.limit {
            return Ok(());
        }
        let cause = format!(
            "expands beyond {} MiB, the limit for a packed file of its size; if it is sound, \
             export the data as CSV",
            self.limit >> 20
        );
        Err(Error::file(self.name, cause))
    }

    fn spelling(&self, value: f64) -> String {
        let mut text = number::show(value);
        if self.has_decimal_comma {
            return text.replace('.', ",");
        }
        // With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        let end = text.find('e').unwrap_or(text.len());
        if text.find('.').is_some_and(|point| end - point == 4) {
            text.insert(end, '0');
        }
        text
    }

    fn write(&mut self, text: &str) -> Result<()> {
        self.written += text.len() as u64;
        self.require_room(self.written)?;
        self.text.write_all(text.as_bytes()).map_err(Error::temporary)
    }
}
