//! Cuts text into records and fields. Quotes must balance.

use std::borrow::Cow;

use crate::text::{is_padding, line_ends, long_line, split_line, trim};
use crate::{Error, Result, limits};

/// As a delimiter, any run of spaces and tabs.
pub const SPACES: u8 = b' ';
/// As a delimiter, none: a line is one field.
pub const WHOLE_LINE: u8 = b'\n';

pub const UNCLOSED: &str = "a quote is opened and never closed; close or remove it";

/// One cell, trimmed.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    /// Inside any quotes, with inner ones still doubled.
    pub raw: &'a str,
    pub quoted: bool,
    /// Whether inner quotes have a backslash before them instead.
    escaped: bool,
}

impl<'a> Field<'a> {
    #[inline]
    pub fn text(&self) -> Cow<'a, str> {
        if self.quoted && self.raw.contains('"') {
            self.raw.replace(if self.escaped { "\\\"" } else { "\"\"" }, "\"").into()
        } else {
            self.raw.into()
        }
    }

    pub fn is_ditto_mark(&self) -> bool {
        !self.quoted && self.raw == "\""
    }
}

/// The number of fields up to the last that is not empty.
pub fn filled_width(fields: &[Field]) -> usize {
    fields.iter().rposition(|field| !field.raw.is_empty()).map_or(0, |last| last + 1)
}

/// A lone `""` is not blank: it is how pandas writes a missing value in a single column.
pub fn is_blank(fields: &[Field]) -> bool {
    filled_width(fields) == 0 && !matches!(fields, [Field { quoted: true, .. }])
}

/// What quotes mean in a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoting {
    /// They enclose a cell, and are doubled inside it.
    Standard,
    /// Inside a cell they follow a backslash, as R's `write.table` has it.
    Escaped,
    /// One that is alone in its cell is text.
    Ditto,
    /// All are text.
    Ignored,
}

/// Where a record starts, and how to read it.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub offset: usize,
    pub line: usize,
    pub quoting: Quoting,
}

impl Position {
    pub fn new(offset: usize, line: usize) -> Self {
        Self { offset, line, quoting: Quoting::Standard }
    }
}

/// A cursor over the records of a file.
#[derive(Clone, Copy)]
pub struct Splitter<'a> {
    pub file: &'a str,
    pub text: &'a str,
    pub delimiter: u8,
    pub position: Position,
}

impl<'a> Splitter<'a> {
    pub fn rest(&self) -> &'a str {
        &self.text[self.position.offset..]
    }

    pub fn skip_line(&mut self) {
        let offset = self.text.len() - split_line(self.rest()).1.len();
        self.position = Position::new(offset, self.position.line + 1);
    }

    pub fn skip_to(&mut self, line: usize) {
        while self.position.line < line && !self.rest().is_empty() {
            self.skip_line();
        }
    }

    pub fn fields_at(self, position: Position) -> Result<Vec<Field<'a>>> {
        let mut fields = Vec::new();
        Self { position, ..self }.record(&mut fields)?;
        Ok(fields)
    }

    /// The fields of one `line`, if it is a whole record.
    pub fn cells_of(self, line: &'a str, quoting: Quoting) -> Option<Vec<Field<'a>>> {
        Self { text: line, ..self }.fields_at(Position { offset: 0, line: 1, quoting }).ok()
    }

    /// Whether the next line is a remark after a `#`, and not a row whose cells `fit`. So is the
    /// fence that ends a table copied from Markdown.
    #[inline]
    pub fn is_at_comment(&self, fit: impl Fn(&[Field]) -> bool) -> bool {
        if !self.rest().starts_with('#') {
            return self.rest().starts_with("```") && trim(self.rest()) == "```";
        }
        let line = split_line(self.rest()).0;
        let cells = self.cells_of(line, Quoting::Standard).unwrap_or_default();
        let is_apart = line == "#" || line.starts_with("# ") || line.starts_with("##");
        match self.delimiter {
            SPACES => is_apart && (!line.starts_with("##") || !fit(&cells)),
            _ => (is_apart || (cells.len() == 1 && line.contains(' '))) && !fit(&cells),
        }
    }

    /// Replaces `fields` by the next record's. After an error the cursor has not moved.
    pub fn record(&mut self, fields: &mut Vec<Field<'a>>) -> Result<()> {
        let (bytes, delimiter) = (self.text.as_bytes(), self.delimiter);
        let Position { offset: mut at, mut line, quoting } = self.position;
        fields.clear();
        loop {
            if delimiter == SPACES {
                at += bytes[at..].iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
            }
            let mut end = self.field_end(at);
            let escaped = quoting == Quoting::Escaped;
            let mut field = Field { raw: trim(&self.text[at..end]), quoted: false, escaped };
            let is_text = || {
                quoting == Quoting::Ignored || (quoting == Quoting::Ditto && field.is_ditto_mark())
            };
            if field.raw.starts_with('"') && !is_text() {
                let open = end - self.text[at..end].trim_start_matches(is_padding).len() + 1;
                let close = self.closing_quote(open, line)?;
                end = self.field_end(close + 1);
                if !trim(&self.text[close + 1..end]).is_empty() {
                    let cause = format!(
                        "text follows the closing quote of cell {}; balance the quotes and double \
                         those inside a cell, or give the `--delimiter`",
                        fields.len() + 1
                    );
                    return Err(Error::line(self.file, line, cause));
                }
                line += line_ends(&bytes[open..close]);
                field = Field { raw: trim(&self.text[open..close]), quoted: true, escaped };
            }
            if delimiter != SPACES || field.quoted || !field.raw.is_empty() {
                fields.push(field);
            }
            if end - self.position.offset > limits::LINE_BYTES {
                return Err(Error::line(self.file, self.position.line, long_line()));
            }
            if fields.len() > limits::COLUMNS {
                let cause = format!(
                    "there are more columns than the limit of {}; put each observation on a line",
                    limits::COLUMNS
                );
                return Err(Error::line(self.file, self.position.line, cause));
            }
            if matches!(bytes.get(end), None | Some(b'\n' | b'\r')) {
                self.position = Position::new(end, line);
                self.skip_line();
                return Ok(());
            }
            at = end + 1;
        }
    }

    #[inline]
    fn field_end(&self, from: usize) -> usize {
        let (rest, delimiter) = (&self.text.as_bytes()[from..], self.delimiter);
        let other = if delimiter == SPACES { b'\t' } else { delimiter };
        let ends =
            |&byte: &u8| byte == delimiter || byte == other || byte == b'\n' || byte == b'\r';
        from + rest.iter().position(ends).unwrap_or(rest.len())
    }

    fn closing_quote(&self, mut from: usize, line: usize) -> Result<usize> {
        while let Some(found) = self.text[from..].find('"') {
            from += found + 1;
            if self.position.quoting == Quoting::Escaped && self.text[..from].ends_with("\\\"") {
                continue;
            }
            if !self.text[from..].starts_with('"') {
                return Ok(from - 1);
            }
            from += 1;
        }
        Err(Error::line(self.file, line, UNCLOSED))
    }
}

/// What a text ends with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    File,
    /// Another rank has the next row.
    Share,
    /// More follows, which may close a quote.
    Open,
}

/// Every row must have at least `least` fields, and values in no more than `most`.
#[derive(Clone, Copy)]
pub struct Width {
    pub least: usize,
    pub most: usize,
    /// The line that set these.
    pub line: usize,
    /// Whether a blank line is a row, as it is in a table of one column.
    pub has_blank_rows: bool,
}

impl Width {
    /// Whether a record with no values is a row.
    pub fn takes_blank(&self, fields: &[Field]) -> bool {
        fields.len() > 1 || self.has_blank_rows
    }

    #[inline]
    pub fn fits(&self, fields: &[Field]) -> bool {
        fields.len() >= self.least && filled_width(fields) <= self.most
    }
}
