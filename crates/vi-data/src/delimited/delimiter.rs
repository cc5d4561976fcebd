//! Which character separates the cells.

use super::sample::{Record, sample, usual_width};
use super::split::{SPACES, Splitter, WHOLE_LINE};
use crate::cell::Missing;
use crate::cell::number::{is_number, parse};
use crate::cell::unit::is_unit;
use crate::options::can_delimit;
use crate::text::{quote, split_line, trim};
use crate::{Error, ReadOptions, Result, limits};

/// The delimiter that a first line such as `sep=;` declares to Excel.
pub fn declared(text: &str) -> Option<u8> {
    let line = split_line(text).0.trim_matches(['"', ' ']);
    let (key, value) = line.split_at_checked(4)?;
    let first = value.bytes().next()?;
    let sound = key.eq_ignore_ascii_case("sep=") && value.bytes().all(|byte| byte == first);
    (sound && can_delimit(char::from(first))).then_some(first)
}

/// The delimiter under which most of the first records are equally wide.
pub fn sniff(start: Splitter, options: &ReadOptions, missing: &Missing) -> Result<u8> {
    let under = |delimiter| sample(Splitter { delimiter, ..start });
    // A tie goes to the last, which is the least likely to occur inside a cell.
    let scores = b"|,;\t".iter().filter_map(|&mark| Some((mark, support(&under(mark))?)));
    let best = scores.max_by_key(|&(_, score)| score);
    let (spaced, lines) = (under(SPACES), under(WHOLE_LINE));
    let delimiter = match (best, support(&spaced).filter(|_| is_aligned(&spaced))) {
        (None, None) => return Ok(beyond_limit(&lines).unwrap_or(WHOLE_LINE)),
        (None, Some(_)) => SPACES,
        (Some((mark, score)), Some(rival)) if rival > score * if mark == b',' { 1 } else { 2 } => {
            SPACES
        }
        (Some((mark, _)), _) => mark,
    };
    let single = matches!(delimiter, b',' | SPACES)
        && is_one_column(start.file, &lines, &under(delimiter), options, missing)?;
    Ok(if single { WHOLE_LINE } else { delimiter })
}

/// A delimiter that gives too many columns. Its records cannot be sampled, but must be refused.
fn beyond_limit(lines: &[Record]) -> Option<u8> {
    let line = lines.last()?.cell(0);
    let is_beyond = |mark: &u8| line.bytes().filter(|byte| byte == mark).count() >= limits::COLUMNS;
    b"\t;,| ".iter().copied().find(is_beyond)
}

/// How many records have the usual width, unless they are a few among undivided lines.
fn support(records: &[Record]) -> Option<usize> {
    let (width, count) = usual_width(records, 2)?;
    let is_usual = |record: &&Record| record.fields.len() == width;
    let rest = records.iter().skip_while(|record| !is_usual(record));
    let undivided = rest.filter(|record| record.fields.len() == 1).count();
    let has_header = records.first().is_some_and(|first| is_usual(&first)) && count > 1;
    let starts_late =
        records.len() > 2 && count == 1 && !records.first().is_some_and(|r| is_usual(&r));
    (has_header || (count > undivided && !starts_late) || (count > 1 && count >= undivided))
        .then_some(count)
}

/// Spaces also occur inside words and after commas, so they need numbers or quotes between them.
fn is_aligned(records: &[Record]) -> bool {
    let rows = || records.iter().rev().take(records.len().div_ceil(2));
    let stands_alone = |row: &Record| {
        row.fields.len() > 1 && row.fields.iter().any(|cell| cell.quoted || is_number(cell.raw))
    };
    let is_punctuated = |row: &Record| {
        row.fields.iter().any(|cell| !cell.quoted && cell.raw.ends_with([',', ';', '|']))
    };
    2 * rows().filter(|row| stands_alone(row)).count() > rows().count()
        && !rows().any(is_punctuated)
}

/// Whether what `split` takes for delimiters are the marks inside one column of numbers.
fn is_one_column(
    file: &str,
    lines: &[Record],
    split: &[Record],
    options: &ReadOptions,
    missing: &Missing,
) -> Result<bool> {
    let is_value = |line: &Record| {
        line.fields.len() == 1 && (is_number(line.cell(0)) || missing.has_word(line.cell(0)))
    };
    let Some(first) = lines.iter().position(is_value) else { return Ok(false) };
    let values = &lines[first..];
    let rows: Vec<&Record> =
        split.iter().filter(|row| row.start.line >= values[0].start.line).collect();
    // One stray word must not turn a column of decimals into two of integers.
    let strays = values.iter().filter(|line| !is_value(line)).count();
    let width = rows.iter().map(|row| row.fields.len()).max().unwrap_or(0);
    let header = split.iter().rfind(|row| row.start.line < values[0].start.line);
    // Not all rows, or one with a cell too many would make the rest decimals.
    let covers_most_rows = |header: &Record| {
        let covered = rows.iter().filter(|row| row.fields.len() <= header.fields.len());
        header.fields.len() > 1 && 2 * covered.count() >= rows.len()
    };
    if header.is_some_and(|header| is_name_and_unit(header, lines, &rows, options)) {
        return Ok(strays * 4 <= values.len());
    }
    if strays * 4 > values.len() || header.is_some_and(covers_most_rows) {
        return Ok(false);
    }
    if options.decimal.is_some_and(|mark| mark == ',') {
        return Ok(true);
    }
    let is_even = rows.iter().all(|row| row.fields.len() == width);
    let Some(header) = header else {
        let is_fraction = |row: &&Record| leads_with_zero(row) && !row.cell(1).contains('.');
        if !is_even && !rows.iter().any(is_fraction) && options.decimal.is_none() {
            return Err(ambiguous(file, values));
        }
        return Ok(rows.iter().any(is_fraction) || !is_even);
    };
    let is_numbered =
        |(row, number): (&&Record, u32)| parse(row.cell(0), b'.') == Some(number.into());
    if is_even
        && rows.len() > 3
        && header.fields.len() + 1 == width
        && rows.iter().zip(1..).all(is_numbered)
    {
        return Err(ambiguous(file, values));
    }
    Ok(true)
}

/// Whether a header such as `weight, kg` is one name, above numbers with decimal commas.
fn is_name_and_unit(
    header: &Record,
    lines: &[Record],
    rows: &[&Record],
    options: &ReadOptions,
) -> bool {
    let [name, unit] = header.fields[..] else { return false };
    let is_spaced = |line: &Record| line.cell(0).contains(", ");
    let mut lines = lines.iter().skip_while(|line| line.start.line < header.start.line);
    if name.quoted || unit.quoted || !lines.next().is_some_and(is_spaced) || lines.any(is_spaced) {
        return false;
    }
    let is_ragged = |row: &&Record| row.fields.len() == 1;
    let is_bracketed = name.raw.contains('(') && !name.raw.contains(')');
    // `x, y` and `year, month` are two names.
    let is_measure = is_unit(unit.raw)
        && !is_unit(name.raw)
        && (name.raw.chars().count() > 2 || unit.raw.chars().count() > 1);
    rows.iter().all(|row| row.fields.len() <= 2 && !row.cell(1).contains(['.', '-']))
        && (is_measure
            || is_bracketed
            || options.decimal == Some(',')
            || (rows.iter().any(|row| leads_with_zero(row)) && rows.iter().any(is_ragged)))
}

/// Whether the second cell is like the `05` of `1,05`, which no whole number is.
fn leads_with_zero(row: &Record) -> bool {
    row.cell(1).len() > 1 && row.cell(1).starts_with('0')
}

fn ambiguous(file: &str, lines: &[Record]) -> Error {
    let line = lines.iter().find(|line| line.cell(0).contains([',', ' '])).unwrap_or(&lines[0]);
    let cause = format!(
        "{} may be one number or several cells; give `--decimal ,` for one number, or the \
         `--delimiter`",
        quote(trim(line.cell(0)))
    );
    Error::line(file, line.start.line, cause)
}
