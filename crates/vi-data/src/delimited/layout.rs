//! One pass over a delimited file, which finds its rows and columns and checks that they agree.

use std::collections::HashSet;

use super::decimal::{self, Evidence, Notation};
use super::header::{self, Start};
use super::sample::sample;
use super::split::{Field, Position, Splitter, WHOLE_LINE, filled_width, is_blank};
use super::{Grid, delimiter};
use crate::cell::{Missing, number};
use crate::source::Text;
use crate::text::{counted, nfc, quote, split_line};
use crate::{Error, Header, ReadOptions, Result};

/// A delimited file, with what was learnt about its columns.
pub struct Layout {
    pub grid: Grid,
    pub names: Vec<String>,
    pub notations: Vec<Notation>,
    pub has_header: bool,
    pub warnings: Vec<String>,
}

/// What the rows have shown.
#[derive(Default)]
struct Survey<'a> {
    rows: Vec<Position>,
    evidence: Vec<Evidence<'a>>,
    has_values: Vec<bool>,
}

pub fn read(file: &str, text: &Text, options: &ReadOptions, missing: &Missing) -> Result<Layout> {
    let mut warnings = Vec::new();
    let mut splitter = open(file, text.as_str(), options, missing)?;
    let records = sample(splitter);
    if records.is_empty() {
        return Err(Error::file(file, "has no values; check the step that wrote it"));
    }
    let delimiter = splitter.delimiter;
    let start = header::locate(file, &records, delimiter, options.header, missing, &mut warnings)?;
    splitter.position = records[start.record].start;
    let (first_line, mut first) = (splitter.position.line, Vec::new());
    let mut below = splitter;
    below.record(&mut first)?;
    if start.names.is_some() {
        splitter = below;
    }

    let header = start.names.clone().unwrap_or_else(|| vec![String::new(); first.len()]);
    let named = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let least = if start.names.is_some() { named } else { filled_width(&first) };
    let mut survey = Survey::of(splitter, least, header.len(), first_line)?;
    if survey.rows.is_empty() {
        let cause = "has a header but no rows; add some, or give `--header none` if it is a row";
        return Err(Error::file(file, cause));
    }
    check_row_names(splitter, &start, &survey.rows, &mut warnings)?;

    // A column with neither a name nor values is a margin.
    let has_header = start.names.is_some();
    let last = survey.has_values.iter().rposition(|&has| has).unwrap_or(0);
    let is_kept = |&at: &usize| match header[at].as_str() {
        _ if !has_header => at <= last,
        "" => survey.has_values[at] && at > 0,
        name => !(at <= 2 && (name == "Unnamed: 0" || name.starts_with("Unnamed: 0."))),
    };
    let fields: Vec<usize> = (0..header.len()).filter(is_kept).collect();
    if fields.is_empty() {
        return Err(Error::file(file, "has only row names; name the column in the header"));
    }
    let name = |&at: &usize| match header[at].as_str() {
        "" => format!("V{}", at + 1),
        name => nfc(name).into_owned(),
    };
    let evidence: Vec<&Evidence> = fields.iter().map(|&at| &survey.evidence[at]).collect();
    let mut notations = match options.decimal {
        Some(mark) => vec![Notation::certain(mark as u8); fields.len()],
        None => decimal::settle(file, &evidence, delimiter, &mut warnings),
    };
    if delimiter == WHOLE_LINE && notations[0].mark == b',' && options.decimal.is_none() {
        warnings.push(format!(
            "read {file} as one column with decimal commas; if commas separate its cells, give \
             `--delimiter ,`"
        ));
    }
    if ends_in_totals(splitter, &survey.rows, &fields, &notations)? {
        let line = survey.rows.pop().map_or(0, |row| row.line);
        warnings.push(format!("left out line {line} of {file}, which totals the rows above it"));
        for notation in &mut notations {
            notation.doubt = notation.doubt.filter(|&row| row < survey.rows.len());
        }
    }
    let names = fields.iter().map(name).collect();
    let grid = Grid { text: text.clone(), delimiter, rows: survey.rows, fields };
    Ok(Layout { grid, names, notations, has_header, warnings })
}

/// A cursor with the file's delimiter, at the first line that may belong to the table.
fn open<'a>(
    file: &'a str,
    text: &'a str,
    options: &ReadOptions,
    missing: &Missing,
) -> Result<Splitter<'a>> {
    let position = Position { offset: 0, line: 1 };
    let mut splitter = Splitter { file, text, delimiter: WHOLE_LINE, position };
    let declared = delimiter::declared(text);
    if declared.is_some() {
        splitter.skip_line();
    }
    if let Header::Line(line) = options.header {
        while splitter.position.line < line && !splitter.rest().is_empty() {
            splitter.skip_line();
        }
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

impl<'a> Survey<'a> {
    /// Every row must have at least `least` fields, and values in no more than `width`.
    fn of(
        mut splitter: Splitter<'a>,
        least: usize,
        width: usize,
        first_line: usize,
    ) -> Result<Self> {
        let (evidence, has_values) = (vec![Evidence::default(); width], vec![false; width]);
        let (mut survey, mut fields) =
            (Self { rows: Vec::new(), evidence, has_values }, Vec::new());
        while !splitter.rest().is_empty() {
            let position = splitter.position;
            splitter.record(&mut fields)?;
            if is_blank(&fields) {
                continue;
            }
            if fields.len() < least || filled_width(&fields) > width {
                let (expected, remedy) = if fields.len() < least {
                    (least, "write NA for a missing value and delete any note")
                } else {
                    (width, "put quotes around a cell that contains the delimiter")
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
        Ok(survey)
    }
}

fn fields_at<'a>(splitter: Splitter<'a>, position: Position) -> Result<Vec<Field<'a>>> {
    let mut fields = Vec::new();
    Splitter { position, ..splitter }.record(&mut fields)?;
    Ok(fields)
}

/// A header one short means row names only if the first cells are distinct, as R's are.
fn check_row_names(
    splitter: Splitter,
    start: &Start,
    rows: &[Position],
    warnings: &mut Vec<String>,
) -> Result<()> {
    if !start.one_short {
        return Ok(());
    }
    let (mut seen, mut is_plain) = (HashSet::new(), true);
    for &position in rows {
        let Some(&name) = fields_at(splitter, position)?.first() else { continue };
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
    if !is_plain {
        warnings.push(format!(
            "the header of {} is one name short, so the first cell of each row was taken for the \
             row's name; if it is data, name every column",
            splitter.file
        ));
    }
    Ok(())
}

/// Whether the last row is called a total, and in some column is one.
fn ends_in_totals(
    splitter: Splitter,
    rows: &[Position],
    columns: &[usize],
    notations: &[Notation],
) -> Result<bool> {
    const LABELS: [&str; 7] = ["total", "totals", "grand total", "sum", "all", "summe", "gesamt"];
    let [above @ .., _, last] = rows else { return Ok(false) };
    let last = fields_at(splitter, *last)?;
    let is_label = |cell: &Field| {
        LABELS.iter().any(|label| cell.raw.trim_end_matches(':').eq_ignore_ascii_case(label))
    };
    let Some(label) = last.iter().position(is_label).filter(|_| !above.is_empty()) else {
        return Ok(false);
    };
    let value = |fields: &[Field], column: usize| {
        number::parse(fields.get(columns[column])?.raw, notations[column].mark)
    };
    let mut sums = vec![0.0; columns.len()];
    for &position in &rows[..rows.len() - 1] {
        let fields = fields_at(splitter, position)?;
        if fields.get(label).is_some_and(is_label) {
            return Ok(false);
        }
        sums.iter_mut().enumerate().for_each(|(at, sum)| *sum += value(&fields, at).unwrap_or(0.0));
    }
    // Totals are often shown rounded.
    let agrees = |(at, sum): (usize, &f64)| {
        value(&last, at).is_some_and(|total| (total - sum).abs() < 1e-3 * sum.abs())
    };
    Ok(sums.iter().enumerate().any(agrees))
}
