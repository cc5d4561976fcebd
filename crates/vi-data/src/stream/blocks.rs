//! A rank's share of a text, in blocks of whole lines.

use std::io::Write;
use std::ops::Range;

use encoding_rs::{DecoderResult, Encoding, UTF_8};
use tempfile::SpooledTempFile;
use xxhash_rust::xxh3::Xxh3;

use super::{SPOOLED_IN_MEMORY, Stream};
use crate::delimited::Ending;
use crate::source::{self, Text};
use crate::text::{is_surely_visible, line_ends, long_line};
use crate::{Error, ReadOptions, Result, Source, limits};

/// The first block has at least this many lines, however long they are.
const FEWEST_LINES: usize = 32;

/// No block but the file's last ends in a blank line, since a reader would drop it.
pub struct Blocks {
    pub stream: Stream,
    /// Unless each block has to show its own.
    encoding: Option<&'static Encoding>,
    /// The bytes still to be given, and the number of their first line.
    left: Range<u64>,
    line: usize,
    hash: Xxh3,
}

pub struct Block {
    pub text: Text,
    pub line: usize,
}

impl Blocks {
    pub fn new(mut stream: Stream, options: &ReadOptions) -> Result<Self> {
        let start = stream.bytes_at(0..source::SNIFFED_BYTES)?;
        let mut encoding = source::known_encoding(&stream.name, &start, options)?;
        if let Some(wide) = encoding.filter(|encoding| !encoding.is_ascii_compatible()) {
            (stream, encoding) = (in_utf8(stream, wide)?, Some(UTF_8));
        }
        Ok(Self { left: 0..stream.size, stream, encoding, line: 1, hash: Xxh3::new() })
    }

    /// The start of the file, which is the same on every rank.
    pub fn head(&mut self) -> Result<Text> {
        let bytes = self.lines_from(0..self.stream.size, 1, FEWEST_LINES)?;
        Source::plain(self.stream.name.clone(), bytes)
            .decoded(self.encoding)?
            .checked(&self.stream.name)
    }

    /// Leaves the rest to other ranks. With `quotes`, line ends between them are no place to cut.
    pub fn keep_own_share(&mut self, quotes: bool) -> Result<()> {
        (self.left, self.line) = super::cuts::own_share(&mut self.stream, quotes)?;
        Ok(())
    }

    /// Gives every block of the file from now on, whatever this rank's share was.
    pub fn rewind(&mut self) {
        (self.left, self.line) = (0..self.stream.size, 1);
    }

    /// Of the block that was given last.
    pub fn ending(&self) -> Ending {
        match self.left.start {
            start if start == self.stream.size => Ending::File,
            start if start == self.left.end => Ending::Share,
            _ => Ending::Open,
        }
    }

    /// Of the bytes given so far.
    pub fn hash(&self) -> u64 {
        self.hash.digest()
    }

    pub fn next_block(&mut self) -> Result<Option<Block>> {
        if self.left.is_empty() {
            return Ok(None);
        }
        let (bytes, line) = (self.lines_from(self.left.clone(), self.line, 0)?, self.line);
        self.hash.update(&bytes);
        self.left.start += bytes.len() as u64;
        self.line += line_ends(&bytes);
        let text = Source::plain(self.stream.name.clone(), bytes).decoded(self.encoding);
        Ok(Some(Block { text: text.map_err(|error| error.below(line - 1))?, line }))
    }

    /// About a piece from the start of `range`, which is at `line`, with at least `lines` lines.
    fn lines_from(&mut self, range: Range<u64>, line: usize, lines: usize) -> Result<Vec<u8>> {
        let mut length = self.stream.piece as u64;
        loop {
            // The last block is not short, so that it has any totals and the empty rows below them.
            if range.start + length + self.stream.piece as u64 / 2 >= range.end {
                return self.stream.bytes_at(range);
            }
            let mut bytes = self.stream.bytes_at(range.start..range.start + length)?;
            let is_too_long = bytes.len() > limits::LINE_BYTES;
            match last_cut(&bytes) {
                Some(cut) if lines == 0 || is_too_long || line_ends(&bytes[..cut]) >= lines => {
                    bytes.truncate(cut);
                    return Ok(bytes);
                }
                None if is_too_long => {
                    return Err(Error::line(&self.stream.name, line, long_line()));
                }
                _ => length *= 2,
            }
        }
    }
}

/// Where the last whole line that is not blank ends.
fn last_cut(bytes: &[u8]) -> Option<usize> {
    let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
    // The last byte may be the first half of a CRLF.
    let whole = bytes[..bytes.len() - 1].iter().rposition(is_end)?;
    let filled = bytes[..whole].iter().rposition(|&byte| is_surely_visible(byte))?;
    let end = filled + bytes[filled..].iter().position(is_end)?;
    Some(end + if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 })
}

/// A copy of a text in which a line end's byte may be part of another character.
fn in_utf8(mut stream: Stream, encoding: &'static Encoding) -> Result<Stream> {
    let (mut decoder, mut text) = (encoding.new_decoder_with_bom_removal(), String::new());
    let (mut copy, mut lines) = (SpooledTempFile::new(SPOOLED_IN_MEMORY), 0);
    // The mark overrules the options, should the copy be opened again.
    copy.write_all("\u{feff}".as_bytes()).map_err(Error::temporary)?;
    for start in (0..stream.size).step_by(stream.piece) {
        let (end, size) = (start + stream.piece as u64, stream.size);
        let bytes = stream.bytes_at(start..end)?;
        text.clear();
        text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
        let (result, _) =
            decoder.decode_to_string_without_replacement(&bytes, &mut text, end >= size);
        lines += text.matches('\n').count();
        if result != DecoderResult::InputEmpty {
            return Err(source::malformed(&stream.name, lines + 1, encoding));
        }
        copy.write_all(text.as_bytes()).map_err(Error::temporary)?;
    }
    Stream { file: Box::new(copy), ..stream }.measured()
}
