//! A rank's share of a table, in pieces.

use std::ops::Range;

use vi_stats::Team;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{Blocks, Stream};
use crate::cell::Missing;
use crate::delimited::{self, Continuation, Ending, Marks};
use crate::table::npy::{Array, Format};
use crate::text::long_line;
use crate::{Error, ReadOptions, Result, Table, limits, stan};

/// This rank's rows of a [`Stream`], as tables of about a megabyte with the same columns.
///
/// The delimiter, the header and which columns are categories are judged from the file's first
/// piece. A later row that contradicts it is an error.
pub struct Tables {
    head: Table,
    pieces: Pieces,
    team: Team,
}

enum Pieces {
    /// A file that is small, or of a format that cannot be cut, and its hash.
    Whole(Option<Box<Table>>, u64),
    Lines(Box<Lines>),
    Rows(Box<Rows>),
}

struct Lines {
    blocks: Blocks,
    continuation: Continuation,
    /// A record whose quote was still open at the end of the last block, and its line.
    unfinished: Option<(String, usize)>,
}

struct Rows {
    stream: Stream,
    format: Format,
    left: Range<usize>,
    hash: Xxh3,
}

impl Stream {
    /// Reads the first piece, and finds this rank's share. Every rank must make the call.
    pub fn tables(self, options: &ReadOptions) -> Result<Tables> {
        let team = self.team.clone();
        let (head, pieces) = team.agree(open(self, options))?;
        Ok(Tables { head, pieces, team })
    }
}

fn open(mut stream: Stream, options: &ReadOptions) -> Result<(Table, Pieces)> {
    options.validate()?;
    let (name, missing) = (stream.name.clone(), Missing::new(&options.missing));
    if stream.size <= stream.piece as u64 {
        return whole(stream, options);
    }
    if stream.is_npy()? {
        let format = Format::read(&name, &stream.bytes_at(0..Format::MOST_BYTES)?, stream.size)?;
        let left = stream.team.part_of(format.rows);
        let mut rows = Rows { stream, format, left, hash: Xxh3::new() };
        let head = Table::of_array(&name, rows.array(0..1)?, missing);
        return Ok((head, Pieces::Rows(Box::new(rows))));
    }
    let mut blocks = Blocks::new(stream, options)?;
    let text = blocks.head()?;
    if stan::is_recognised(text.as_str()) {
        return whole(blocks.stream, options);
    }
    let (layout, continuation) = delimited::read(&name, &text, options, &missing, Ending::Open)?;
    blocks.keep_own_share(true)?;
    let lines = Lines { blocks, continuation, unfinished: None };
    Ok((Table::of_layout(&name, layout, missing), Pieces::Lines(Box::new(lines))))
}

fn whole(mut stream: Stream, options: &ReadOptions) -> Result<(Table, Pieces)> {
    let source = stream.source()?;
    let table = Table::read(&source, options)?;
    let own = table.clone().only(stream.team.part_of(table.rows()));
    Ok((table, Pieces::Whole(own.map(Box::new), xxh3_64(source.bytes()))))
}

impl Tables {
    /// The start of the file, for its names and warnings.
    pub fn head(&self) -> &Table {
        &self.head
    }

    pub(crate) fn team(&self) -> &Team {
        &self.team
    }

    /// Checks that the ranks read their numbers alike, and returns the hash of this one's bytes.
    /// Every rank must make the call, after its last table.
    pub(crate) fn finish(&self) -> Result<u64> {
        Ok(match &self.pieces {
            Pieces::Whole(_, hash) => *hash,
            Pieces::Rows(rows) => rows.hash.digest(),
            Pieces::Lines(lines) => {
                let mut all = Marks::default();
                for marks in self.team.gather(lines.continuation.marks.clone())? {
                    all.add(marks, self.head.file(), self.head.names())?;
                }
                lines.blocks.hash()
            }
        })
    }
}

impl Iterator for Tables {
    type Item = Result<Table>;

    fn next(&mut self) -> Option<Result<Table>> {
        match &mut self.pieces {
            Pieces::Whole(table, _) => table.take().map(|table| Ok(*table)),
            Pieces::Lines(lines) => lines.next(&self.head).transpose(),
            Pieces::Rows(rows) => rows.next(&self.head).transpose(),
        }
    }
}

impl std::fmt::Debug for Tables {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tables").field("head", &self.head).finish_non_exhaustive()
    }
}

impl Lines {
    /// A piece may have no rows, so that its warnings are not lost.
    fn next(&mut self, head: &Table) -> Result<Option<Table>> {
        let Some(block) = self.blocks.next_block()? else { return Ok(None) };
        let (text, line) = match self.unfinished.take() {
            Some((start, line)) => (block.text.after(start), line),
            None => (block.text, block.line),
        };
        let ending = match (self.blocks.is_at_end_of_file(), self.blocks.is_done()) {
            (true, _) => Ending::File,
            (_, true) => Ending::Share,
            _ => Ending::Open,
        };
        let (layout, rest) = self.continuation.read(head.file(), &text, line, ending)?;
        let unfinished = &text.as_str()[rest.offset..];
        if unfinished.len() > limits::LINE_BYTES {
            let cause = long_line() + ", and that its quotes are closed";
            return Err(Error::line(head.file(), rest.line, cause));
        }
        self.unfinished = (!unfinished.is_empty()).then(|| (unfinished.to_owned(), rest.line));
        Ok(Some(Table::of_layout(head.file(), layout, head.missing())))
    }
}

impl Rows {
    fn array(&mut self, rows: Range<usize>) -> Result<Array> {
        let mut bytes = Vec::new();
        for range in self.format.bytes_of(&rows) {
            bytes.extend(self.stream.bytes_at(range)?);
        }
        self.hash.update(&bytes);
        Ok(self.format.array_of(rows, bytes))
    }

    fn next(&mut self, head: &Table) -> Result<Option<Table>> {
        let count = (self.stream.piece / (8 * self.format.columns)).max(1).min(self.left.len());
        let rows = self.left.start..self.left.start + count;
        self.left.start = rows.end;
        let array = (count > 0).then(|| self.array(rows)).transpose()?;
        Ok(array.map(|array| Table::of_array(head.file(), array, head.missing())))
    }
}
