//! One pass over some rows, which finds them and checks that they agree.

use super::decimal::Evidence;
use super::quotes::{QuoteWarnings, read_row};
use super::split::{Ending, Position, Splitter, Width, is_blank};
use super::totals::ends_in_total;
use crate::text::counted;
use crate::{Error, Result};

/// What the rows have shown.
pub struct Survey<'a> {
    pub rows: Vec<Position>,
    pub evidence: Vec<Evidence<'a>>,
    pub has_values: Vec<bool>,
    /// The rows that have a cell such as `Total`.
    pub called_totals: Vec<usize>,
    pub quotes: QuoteWarnings,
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
        keep_every_row: bool,
    ) -> Result<Self> {
        let (Width { least, most, line: first_line, .. }, mut fields) = (width, Vec::new());
        let mut survey = Self {
            rows: Vec::new(),
            evidence,
            has_values: vec![false; most],
            called_totals: Vec::new(),
            quotes: QuoteWarnings::default(),
            end: splitter.position,
        };
        // Editors and spreadsheets put empty rows at the end of a file, beyond this many.
        let mut kept = 0;
        while !splitter.rest().is_empty() {
            if splitter.is_at_comment(|cells| width.fits(cells)) {
                splitter.skip_line();
                continue;
            }
            let read = read_row(&mut splitter, width, ending, &mut fields, &mut survey.quotes)?;
            let Some(position) = read else { break };
            if is_blank(&fields) {
                if fields.len() > 1 || width.has_blank_rows {
                    survey.rows.push(position);
                }
                if fields.len() > 1 && keep_every_row {
                    kept = survey.rows.len();
                }
                continue;
            }
            if !width.fits(&fields) {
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
            if fields.iter().any(|field| ends_in_total(field.raw)) {
                survey.called_totals.push(survey.rows.len());
            }
            survey.rows.push(position);
            kept = survey.rows.len();
        }
        if ending == Ending::File {
            survey.rows.truncate(kept);
        }
        Ok(Self { end: splitter.position, ..survey })
    }

    pub fn evidence_of(&self, fields: &[usize]) -> Vec<&Evidence<'a>> {
        fields.iter().map(|&at| &self.evidence[at]).collect()
    }
}
