//! The tokens that JSON and R dumps share.

use crate::cell::Cell;
use crate::text::{is_padding, line_ends, nfc, quote, split_line, trim};
use crate::{Error, Result};

/// A cursor that always rests on a token, past any space and `#` comments.
#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    file: &'a str,
    text: &'a str,
    pub rest: &'a str,
}

impl<'a> Scanner<'a> {
    pub fn new(file: &'a str, text: &'a str) -> Self {
        let mut scanner = Self { file, text, rest: text };
        scanner.advance(0);
        scanner
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start_matches(is_padding);
        while self.rest.starts_with('#') {
            self.rest = split_line(self.rest).1.trim_start_matches(is_padding);
        }
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.rest.starts_with(token);
        if found {
            self.advance(token.len());
        }
        found
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    /// Reads items separated by commas, up to and including `close`.
    pub fn items(
        &mut self,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        while !self.eat(close) {
            item(self)?;
            if !self.eat(",") && !self.rest.starts_with(close) {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(())
    }

    /// A bare name or number, which may be empty.
    pub fn word(&mut self) -> &'a str {
        let is_part = |c: char| c.is_alphanumeric() || matches!(c, '.' | '_' | '+' | '-');
        let word = &self.rest[..self.rest.find(|c| !is_part(c)).unwrap_or(self.rest.len())];
        self.advance(word.len());
        word
    }

    /// The string that starts here, if one does.
    pub fn string(&mut self) -> Result<Option<String>> {
        let Some(mark @ (b'"' | b'\'' | b'`')) = self.rest.bytes().next() else { return Ok(None) };
        let mut escaped = false;
        let length = self.rest.bytes().skip(1).position(|byte| {
            let closes = byte == mark && !escaped;
            escaped = byte == b'\\' && !escaped;
            closes
        });
        let length = length.ok_or_else(|| self.error("a string is never closed; add its quote"))?;
        let inner = &self.rest[1..=length];
        let text = if inner.contains('\\') {
            serde_json::from_str(&format!("\"{inner}\"")).map_err(|_| {
                self.error("a string has an unknown escape; write the letter itself")
            })?
        } else {
            inner.to_owned()
        };
        self.advance(length + 2);
        Ok(Some(nfc(trim(&text)).into_owned()))
    }

    /// A number, a truth value, a missing value or a string.
    pub fn cell(&mut self) -> Result<Cell<'static>> {
        if let Some(text) = self.string()? {
            // Stan writes the numbers that JSON lacks as strings.
            let special =
                ["NaN", "Inf", "+Inf", "-Inf", "inf", "+inf", "-inf", "Infinity", "-Infinity"];
            let number = special.contains(&text.as_str()).then(|| text.parse().ok()).flatten();
            return Ok(number.map_or(Cell::Text(text.into()), Cell::Number));
        }
        let before = *self;
        Ok(match self.word() {
            "true" | "TRUE" => Cell::Text("TRUE".into()),
            "false" | "FALSE" => Cell::Text("FALSE".into()),
            "null" | "NA" | "NA_real_" | "NA_integer_" | "NA_character_" => Cell::Number(f64::NAN),
            word => match word.strip_suffix('L').unwrap_or(word).parse() {
                Ok(value) => Cell::Number(value),
                Err(_) => return Err(before.expected("a number, a string or an array of them")),
            },
        })
    }

    pub fn expected(&self, what: &str) -> Error {
        self.error(&match split_line(self.rest).0 {
            "" => format!("expected {what}, but the file ends; check that it is complete"),
            found => format!("expected {what}, but found {}; correct it", quote(found)),
        })
    }

    pub fn error(&self, cause: &str) -> Error {
        let before = &self.text[..self.text.len() - self.rest.len()];
        let column = before.chars().rev().take_while(|c| !matches!(c, '\n' | '\r')).count() + 1;
        let line = line_ends(before.as_bytes()) + 1;
        Error::line(self.file, line, format!("at character {column}, {cause}"))
    }
}

/// A scalar or an array.
#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: String,
    pub shape: Vec<usize>,
    /// Row-major.
    pub cells: Vec<Cell<'static>>,
}
