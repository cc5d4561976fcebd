//! A rank's share of a table, in pieces.

use std::ops::Range;

use vi_runtime::Team;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{Blocks, Stream};
use crate::cell::Missing;
use crate::delimited::{self, Continuation, Ending, Footer, Layout, Marks};
use crate::table::npy::{Array, Format};
use crate::text::long_line;
use crate::{Error, ReadOptions, Result, Table, limits, stan};

/// This rank's rows of a [`Stream`], as tables of about a megabyte with the same columns.
///
/// The delimiter, the header and which columns are categories are judged from the file's first
/// piece. A later row that contradicts it is an error.
pub struct Tables {
    pub(crate) head: Table,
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
    /// Every piece could repeat the warning.
    has_shown_subtotals: bool,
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
        self.team.clone().agree(open(self, options))
    }
}

fn open(stream: Stream, options: &ReadOptions) -> Result<Tables> {
    options.validate()?;
    let mut stream = stream.converted(options)?;
    let (origin, team) = (stream.origin.clone(), stream.team.clone());
    let options = &origin.options(options);
    let (name, missing) = (stream.name.clone(), Missing::new(&options.missing));
    let whole = |stream: Stream| {
        let source = stream.into_source()?;
        Ok(Tables::of_whole(Table::read(&source, options)?, xxh3_64(source.bytes()), &team))
    };
    if stream.size <= (stream.piece + stream.piece / 2) as u64 {
        return whole(stream);
    }
    if stream.is_npy()? {
        let format = Format::read(&name, &stream.bytes_at(0..Format::MOST_BYTES)?, stream.size)?;
        let left = team.part_of(format.rows);
        let mut rows = Rows { stream, format, left, hash: Xxh3::new() };
        let head = Table::of_array(&name, rows.array(0..1)?, 0, missing);
        return Ok(Tables { head, pieces: Pieces::Rows(Box::new(rows)), team });
    }
    let mut blocks = Blocks::new(stream, options)?;
    let text = blocks.head()?;
    if origin.format.is_none() && stan::is_recognised(text.as_str()) {
        return whole(blocks.stream);
    }
    let (layout, continuation) = delimited::read(&name, &text, options, &missing, Ending::Open)?;
    blocks.keep_own_share(true)?;
    let lines = Lines { blocks, continuation, unfinished: None, has_shown_subtotals: false };
    let head = Table::of_layout(&name, layout, missing).with_origin(&origin);
    Ok(Tables { head, pieces: Pieces::Lines(Box::new(lines)), team })
}

impl Tables {
    pub(crate) fn of_whole(table: Table, hash: u64, team: &Team) -> Self {
        let own = table.clone().only(team.part_of(table.rows()));
        Self { head: table, pieces: Pieces::Whole(own.map(Box::new), hash), team: team.clone() }
    }

    /// With all the rows of the file, and not only this rank's. None has been taken yet.
    pub(crate) fn unshared(mut self) -> Self {
        match &mut self.pieces {
            Pieces::Whole(own, _) => *own = Some(Box::new(self.head.clone())),
            Pieces::Lines(lines) => lines.blocks.rewind(),
            Pieces::Rows(rows) => rows.left = 0..rows.format.rows,
        }
        Self { team: Team::default(), ..self }
    }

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
        let Some(mut layout) = self.next_layout(head.file())? else { return Ok(None) };
        if self.blocks.ending() == Ending::File {
            self.settle_footer(head.file(), &mut layout)?;
        }
        if !self.has_shown_subtotals {
            let warning = delimited::subtotals(head.file(), &layout)?;
            self.has_shown_subtotals = warning.is_some();
            layout.warnings.extend(warning);
        }
        Ok(Some(head.with_rows(layout)))
    }

    /// Reads the file once more if the `last` piece may end in its totals.
    fn settle_footer(&mut self, file: &str, last: &mut Layout) -> Result<()> {
        let Some(mut footer) = Footer::of(file, last, self.blocks.stream.size)? else {
            return Ok(());
        };
        let continuation = self.continuation.clone();
        self.blocks.rewind();
        while let Some(piece) = self.next_layout(file)? {
            footer.add(file, &piece)?;
        }
        self.continuation = continuation;
        footer.settle(file, last)
    }

    fn next_layout(&mut self, file: &str) -> Result<Option<Layout>> {
        let Some(block) = self.blocks.next_block()? else { return Ok(None) };
        let (text, line) = match self.unfinished.take() {
            Some((start, line)) => (block.text.after(start), line),
            None => (block.text, block.line),
        };
        let (layout, rest) = self.continuation.read(file, &text, line, self.blocks.ending())?;
        let unfinished = &text.as_str()[rest.offset..];
        if unfinished.len() > limits::LINE_BYTES {
            let cause = long_line() + ", and that its quotes are closed";
            return Err(Error::line(file, rest.line, cause));
        }
        self.unfinished = (!unfinished.is_empty()).then(|| (unfinished.to_owned(), rest.line));
        Ok(Some(layout))
    }
}

impl Rows {
    fn array(&mut self, rows: Range<usize>) -> Result<Array> {
        let mut bytes = Vec::new();
        for range in self.format.bytes_of(&rows) {
            bytes.extend(self.stream.bytes_at(range)?);
        }
        self.hash.update(&bytes);
        Ok(self.format.array_of(rows.len(), bytes))
    }

    fn next(&mut self, head: &Table) -> Result<Option<Table>> {
        let count = (self.stream.piece / (8 * self.format.columns)).max(1).min(self.left.len());
        let first = self.left.start;
        self.left.start += count;
        let array = (count > 0).then(|| self.array(first..first + count)).transpose()?;
        Ok(array.map(|array| Table::of_array(head.file(), array, first, head.missing.clone())))
    }
}
