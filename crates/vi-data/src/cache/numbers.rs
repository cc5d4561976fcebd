//! A cache of rows of numbers.

use std::ops::Range;

use vi_runtime::{InputError, Matrix};

use super::store::Writer;
use super::{Cache, add_new};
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

    /// `decode` makes a batch of row-major values, in which each row takes `decoded` numbers.
    pub fn finish<B>(
        self,
        decoded: usize,
        decode: impl Fn(Vec<f64>) -> Result<B, InputError> + Send + Sync + 'static,
    ) -> Result<Cache<B>> {
        let (rows, width) = (self.writer.words / self.width, self.width);
        let store = self.writer.finish()?;
        let read = move |runs: &[Range<usize>]| {
            let words = store.read(runs.iter().map(|run| run.start * width..run.end * width))?;
            decode(words.into_iter().map(f64::from_le_bytes).collect())
        };
        Ok(Cache::new(rows, width.max(decoded), Box::new(read)))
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
        warnings.extend(dropped_rows(self.head().file(), counts.map(|count| count as usize))?);
        let cache = writer.finish(0, move |values| Matrix::named(&names, values))?;
        cache.pooled(warnings, self.finish()?, self.team())
    }
}

/// The warning about a matrix of which so many rows are complete and incomplete, or an error if
/// none is left. Not part of the stable API.
#[doc(hidden)]
pub fn dropped_rows(file: &str, [complete, incomplete]: [usize; 2]) -> Result<Option<String>> {
    if complete == 0 {
        let cause = "has a missing value in every row; leave out the columns that are empty, with \
                     `--columns`";
        return Err(Error::file(file, cause));
    }
    let rows = counted(incomplete, "row");
    Ok((incomplete > 0).then(|| format!("dropped {rows} of {file} with missing values")))
}
