//! The entries of a sparse matrix, in the order of its file, on the disk if they are many.

use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use tempfile::SpooledTempFile;

use crate::{Error, Result};

const CHUNK: usize = 4096;
const IN_MEMORY_BYTES: usize = 1 << 25;

/// A row and a column of four bytes each, and a count of eight.
type Entry = [u8; 16];

pub struct Entries {
    file: SpooledTempFile,
    /// The rows that each chunk of the file spans, once it has been read.
    spans: Vec<Option<Range<usize>>>,
    last: Vec<Entry>,
}

impl Entries {
    pub fn new() -> Self {
        Self { file: SpooledTempFile::new(IN_MEMORY_BYTES), spans: Vec::new(), last: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.spans.len() * CHUNK + self.last.len()
    }

    /// All are pushed before any is visited.
    pub fn push(&mut self, row: u32, column: u32, count: f64) -> Result<()> {
        let entry = u128::from(row) << 96 | u128::from(column) << 64 | u128::from(count.to_bits());
        self.last.push(entry.to_le_bytes());
        if self.last.len() == CHUNK {
            self.file.write_all(self.last.as_flattened()).map_err(Error::temporary)?;
            self.spans.push(None);
            self.last.clear();
        }
        Ok(())
    }

    /// Visits the entries whose row, by `row_of`, is among `rows`.
    pub fn visit(
        &mut self,
        rows: &Range<usize>,
        row_of: impl Fn(usize) -> usize,
        mut visit: impl FnMut(usize, usize, f64),
    ) -> Result<()> {
        let mut scan = |entries: &[Entry]| {
            let (mut first, mut end) = (usize::MAX, 0);
            for entry in entries.iter().copied().map(u128::from_le_bytes) {
                let row = row_of((entry >> 96) as usize);
                (first, end) = (first.min(row), end.max(row + 1));
                if rows.contains(&row) {
                    visit(row, (entry >> 64) as u32 as usize, f64::from_bits(entry as u64));
                }
            }
            first..end
        };
        let mut chunk = vec![Entry::default(); CHUNK];
        for (span, offset) in self.spans.iter_mut().zip((0..).step_by(CHUNK * size_of::<Entry>())) {
            if span.as_ref().is_none_or(|span| span.start < rows.end && rows.start < span.end) {
                self.file.seek(SeekFrom::Start(offset)).map_err(Error::temporary)?;
                self.file.read_exact(chunk.as_flattened_mut()).map_err(Error::temporary)?;
                *span = Some(scan(&chunk));
            }
        }
        scan(&self.last);
        Ok(())
    }
}
