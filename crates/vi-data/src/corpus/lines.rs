//! The lines of a corpus or a vocabulary.

use crate::text::{is_padding, lines, long_line, trim};
use crate::{Error, Result, limits};

/// Each line up to the last that is not blank, trimmed, with its number.
pub fn numbered_lines<'a>(
    file: &'a str,
    text: &'a str,
) -> impl Iterator<Item = Result<(usize, &'a str)>> {
    lines(text.trim_end_matches(is_padding)).zip(1..).map(move |(line, number)| {
        if line.len() > limits::LINE_BYTES {
            return Err(Error::line(file, number, long_line()));
        }
        Ok((number, trim(line)))
    })
}
