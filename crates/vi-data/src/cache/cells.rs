//! A cache of sparse rows, whose values are any numbers.

use std::ops::Range;

use super::Cache;
use super::store::Writer;
use crate::Result;

type Cells = Vec<(usize, f64)>;

/// Writes rows of columns and values to a [`Cache`]. A column and a value take a word each.
pub struct CellWriter {
    cells: Writer,
    /// Where each row starts among the words, and where the last one ends.
    starts: Vec<usize>,
}

impl CellWriter {
    /// One with no rows.
    pub fn new() -> Result<Self> {
        Ok(Self { cells: Writer::new()?, starts: vec![0] })
    }

    /// Adds a row.
    pub fn push(&mut self, cells: &[(usize, f64)]) -> Result<()> {
        for &(column, value) in cells {
            self.cells.push((column as u64).to_le_bytes())?;
            self.cells.push(value.to_le_bytes())?;
        }
        self.starts.push(self.cells.words);
        Ok(())
    }

    /// The rows that were added.
    pub fn finish(self) -> Result<Cache<Vec<Cells>>> {
        let Self { cells, starts } = self;
        let rows = starts.len() - 1;
        let (width, cells) = (cells.words / rows.max(1) + 4, cells.finish()?);
        let read = move |runs: &[Range<usize>]| {
            let words = cells.read(runs.iter().map(|run| starts[run.start]..starts[run.end]))?;
            let mut pairs = words.as_chunks::<2>().0.iter().map(|&[column, value]| {
                (u64::from_le_bytes(column) as usize, f64::from_le_bytes(value))
            });
            let row =
                |row: usize| pairs.by_ref().take((starts[row + 1] - starts[row]) / 2).collect();
            Ok(runs.iter().cloned().flatten().map(row).collect())
        };
        Ok(Cache::new(rows, width, Box::new(read)))
    }
}
