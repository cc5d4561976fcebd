//! Where the table starts, and whether its first record names the columns.

use super::sample::{Record, usual_width};
use super::split::{SPACES, filled_width};
use crate::cell::number::{is_number, parse};
use crate::cell::{Missing, truth};
use crate::text::quote;
use crate::{Error, Header, Result};

/// How a table begins.
pub struct Start {
    /// The position of its first record in the sample.
    pub record: usize,
    /// That record's names, if it is a header. Row names have an empty one.
    pub names: Option<Vec<String>>,
    /// Whether the header has no cell over the first column, as R's `write.table` leaves it.
    pub one_short: bool,
}

/// What the rows further down look like.
struct Body<'a> {
    /// The usual number of fields.
    width: usize,
    /// How many columns have values.
    filled: usize,
    /// The number of columns up to the last that has values.
    extent: usize,
    numeric: Vec<usize>,
    missing: &'a Missing,
}

pub fn locate(
    file: &str,
    records: &[Record],
    delimiter: u8,
    header: Header,
    missing: &Missing,
    warnings: &mut Vec<String>,
) -> Result<Start> {
    let body = Body::of(records, missing);
    let start = |record: usize, is_header: bool| {
        let mut names = is_header.then(|| names(&records[record], &body, delimiter));
        let short = names.as_mut().filter(|names| body.is_one_short(names.len()));
        let one_short = short.map(|names| names.insert(0, String::new())).is_some();
        Start { record, names, one_short }
    };
    match header {
        Header::Line(_) => return Ok(start(0, true)),
        Header::None => {
            let is_row = |record: &Record| !record.is_comment() || body.fits(record);
            return Ok(start(records.iter().position(is_row).unwrap_or(0), false));
        }
        Header::Auto => {}
    }

    let mut first = body.first_full(records);
    let mut is_header = body.is_header(&records[first], records.get(first + 1));
    if let Some(above) = first.checked_sub(1).map(|above| &records[above]) {
        let cells = names(above, &body, delimiter);
        let is_short = body.is_one_short(cells.len()) && above.filled() == cells.len();
        // With only words in the table, a header above it is told from a title by its width.
        let names_words = body.numeric.is_empty() && cells.len() > 1 && !records[first].after_blank;
        let is_sparse = above.fields.len() == body.width && above.filled() > 1;
        if (!is_header && is_sparse)
            || (is_short && !above.is_comment() && (!is_header || names_words))
        {
            (first, is_header) = (first - 1, body.is_header(above, None) || is_short);
        }
    }
    let skipped = &records[..first];
    let line = records[first].start.line;
    // Dropping a damaged row or header as if it were a title would go unnoticed.
    let is_suspect = |record: &&Record| {
        let all_numbers =
            record.fields.iter().all(|cell| cell.raw.is_empty() || is_number(cell.raw));
        !record.is_comment() && !is_header && (all_numbers || record.filled() > 1)
    };
    if let Some(record) = skipped.iter().find(is_suspect) {
        if record.fields.is_empty() {
            return Ok(start(0, true));
        }
        let cause = format!(
            "the line does not match the {} cells of line {line}; correct it, or give the \
             `--delimiter` or the line of the names with `--header N`",
            records[first].fields.len()
        );
        return Err(Error::line(file, record.start.line, cause));
    }
    if let Some(title) = skipped.iter().find(|record| !record.is_comment()) {
        let first_cell = title.fields.iter().find(|cell| !cell.raw.is_empty());
        warnings.push(format!(
            "skipped the text above line {line} of {file}, from {}; if the names are on another \
             line, give `--header N`",
            quote(first_cell.map_or("\"", |cell| cell.raw))
        ));
    }
    if !is_header {
        warnings.push(format!(
            "{file} seems to have no header, so its columns are V1, V2 and so on; give `--header \
             {line}` if line {line} names them, or `--header none` to confirm"
        ));
    } else if !records[first].cell(0).is_empty() && body.has_number(&records[first]) {
        warnings.push(format!(
            "took line {line} of {file} for the header although it has numbers; give `--header \
             none` if it is data, or `--header {line}` to confirm"
        ));
    }
    Ok(start(first, is_header))
}

/// The names in a header, without the `# ` that `numpy.savetxt` puts before them.
fn names(record: &Record, body: &Body, delimiter: u8) -> Vec<String> {
    let mut names: Vec<String> =
        record.fields.iter().map(|cell| cell.text().into_owned()).collect();
    if record.is_comment() && body.numeric.len() == body.width {
        match names[0].strip_prefix("# ") {
            Some(name) if !name.contains(' ') => names[0] = name.to_owned(),
            None if delimiter == SPACES && names[0] == "#" && names.len() > body.width => {
                names.remove(0);
            }
            _ => {}
        }
    }
    names
}

impl<'a> Body<'a> {
    fn of(records: &[Record], missing: &'a Missing) -> Self {
        // Titles are at the top, and may outnumber the rows of a small table.
        let comments = records.iter().take_while(|record| record.is_comment()).count();
        let top = if comments + 1 < records.len() { comments } else { 0 };
        let lower = &records[top.midpoint(records.len()).min(records.len() - 1)..];
        let (width, _) = usual_width(lower, 1).unwrap_or((1, 0));
        let rows: Vec<&Record> = lower.iter().filter(|row| row.fields.len() == width).collect();
        let cells = |column: usize| rows.iter().map(move |row| row.cell(column));
        let is_numeric = |&column: &usize| {
            let (numbers, words): (Vec<_>, Vec<_>) = cells(column)
                .filter(|cell| !missing.has_word(cell))
                .partition(|cell| is_value(cell));
            !numbers.is_empty() && numbers.len() >= words.len()
        };
        let all = records.iter().filter(|row| row.fields.len() == width);
        Self {
            width,
            filled: (0..width).filter(|&column| cells(column).any(|cell| !cell.is_empty())).count(),
            extent: all.map(|row| filled_width(&row.fields)).max().unwrap_or(0),
            numeric: (0..width).filter(is_numeric).collect(),
            missing,
        }
    }

    fn is_one_short(&self, names: usize) -> bool {
        names + 1 == self.width && self.extent == self.width && names > 0
    }

    /// The first record that spans the table and has no better header right below it.
    fn first_full(&self, records: &[Record]) -> usize {
        let is_full = |record: &Record| {
            // A header may lack the name over the row names, and data may lack values.
            let needed = if record.cell(0).is_empty() { 1 } else { self.filled.min(2) };
            record.fields.len() >= self.extent && (record.filled() >= needed || self.fits(record))
        };
        let is_name_row = |record: &Record| is_full(record) && self.has_only_names(record);
        let Some(mut first) = records.iter().position(is_full) else { return 0 };
        for (at, record) in records.iter().enumerate().skip(first + 1).take(30) {
            let current = &records[first];
            if self.has_number(current) && current.fields.iter().all(|cell| is_value(cell.raw)) {
                break;
            }
            let is_fuller = at == first + 1
                && record.filled() > current.filled() + usize::from(current.cell(0).is_empty());
            let is_apart = record.after_blank
                && (self.numeric.len() > 1
                    || self.width == 1
                    || record.fields.iter().all(|cell| !is_value(cell.raw)));
            let is_wider = current.fields.len() > record.fields.len()
                && filled_width(&current.fields) > self.width;
            let replaces =
                is_name_row(record) && (is_apart || is_fuller || is_wider || current.is_comment());
            let are_comments = current.is_comment() && record.is_comment();
            if replaces || (are_comments && !self.fits(record) && is_full(record)) {
                first = at;
            } else if self.fits(record) {
                break;
            }
        }
        first
    }

    /// Whether a record has a number or a gap wherever the body has numbers.
    fn fits(&self, record: &Record) -> bool {
        record.fields.len() == self.width && self.has_number(record) && !self.has_name(record)
    }

    fn has_number(&self, record: &Record) -> bool {
        self.numeric.iter().any(|&column| is_value(record.cell(column)))
    }

    fn is_name(&self, cell: &str) -> bool {
        !is_value(cell) && !self.missing.has_word(cell)
    }

    fn has_name(&self, record: &Record) -> bool {
        self.numeric.iter().any(|&column| self.is_name(record.cell(column)))
    }

    fn has_only_names(&self, record: &Record) -> bool {
        self.has_name(record) && !self.has_number(record)
    }

    fn is_header(&self, record: &Record, next: Option<&Record>) -> bool {
        let cells = || record.fields.iter().map(|cell| cell.raw);
        if self.has_name(record)
            || (self.numeric.is_empty() && cells().any(|cell| self.is_name(cell)))
        {
            return true;
        }
        // pandas numbers unnamed columns from 0, and leaves the cell over its index empty.
        let indexed = record.cell(0).is_empty();
        let names = &record.fields[usize::from(indexed).min(record.fields.len())..];
        let counts_up = names.iter().zip(0..).all(|(cell, number)| cell.raw == number.to_string());
        let is_fraction = |cell: &str| parse(cell, b'.').is_some() && cell.contains('.');
        let has_fractions =
            next.is_some_and(|next| next.fields.iter().all(|cell| is_fraction(cell.raw)));
        let is_quoted = |record: &Record| record.fields.iter().all(|cell| cell.quoted);
        (counts_up && (indexed || names.len() >= 5 || (has_fractions && names.len() > 1)))
            || (indexed && is_quoted(record) && next.is_some_and(|next| !is_quoted(next)))
    }
}

/// Numbers, TRUE and FALSE are values. Yes, no, T and F also make good names.
fn is_value(cell: &str) -> bool {
    is_number(cell) || (cell.len() > 3 && truth(cell).is_some())
}
