//! Rows whose quotes do not follow the CSV standard: escaped ones, ditto marks and strays.

use super::split::{Ending, Field, Position, Quoting, Splitter, UNCLOSED, Width, is_blank};
use crate::cell::Missing;
use crate::cell::number::is_number;
use crate::text::{abridge, lines, split_line};
use crate::{Error, Result};

/// This many lines below a quote tell whether they are rows.
const LOOKAHEAD_LINES: usize = 20;

/// Where the quotes could be read in two ways.
#[derive(Default)]
pub struct QuoteWarnings {
    has_ditto_marks: bool,
    /// The first and last lines of each record that may be several rows.
    joined: Vec<(usize, usize)>,
}

impl QuoteWarnings {
    pub fn messages(&self, file: &str) -> Vec<String> {
        let ditto = self.has_ditto_marks.then(|| {
            format!(
                "{file} has lone quotes on lines that are whole rows, so they were read as ditto \
                 marks; if one opens a cell of several lines, start the cell's text right after it"
            )
        });
        let joined = (!self.joined.is_empty()).then(|| {
            format!(
                "quotes join lines {} of {file} into one row each, though the lines look like \
                 rows; if they are, remove the stray quotes",
                abridge(self.joined.iter().map(|(first, last)| format!("{first} to {last}")))
            )
        });
        ditto.into_iter().chain(joined).collect()
    }
}

/// Reads a record of a table whose width is not known yet, and returns how to read it again.
pub fn read_record<'a>(
    splitter: &mut Splitter<'a>,
    fields: &mut Vec<Field<'a>>,
) -> Result<Position> {
    let start = splitter.position;
    let standard = splitter.record(fields);
    if standard.is_ok() {
        return Ok(start);
    }
    let mut read = |quoting| read_line(splitter, quoting, fields, |_| true);
    read(Quoting::Escaped).or_else(|| read(Quoting::Ditto)).map_or(standard.map(|()| start), Ok)
}

/// Reads a row, by the standard if that gives one line of the table's `width`, and returns how to
/// read it again. `None` if only more text can tell where it ends.
#[inline]
pub fn read_row<'a>(
    splitter: &mut Splitter<'a>,
    width: Width,
    ending: Ending,
    fields: &mut Vec<Field<'a>>,
    warnings: &mut QuoteWarnings,
) -> Result<Option<Position>> {
    let start = *splitter;
    let standard = splitter.record(fields);
    let (first, last) = (start.position.line, splitter.position.line - 1);
    let fits = standard.is_ok() && width.fits(fields);
    if standard.is_ok() && first == last && (fits || is_blank(fields)) {
        return Ok(Some(start.position));
    }
    let is_open = ending == Ending::Open
        && matches!(&standard, Err(Error::Line { cause, .. }) if cause == UNCLOSED);
    let end = if standard.is_ok() { splitter.position.offset } else { start.text.len() };
    let below = Below::of(start, end, width);
    let may_be_ditto = match is_open {
        true => below.rows == LOOKAHEAD_LINES,
        false => !fits || (below.rows == below.lines && (below.has_numbers || below.ends_in_ditto)),
    };
    for quoting in [Some(Quoting::Escaped), may_be_ditto.then_some(Quoting::Ditto)] {
        let (mut other, mut cells) = (start, Vec::new());
        let read = |quoting| read_line(&mut other, quoting, &mut cells, |cells| width.fits(cells));
        if let Some(position) = quoting.and_then(read) {
            warnings.has_ditto_marks |= position.quoting == Quoting::Ditto;
            (*splitter, *fields) = (other, cells);
            return Ok(Some(position));
        }
    }
    if is_open {
        return Ok(None);
    }
    standard?;
    let is_telling = below.has_numbers || width.most > 2;
    if fits && is_telling && 2 * below.rows > below.lines {
        warnings.joined.push((first, last));
    }
    Ok(Some(start.position))
}

/// Reads the next line alone, if it has the quotes that `quoting` is for and its cells `suit`.
fn read_line<'a>(
    splitter: &mut Splitter<'a>,
    quoting: Quoting,
    fields: &mut Vec<Field<'a>>,
    suit: impl Fn(&[Field]) -> bool,
) -> Option<Position> {
    let line = split_line(splitter.rest()).0;
    if !line.contains(if quoting == Quoting::Escaped { "\\\"" } else { "\"" }) {
        return None;
    }
    *fields = splitter.cells_of(line, quoting).filter(|cells| suit(cells))?;
    if quoting == Quoting::Ditto && !fields.iter().any(Field::is_ditto_mark) {
        return None;
    }
    let position = Position { quoting, ..splitter.position };
    splitter.skip_line();
    Some(position)
}

/// The lines that a quote would take in, compared with the one where it stands.
#[derive(Default)]
struct Below {
    lines: usize,
    /// Those that have the table's width, and numbers where the first line has.
    rows: usize,
    has_numbers: bool,
    ends_in_ditto: bool,
}

impl Below {
    fn of(start: Splitter, end: usize, width: Width) -> Self {
        let filled = lines(&start.text[start.position.offset..end]).filter(|line| !line.is_empty());
        let mut rows = filled.map(|line| {
            let read = |quoting| start.cells_of(line, quoting).filter(|cells| width.fits(cells));
            read(Quoting::Ditto).or_else(|| read(Quoting::Ignored))
        });
        let Some(first) = rows.next().flatten() else {
            return Self { lines: 1, ..Self::default() };
        };
        let numeric = Vec::from_iter((0..first.len()).filter(|&at| is_number(first[at].raw)));
        let is_value = |cell: &Field| is_number(cell.raw) || Missing::default().has_word(cell.raw);
        let is_alike =
            |row: &Vec<Field>| numeric.iter().all(|&at| row.get(at).is_none_or(is_value));
        let mut below = Self { has_numbers: !numeric.is_empty(), ..Self::default() };
        for row in rows.take(LOOKAHEAD_LINES) {
            below.lines += 1;
            below.rows += usize::from(row.as_ref().is_some_and(is_alike));
            below.ends_in_ditto =
                below.lines == LOOKAHEAD_LINES || row.iter().flatten().any(Field::is_ditto_mark);
        }
        below
    }
}
