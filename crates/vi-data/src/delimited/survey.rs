//! One pass over some rows, which finds them and checks that they agree.

use super::decimal::{Evidence, Notation};
use super::split::{Position, Splitter, UNCLOSED, filled_width, is_blank};
use crate::text::counted;
use crate::{Error, Result};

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
}

/// What the rows have shown.
pub struct Survey<'a> {
    pub rows: Vec<Position>,
    pub evidence: Vec<Evidence<'a>>,
    pub has_values: Vec<bool>,
    /// After the last whole record.
    pub end: Position,
}

impl<'a> Survey<'a> {
    /// `evidence` is what earlier rows have said of each field.
    pub fn of(
        mut splitter: Splitter<'a>,
        width: Width,
        evidence: Vec<Evidence<'a>>,
        ending: Ending,
    ) -> Result<Self> {
        let (Width { least, most, line: first_line }, mut fields) = (width, Vec::new());
        let mut survey = Self {
            rows: Vec::new(),
            evidence,
            has_values: vec![false; most],
            end: splitter.position,
        };
        while !splitter.rest().is_empty() {
            let position = splitter.position;
            match splitter.record(&mut fields) {
                Err(Error::Line { cause, .. }) if ending == Ending::Open && cause == UNCLOSED => {
                    break;
                }
                read => read?,
            }
            if is_blank(&fields) {
                continue;
            }
            if fields.len() < least || filled_width(&fields) > most {
                let (expected, remedy) = if fields.len() < least {
                    (least, "write NA for a missing value and delete any note")
                } else {
                    (most, "put quotes around a cell that contains the delimiter")
                };
                let cause = format!(
                    "the row has {} but the table, from line {first_line}, has {}; {remedy}, or \
                     give the `--delimiter` or `--header N`",
                    counted(fields.len(), "cell"),
                    counted(expected, "column"),
                );
                return Err(Error::line(splitter.file, position.line, cause));
            }
            let columns = survey.evidence.iter_mut().zip(&mut survey.has_values);
            for (field, (evidence, has_values)) in fields.iter().zip(columns) {
                evidence.add(survey.rows.len(), field);
                *has_values |= !field.raw.is_empty();
            }
            survey.rows.push(position);
        }
        Ok(Self { end: splitter.position, ..survey })
    }

    pub fn evidence_of(&self, fields: &[usize]) -> Vec<&Evidence<'a>> {
        fields.iter().map(|&at| &self.evidence[at]).collect()
    }

    /// Leaves out the last row, and returns a warning that it `is` something.
    pub fn drop_last(&mut self, file: &str, notations: &mut [Notation], is: &str) -> String {
        let line = self.rows.pop().map_or(0, |row| row.line);
        for notation in notations {
            notation.doubt = notation.doubt.filter(|&row| row < self.rows.len());
        }
        format!("left out line {line} of {file}, which {is}")
    }
}
