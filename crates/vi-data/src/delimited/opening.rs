//! The first piece of a delimited file, from which its layout is learnt.

use std::collections::HashSet;

use super::continuation::Continuation;
use super::decimal::{self, Evidence};
use super::layout::{Grid, Layout};
use super::sample::{FEWEST, sample};
use super::split::{Ending, Position, Splitter, WHOLE_LINE, Width, filled_width, is_blank};
use super::survey::Survey;
use super::totals::{self, Footer};
use super::{Marks, delimiter, header};
use crate::cell::Missing;
use crate::source::{Text, is_matrix_market};
use crate::text::{nfc, quote, split_line};
use crate::{Error, Header, ReadOptions, Result};

/// The start of a file or all of it, and how to read any more.
pub fn read(
    file: &str,
    text: &Text,
    options: &ReadOptions,
    missing: &Missing,
    ending: Ending,
) -> Result<(Layout, Continuation)> {
    let mut opening = Opening::of(file, text, options, missing)?;
    let Opening { splitter, width, .. } = opening;
    let evidence = vec![Evidence::new(options.date_order); width.most];
    let survey = Survey::of(splitter, width, evidence, ending, options.keep_every_row)?;
    opening.warnings.extend(survey.quotes.messages(file));
    if survey.rows.is_empty() {
        let cause = "has a header but no rows; add some, or give `--header none` if it is a row";
        return Err(Error::file(file, cause));
    }
    if opening.is_one_short {
        opening.warnings.extend(check_row_names(splitter, &survey.rows)?);
    }
    let (mut layout, continuation) = opening.laid_out(text, survey, options)?;
    let mut totals = totals::leading_total(file, &layout);
    if ending == Ending::File {
        if let Some(mut footer) = Footer::of(file, &layout, text.as_str().len() as u64)? {
            footer.add(file, &layout)?;
            footer.settle(file, &mut layout)?;
        }
        totals = totals::subtotals(file, &layout)?.or(totals::leading_total(file, &layout));
    }
    layout.warnings.extend(totals);
    Ok((layout, continuation))
}

/// What the first records say.
pub(super) struct Opening<'a> {
    /// At the first row.
    pub splitter: Splitter<'a>,
    pub width: Width,
    /// A name for each field, which may be empty.
    header: Vec<String>,
    has_header: bool,
    pub is_one_short: bool,
    /// Whether the text goes on well beyond those records, so that more of it would say the same.
    pub is_settled: bool,
    pub warnings: Vec<String>,
}

impl<'a> Opening<'a> {
    pub fn of(
        file: &'a str,
        text: &'a Text,
        options: &ReadOptions,
        missing: &Missing,
    ) -> Result<Self> {
        let mut warnings = Vec::from_iter(text.warning.clone());
        let mut splitter = open(file, text.as_str(), options, missing)?;
        let records = sample(splitter);
        if records.is_empty() {
            return Err(Error::file(file, "has no values; check the step that wrote it"));
        }
        let delimiter = splitter.delimiter;
        let start =
            header::locate(file, &records, delimiter, options.header, missing, &mut warnings)?;
        let top = std::mem::replace(&mut splitter.position, records[start.record].start);
        let (first_line, mut first) = (splitter.position.line, Vec::new());
        let mut below = splitter;
        below.record(&mut first)?;
        if start.names.is_some() {
            splitter = below;
        } else if start.record == 0 && options.keep_every_row {
            splitter.position = top;
        } else {
            splitter.position = Position::new(splitter.position.offset, first_line);
        }

        let header = start.names.clone().unwrap_or_else(|| vec![String::new(); first.len()]);
        let named = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let least = if start.names.is_some() { named } else { filled_width(&first) };
        // Python's csv module can end every line so on Windows.
        let is_double_spaced = text.as_str()[..below.position.offset].ends_with('\r')
            && below.rest().starts_with("\r\n");
        let has_blank_rows = header.len() == 1 && !is_double_spaced;
        let width = Width { least, most: header.len(), line: first_line, has_blank_rows };
        let is_settled = records.len() >= FEWEST
            && 2 * records[records.len() - 1].start.offset < text.as_str().len();
        let (has_header, is_one_short) = (start.names.is_some(), start.one_short);
        Ok(Self { splitter, width, header, has_header, is_one_short, is_settled, warnings })
    }

    /// The columns that the `survey` has shown, with its rows of `text`.
    pub fn laid_out(
        self,
        text: &Text,
        survey: Survey,
        options: &ReadOptions,
    ) -> Result<(Layout, Continuation)> {
        let Self { splitter, width, header, has_header, mut warnings, .. } = self;
        let Splitter { file, delimiter, .. } = splitter;
        // A column with neither a name nor values is a margin.
        let last = survey.has_values.iter().rposition(|&has| has).unwrap_or(0);
        let is_kept = |&at: &usize| match header[at].as_str() {
            _ if !has_header => at <= last,
            "" => survey.has_values[at] && at > 0,
            name => !(at <= 2 && (name == "Unnamed: 0" || name.starts_with("Unnamed: 0."))),
        };
        let fields: Vec<usize> = (0..header.len()).filter(is_kept).collect();
        let is_margin = |at: &usize| header[*at].is_empty() && *at > 0 && !is_kept(at);
        let margins = (0..header.len()).filter(is_margin).collect();
        if fields.is_empty() {
            return Err(Error::file(file, "has only row names; name the column in the header"));
        }
        let name = |&at: &usize| match header[at].as_str() {
            "" => format!("V{}", at + 1),
            name => nfc(name).into_owned(),
        };
        let (evidence, earlier) = (survey.evidence_of(&fields), warnings.len());
        let notations = decimal::settle(file, &evidence, delimiter, options.decimal, &mut warnings);
        let has_warned = warnings.len() > earlier;
        if delimiter == WHOLE_LINE && notations[0].mark == b',' && options.decimal.is_none() {
            warnings.push(format!(
                "read {file} as one column with decimal commas; if commas separate its cells, give \
             `--delimiter ,`"
            ));
        }
        let names: Vec<String> = fields.iter().map(name).collect();
        let continuation = Continuation {
            delimiter,
            width,
            body: splitter.position.line,
            names: names.clone(),
            has_header,
            fields: fields.clone(),
            margins,
            decimal: options.decimal,
            evidence: survey.evidence.iter().map(Evidence::counts).collect(),
            has_warned,
            keeps_every_row: options.keep_every_row,
            marks: Marks::default(),
        };
        let grid = Grid { text: text.clone(), delimiter, rows: survey.rows, fields };
        let (called_totals, keeps_every_row) = (survey.called_totals, options.keep_every_row);
        let layout =
            Layout { grid, names, notations, has_header, warnings, called_totals, keeps_every_row };
        Ok((layout, continuation))
    }
}

/// A cursor with the file's delimiter, at the first line that may belong to the table.
fn open<'a>(
    file: &'a str,
    text: &'a str,
    options: &ReadOptions,
    missing: &Missing,
) -> Result<Splitter<'a>> {
    if options.header == Header::Auto && is_matrix_market(text) {
        let cause = "is a Matrix Market file, which only `topics` and `factor` read; give a table";
        return Err(Error::file(file, cause));
    }
    let position = Position::new(0, 1);
    let mut splitter = Splitter { file, text, delimiter: WHOLE_LINE, position };
    let declared = delimiter::declared(text);
    if declared.is_some() {
        splitter.skip_line();
    }
    if let Header::Line(line) = options.header {
        splitter.skip_to(line);
        if splitter.position.line != line || split_line(splitter.rest()).0.trim().is_empty() {
            let cause = "there are no names here; give `--header` the line that has them";
            return Err(Error::line(file, line, cause));
        }
    }
    splitter.delimiter = match options.delimiter.map(|given| given as u8).or(declared) {
        Some(delimiter) => delimiter,
        None => delimiter::sniff(splitter, options, missing)?,
    };
    Ok(splitter)
}

/// A header one short means row names only if the first cells are distinct, as R's are. Gives a
/// warning unless they are also quoted or count the rows.
fn check_row_names(splitter: Splitter, rows: &[Position]) -> Result<Option<String>> {
    let (mut seen, mut is_plain) = (HashSet::new(), true);
    for &position in rows {
        let fields = splitter.fields_at(position)?;
        let Some(name) = fields.first().filter(|_| !is_blank(&fields)) else { continue };
        if !seen.insert(name.raw) {
            let cause = format!(
                "the rows have one cell more than the header, and {} repeats, so the first is no \
                 row name; name every column, or give the `--delimiter`",
                quote(name.raw)
            );
            return Err(Error::line(splitter.file, position.line, cause));
        }
        is_plain &= name.quoted || name.raw.parse() == Ok(seen.len());
    }
    Ok((!is_plain).then(|| {
        format!(
            "the header of {} is one name short, so the first cell of each row was taken for the \
             row's name; if it is data, name every column",
            splitter.file
        )
    }))
}
