//! Later pieces of a file whose layout is known from its first.

use super::Marks;
use super::decimal::{self, Evidence};
use super::layout::{Grid, Layout};
use super::split::{Ending, Position, Splitter, Width};
use super::survey::Survey;
use crate::source::Text;
use crate::{Error, Result};

#[derive(Clone)]
pub struct Continuation {
    pub(super) delimiter: u8,
    pub(super) width: Width,
    /// The line of the first row.
    pub(super) body: usize,
    pub(super) names: Vec<String>,
    pub(super) has_header: bool,
    /// The columns' places in a record, and those that had neither a name nor values.
    pub(super) fields: Vec<usize>,
    pub(super) margins: Vec<usize>,
    /// The decimal mark if it was given, and what the first piece said of it.
    pub(super) decimal: Option<char>,
    pub(super) evidence: Vec<Evidence>,
    /// Every piece would repeat a warning about the marks, each with its own example.
    pub(super) has_warned: bool,
    pub(super) keeps_every_row: bool,
    /// Of the pieces read so far.
    pub marks: Marks,
}

impl Continuation {
    /// The rows of `text`, which starts at `line`, and where any unfinished record starts.
    pub fn read(
        &mut self,
        file: &str,
        text: &Text,
        line: usize,
        ending: Ending,
    ) -> Result<(Layout, Position)> {
        let (delimiter, position) = (self.delimiter, Position::new(0, line));
        let mut splitter = Splitter { file, text: text.as_str(), delimiter, position };
        splitter.skip_to(self.body);
        let evidence = self.evidence.clone();
        let survey = Survey::of(splitter, self.width, evidence, ending, self.keeps_every_row)?;
        if let Some(margin) = self.margins.iter().find(|&&at| survey.has_values[at]) {
            let cause = format!(
                "from about here cell {} has values, but at the top it has no name and none; name \
                 every column",
                margin + 1
            );
            return Err(Error::line(file, line, cause));
        }
        let (mut warnings, evidence) = (Vec::new(), survey.evidence_of(&self.fields));
        let notations = decimal::settle(file, &evidence, delimiter, self.decimal, &mut warnings);
        self.marks.add(Marks::of_piece(&evidence, &notations), file, &self.names)?;
        if self.has_warned {
            warnings.clear();
        }
        self.has_warned |= !warnings.is_empty();
        warnings.extend(text.warning.clone());
        warnings.extend(survey.quotes.messages(file));
        let grid =
            Grid { text: text.clone(), delimiter, rows: survey.rows, fields: self.fields.clone() };
        let (names, has_header) = (self.names.clone(), self.has_header);
        let (called_totals, keeps_every_row) = (survey.called_totals, self.keeps_every_row);
        let layout =
            Layout { grid, names, notations, has_header, warnings, called_totals, keeps_every_row };
        Ok((layout, survey.end))
    }
}
