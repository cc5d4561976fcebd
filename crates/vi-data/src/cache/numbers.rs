//! A cache of rows of numbers.

use std::ops::Range;

use vi_stats::internal::Mapped;
use vi_stats::{BatchSource, InputError, Matrix};

use super::store::{Store, Writer};
use super::{Cache, add_new, rows_in_window};
use crate::text::counted;
use crate::{Error, Result, Tables};

pub struct NumberWriter {
    writer: Writer,
    width: usize,
}

impl NumberWriter {
    pub fn new(width: usize) -> Result<Self> {
        Ok(Self { writer: Writer::new()?, width })
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = f64>) -> Result<()> {
        row.into_iter().try_for_each(|value| self.writer.push(value.to_le_bytes()))
    }

    /// In a batch, each row will come to take `decoded` numbers.
    pub fn finish(self, decoded: usize) -> Result<Numbers> {
        let (rows, width) = (self.writer.words / self.width, self.width);
        let at_once = rows_in_window(width.max(decoded));
        Ok(Numbers { store: self.writer.finish()?, rows, width, at_once })
    }
}

/// Its batches are row-major.
pub struct Numbers {
    store: Store,
    rows: usize,
    width: usize,
    at_once: usize,
}

impl BatchSource for Numbers {
    type Batch = Vec<f64>;

    fn rows(&self) -> usize {
        self.rows
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Vec<f64>, InputError> {
        let words = runs.iter().map(|run| run.start * self.width..run.end * self.width);
        Ok(self.store.read(words)?.into_iter().map(f64::from_le_bytes).collect())
    }

    fn rows_at_once(&self) -> usize {
        self.at_once
    }
}

impl Tables {
    /// Parses the named columns, or all, as [`Table::matrix`](crate::Table::matrix) does. Rows with
    /// a missing value are dropped, with a warning. Every rank must make the call.
    pub fn cache_matrix(self, columns: Option<&[String]>) -> Result<Cache<Matrix>> {
        self.team().clone().agree(self.matrix(columns))
    }

    fn matrix(mut self, columns: Option<&[String]>) -> Result<Cache<Matrix>> {
        let names = self.head().matrix(columns)?.names().to_vec();
        let (mut writer, mut warnings) =
            (NumberWriter::new(names.len())?, self.head().warnings().to_vec());
        // The rows kept, and those dropped.
        let mut counts = [0.0; 2];
        for table in &mut self {
            let table = table?;
            add_new(&mut warnings, table.warnings());
            for row in table.matrix(columns)?.values().chunks_exact(names.len()) {
                let is_incomplete = row.iter().any(|value| value.is_nan());
                counts[usize::from(is_incomplete)] += 1.0;
                if !is_incomplete {
                    writer.push(row.iter().copied())?;
                }
            }
        }
        self.team().sum(&mut counts)?;
        let file = self.head().file();
        if counts[0] == 0.0 {
            let cause = "has a missing value in every row; leave out the columns that are empty, \
                with `--columns`";
            return Err(Error::file(file, cause));
        }
        if counts[1] > 0.0 {
            let rows = counted(counts[1] as usize, "row");
            warnings.push(format!("dropped {rows} of {file} with missing values"));
        }
        let source = Mapped(writer.finish(0)?, move |values| Matrix::named(&names, values));
        Cache::new(source, warnings, self.finish()?, self.team())
    }
}
