//! The rows of a large delimited file, whose text stays on the disk and is read a page at a time.
//!
//! The table must be the one that the whole text would give. So only a regular file is paged: UTF-8
//! with standard quotes, no totals and no fault. Any other is left to the reader of whole texts.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use encoding_rs::UTF_8;
use xxhash_rust::xxh3::xxh3_64;

use super::decimal::Evidence;
use super::layout::{Grid, Layout, pick};
use super::opening::Opening;
use super::split::{Ending, Field, Position, Quoting, Splitter, Width, is_blank};
use super::survey::Survey;
use super::totals::{Footer, NEAR_ROWS};
use crate::cell::{Cell, Missing};
use crate::convert::Seekable;
use crate::source::{SNIFFED_BYTES, Text, known_encoding};
use crate::text::trim;
use crate::{Error, ReadOptions, Result, Source, limits};

struct Disk {
    name: String,
    file: Mutex<Box<dyn Seekable>>,
    size: u64,
}

/// Whole records.
struct Page {
    bytes: Range<u64>,
    hash: u64,
    first_row: usize,
    first_line: usize,
}

/// Where the rows of a file lie on the disk. Clones share it.
#[derive(Clone)]
pub struct Pages {
    disk: Arc<Disk>,
    pages: Arc<[Page]>,
    /// Each row that is not on the line after the last one's, with its own.
    lines: Arc<[(usize, usize)]>,
    rows: usize,
    delimiter: u8,
    width: Width,
    /// For each column, its position in a record.
    fields: Vec<usize>,
}

impl Disk {
    fn bytes(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end.min(self.size) - range.start) as usize];
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        match file.seek(SeekFrom::Start(range.start)).and_then(|_| file.read_exact(&mut bytes)) {
            Ok(()) => Ok(bytes),
            Err(cause) if cause.kind() == std::io::ErrorKind::UnexpectedEof => Err(self.changed()),
            Err(cause) => Err(Error::Io { file: self.name.clone(), cause }),
        }
    }

    /// The whole lines among `length` bytes from `start`, if they are UTF-8.
    fn lines(&self, start: u64, length: usize) -> Option<String> {
        let mut bytes = self.bytes(start..start + length as u64).ok()?;
        if start + (length as u64) < self.size {
            // A CR at the end may be the first half of a CRLF.
            let ends = |&at: &usize| bytes[at] == b'\n' || (bytes[at] == b'\r' && at + 1 < length);
            bytes.truncate((0..length).rfind(ends).map_or(0, |at| at + 1));
        }
        String::from_utf8(bytes).ok()
    }

    fn text(&self, page: &Page) -> Result<String> {
        let bytes = self.bytes(page.bytes.clone())?;
        let is_same = xxh3_64(&bytes) == page.hash;
        String::from_utf8(bytes).ok().filter(|_| is_same).ok_or_else(|| self.changed())
    }

    fn changed(&self) -> Error {
        Error::file(&self.name, "changed while it was being read; run again once it is written")
    }

    /// Enough of the start to settle the layout, and the bytes of its byte-order mark.
    fn head(
        &self,
        mut length: usize,
        options: &ReadOptions,
        missing: &Missing,
    ) -> Option<(Text, usize)> {
        let known =
            known_encoding(&self.name, &self.bytes(0..SNIFFED_BYTES).ok()?, options).ok()?;
        while known.is_none_or(|known| known == UTF_8) && (length as u64) < self.size {
            let lines = self.lines(0, length)?;
            let bytes = lines.len();
            let text = Source::plain(self.name.clone(), lines.into_bytes()).decoded(known).ok()?;
            let text = text.checked(&self.name).ok()?;
            if Opening::of(&self.name, &text, options, missing).ok()?.is_settled {
                let mark = bytes - text.as_str().len();
                return Some((text, mark));
            }
            length *= 2;
        }
        None
    }
}

impl Pages {
    /// Finds the rows of a `file` of `size` bytes, unless it is not regular. The layout has only the last.
    pub fn of(
        name: &str,
        (file, size): (Box<dyn Seekable>, u64),
        page: usize,
        options: &ReadOptions,
        is_table: impl Fn(&str) -> bool,
    ) -> Option<(Self, Layout)> {
        let disk = Disk { name: name.to_owned(), file: Mutex::new(file), size };
        let missing = Missing::new(&options.missing);
        let (head, mark) = disk.head(4 * page, options, &missing)?;
        let mut opening = Opening::of(name, &head, options, &missing).ok()?;
        if opening.is_one_short || !is_table(head.as_str()) {
            return None;
        }
        let Opening { splitter, width, .. } = opening;
        let evidence = vec![Evidence::new(options.date_order); width.most];
        let mut survey = Survey::new(evidence, splitter.position);
        let (mut pages, mut lines) = (Vec::new(), Vec::<(usize, usize)>::new());
        let (mut start, mut length) = ((mark + splitter.position.offset) as u64, page);
        while start < size {
            let (text, first_line) = (disk.lines(start, length)?, survey.end.line);
            let ending =
                if start + text.len() as u64 == size { Ending::File } else { Ending::Open };
            let own = Splitter { text: &text, position: Position::new(0, first_line), ..splitter };
            survey.go_on(own, width, ending, options.keep_every_row).ok()?;
            let is_standard = survey.rows.iter().all(|row| row.quoting == Quoting::Standard);
            // A Markdown fence is a remark only at the end of the file.
            let has_fence = trim(&text).ends_with("```");
            if !is_standard
                || has_fence
                || !survey.called_totals.is_empty()
                || length > 2 * limits::LINE_BYTES
            {
                return None;
            }
            for (row, position) in (survey.above..).zip(&survey.rows) {
                if lines.last().is_none_or(|(above, line)| line + row - above != position.line) {
                    lines.push((row, position.line));
                }
            }
            let read = &text.as_bytes()[..survey.end.offset];
            let (bytes, hash) = (start..start + read.len() as u64, xxh3_64(read));
            (start, length) = (bytes.end, if read.is_empty() { 2 * length } else { page });
            pages.push(Page { bytes, hash, first_row: survey.above, first_line });
        }
        let (rows, blank_rows) = (Some(survey.kept).filter(|&rows| rows > 0)?, survey.blank_rows);
        opening.warnings.extend(survey.quotes.messages(name));
        let (mut layout, _) = opening.laid_out(&head, survey, options).ok()?;
        let pages = Self {
            disk: Arc::new(disk),
            pages: pages.into(),
            lines: lines.into(),
            rows,
            delimiter: splitter.delimiter,
            width,
            fields: layout.grid.fields.clone(),
        };
        let near = rows.saturating_sub(NEAR_ROWS + 1 + blank_rows);
        pages.check_footer(&mut layout, near, size - mark as u64).then_some((pages, layout))
    }

    /// Warns of a last row that may be a total, judged from the rows from `near` on. False if it
    /// must be left out.
    fn check_footer(&self, layout: &mut Layout, near: usize, bytes: u64) -> bool {
        let (file, last) = (&self.disk.name, self.page_of(near)..self.pages.len());
        let mut settle = || -> Result<bool> {
            layout.grid = self.grid(last.clone())?;
            let Some(mut footer) = Footer::of(file, layout, bytes)? else { return Ok(true) };
            for pages in (0..last.start).map(|page| page..page + 1).chain([last.clone()]) {
                layout.grid = self.grid(pages)?;
                footer.add(file, layout)?;
            }
            let end = |layout: &Layout| layout.grid.rows.last().map(|row| row.offset);
            let before = end(layout);
            footer.settle(file, layout).map(|()| end(layout) == before)
        };
        settle().unwrap_or(false)
    }

    /// Some pages in memory.
    fn grid(&self, pages: Range<usize>) -> Result<Grid> {
        let (pages, mut rows) = (&self.pages[pages], Vec::new());
        let text = pages.iter().map(|page| self.disk.text(page)).collect::<Result<String>>()?;
        self.each_row(&pages[0], &text, 0..self.rows, |position, _| {
            rows.push(position);
            Ok(())
        })?;
        let (delimiter, fields) = (self.delimiter, self.fields.clone());
        Ok(Grid { text: Text::of_lines(&text), delimiter, rows, fields })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn line(&self, row: usize) -> usize {
        let (above, line) = self.lines[self.lines.partition_point(|own| own.0 <= row) - 1];
        line + row - above
    }

    fn page_of(&self, row: usize) -> usize {
        self.pages.partition_point(|page| page.first_row <= row) - 1
    }

    /// Visits those of `rows` that are in `text`, which starts with `page`.
    fn each_row<'a>(
        &'a self,
        page: &Page,
        text: &'a str,
        rows: Range<usize>,
        mut visit: impl FnMut(Position, &[Field<'a>]) -> Result<()>,
    ) -> Result<()> {
        let (file, position) = (&self.disk.name, Position::new(0, page.first_line));
        let mut splitter = Splitter { file, text, delimiter: self.delimiter, position };
        let (mut fields, mut row) = (Vec::new(), page.first_row);
        while row < rows.end && !splitter.rest().is_empty() {
            if splitter.is_at_comment(|cells| self.width.fits(cells)) {
                splitter.skip_line();
                continue;
            }
            let position = splitter.position;
            splitter.record(&mut fields)?;
            if !is_blank(&fields) || self.width.takes_blank(&fields) {
                if row >= rows.start {
                    visit(position, &fields)?;
                }
                row += 1;
            }
        }
        Ok(())
    }

    fn scan_fields(
        &self,
        rows: Range<usize>,
        fields: &[usize],
        mut visit: impl FnMut(&[Cell]) -> Result<()>,
    ) -> Result<()> {
        let pages = self.pages[self.page_of(rows.start)..].iter();
        for page in pages.take_while(|page| page.first_row < rows.end) {
            let (text, mut cells) = (self.disk.text(page)?, Vec::new());
            self.each_row(page, &text, rows.clone(), |_, record| {
                pick(record, fields.iter().copied(), &mut cells);
                visit(&cells)
            })?;
        }
        Ok(())
    }

    /// Calls `visit` with the cells in `columns` of each of `rows`.
    pub fn scan(
        &self,
        rows: Range<usize>,
        columns: &[usize],
        visit: impl FnMut(&[Cell]) -> Result<()>,
    ) -> Result<()> {
        self.scan_fields(rows, &Vec::from_iter(columns.iter().map(|&at| self.fields[at])), visit)
    }

    /// The first field of each row, if that names it and so is no column.
    pub fn row_names(&self) -> Result<Vec<String>> {
        let (mut names, are_named) = (Vec::new(), self.fields.first() > Some(&0));
        self.scan_fields(0..if are_named { self.rows } else { 0 }, &[0], |cells| {
            names.push(cells[0].text().into_owned());
            Ok(())
        })?;
        Ok(names)
    }
}
