//! One pass over some rows, which finds them and checks that they agree.

use super::decimal::Evidence;
use super::quotes::{QuoteWarnings, read_row};
use super::split::{Ending, Position, Splitter, Width, is_blank};
use super::totals::ends_in_total;
use crate::text::counted;
use crate::{Error, Result};

/// What the rows have shown.
pub struct Survey {
    /// Those of the last text, which `above` others precede.
    pub rows: Vec<Position>,
    pub above: usize,
    /// Editors and spreadsheets put empty rows at the end of a file, beyond this many.
    pub kept: usize,
    pub blank_rows: usize,
    pub evidence: Vec<Evidence>,
    pub has_values: Vec<bool>,
    /// The rows that have a cell such as `Total`.
    pub called_totals: Vec<usize>,
    pub quotes: QuoteWarnings,
    /// After the last whole record.
    pub end: Position,
}

impl Survey {
    /// Of no rows yet. `evidence` is what earlier ones have said of each field.
    pub fn new(evidence: Vec<Evidence>, start: Position) -> Self {
        Self {
            rows: Vec::new(),
            above: 0,
            kept: 0,
            blank_rows: 0,
            has_values: vec![false; evidence.len()],
            evidence,
            called_totals: Vec::new(),
            quotes: QuoteWarnings::default(),
            end: start,
        }
    }

    pub fn of(
        splitter: Splitter,
        width: Width,
        evidence: Vec<Evidence>,
        ending: Ending,
        keep_every_row: bool,
    ) -> Result<Self> {
        let mut survey = Self::new(evidence, splitter.position);
        survey.go_on(splitter, width, ending, keep_every_row)?;
        if ending == Ending::File {
            survey.rows.truncate(survey.kept);
        }
        Ok(survey)
    }

    /// Reads the rows of the next text.
    pub fn go_on(
        &mut self,
        mut splitter: Splitter,
        width: Width,
        ending: Ending,
        keep_every_row: bool,
    ) -> Result<()> {
        let (Width { least, most, line: first_line, .. }, mut fields) = (width, Vec::new());
        self.above += self.rows.len();
        self.rows.clear();
        while !splitter.rest().is_empty() {
            if splitter.is_at_comment(|cells| width.fits(cells)) {
                splitter.skip_line();
                continue;
            }
            let read = read_row(&mut splitter, width, ending, &mut fields, &mut self.quotes)?;
            let Some(position) = read else { break };
            let row = self.above + self.rows.len();
            if is_blank(&fields) {
                if width.takes_blank(&fields) {
                    self.rows.push(position);
                    self.blank_rows += 1;
                }
                if fields.len() > 1 && keep_every_row {
                    self.kept = row + 1;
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
            let columns = self.evidence.iter_mut().zip(&mut self.has_values);
            for (field, (evidence, has_values)) in fields.iter().zip(columns) {
                evidence.add(row, field);
                *has_values |= !field.raw.is_empty();
            }
            if fields.iter().any(|field| ends_in_total(field.raw)) {
                self.called_totals.push(row);
            }
            self.rows.push(position);
            self.kept = row + 1;
        }
        self.end = splitter.position;
        Ok(())
    }

    pub fn evidence_of(&self, fields: &[usize]) -> Vec<&Evidence> {
        fields.iter().map(|&at| &self.evidence[at]).collect()
    }
}
