//! The first records of a file, from which its layout is judged.

use std::collections::BTreeMap;

use super::quotes::read_record;
use super::split::{Field, Position, Splitter, is_blank};

const RECORDS: usize = 200;
/// Wide files stop at this size, once they have given `FEWEST` records.
const BYTES: usize = 1 << 20;
pub const FEWEST: usize = 20;

/// A record that is not blank.
pub struct Record<'a> {
    pub start: Position,
    /// None at all if the record is malformed.
    pub fields: Vec<Field<'a>>,
    pub after_blank: bool,
}

impl Record<'_> {
    pub fn is_comment(&self) -> bool {
        let starts = |field: &Field| !field.quoted && field.raw.starts_with('#');
        self.fields.first().is_some_and(starts)
    }

    /// The text of a cell, empty beyond the last.
    pub fn cell(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", |field| field.raw)
    }

    pub fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.raw.is_empty()).count()
    }
}

/// Comments at the top are among them, since one may be the header, but do not count.
pub fn sample(mut splitter: Splitter<'_>) -> Vec<Record<'_>> {
    let (mut records, mut after_blank, first) = (Vec::new(), false, splitter.position.offset);
    let (mut comments, mut width) = (0, None);
    while !splitter.rest().is_empty() && records.len() < RECORDS + comments.min(RECORDS) {
        let (mut start, mut fields) = (splitter.position, Vec::new());
        if start.offset - first > BYTES && records.len() >= FEWEST {
            break;
        }
        if width.is_some_and(|width| splitter.is_at_comment(|cells| cells.len() == width)) {
            splitter.skip_line();
            continue;
        }
        match read_record(&mut splitter, &mut fields) {
            Ok(_) if is_blank(&fields) => {
                after_blank = true;
                continue;
            }
            Ok(position) => start = position,
            Err(_) => {
                fields.clear();
                splitter.skip_line();
            }
        }
        let record = Record { start, fields, after_blank: std::mem::take(&mut after_blank) };
        if record.is_comment() {
            comments += 1;
        } else if record.fields.len() > 1 {
            width = Some(record.fields.len());
        }
        records.push(record);
    }
    records
}

/// The commonest number of fields from `least` up, the larger of a tie, and how many records have
/// it. Comments count only where there is little else.
pub fn usual_width(records: &[Record], least: usize) -> Option<(usize, usize)> {
    let comments_count = records.iter().filter(|record| !record.is_comment()).count() < 2;
    let mut counts = BTreeMap::new();
    for record in records.iter().filter(|record| comments_count || !record.is_comment()) {
        *counts.entry(record.fields.len()).or_insert(0) += 1;
    }
    counts.split_off(&least).into_iter().max_by_key(|&(width, count)| (count, width))
}
