//! The project's own data files, which have no gaps, through elbo's readers.

use std::path::PathBuf;

use elbo::Matrix;
use elbo::data::{ReadOptions, Source};

/// Why a data set could not be read.
#[derive(Debug, thiserror::Error)]
pub enum DataError {
    /// `ELBO_DATA` is not set.
    #[error("set ELBO_DATA to the folder that holds {0}")]
    NoFolder(String),
    /// The file is missing or damaged.
    #[error(transparent)]
    Unreadable(#[from] elbo::data::Error),
    /// A cell has no value.
    #[error("{place} has no `{column}`; restore the file")]
    Gap {
        /// The line and the file.
        place: String,
        /// The column.
        column: String,
    },
}

/// A file in the folder named by `ELBO_DATA`.
pub fn shared_file(name: &str) -> Result<Source, DataError> {
    let folder = std::env::var_os("ELBO_DATA").ok_or_else(|| DataError::NoFolder(name.into()))?;
    Ok(Source::open(PathBuf::from(folder).join(name))?)
}

/// Columns by name, in the forms that closures want.
#[derive(Debug)]
pub struct Table(elbo::data::Table);

impl Table {
    /// Reads a file in the folder named by `ELBO_DATA`.
    pub fn shared(file: &str) -> Result<Self, DataError> {
        Self::read(&shared_file(file)?)
    }

    /// Reads `bytes`; `file` names them in errors.
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self, DataError> {
        Self::read(&Source::new(file, bytes.to_vec())?)
    }

    fn read(source: &Source) -> Result<Self, DataError> {
        Ok(Self(elbo::data::Table::read(source, &ReadOptions::default())?))
    }

    fn gap(&self, row: usize, column: &str) -> DataError {
        DataError::Gap { place: self.0.place(row), column: column.into() }
    }

    /// `values` holds `columns` row by row.
    fn refuse_gaps(&self, values: &[f64], columns: &[impl AsRef<str>]) -> Result<(), DataError> {
        match values.iter().position(|value| value.is_nan()) {
            Some(at) => Err(self.gap(at / columns.len(), columns[at % columns.len()].as_ref())),
            None => Ok(()),
        }
    }

    /// A column as text.
    pub fn text(&self, column: &str) -> Result<Vec<String>, DataError> {
        let labels = self.0.labels(column)?.into_iter().enumerate();
        labels.map(|(row, label)| label.ok_or_else(|| self.gap(row, column))).collect()
    }

    /// A column as numbers, NaN where a cell has no value.
    pub fn numbers_with_gaps(&self, column: &str) -> Result<Vec<f64>, DataError> {
        Ok(self.0.numbers(column)?)
    }

    /// A column as numbers.
    pub fn numbers(&self, column: &str) -> Result<Vec<f64>, DataError> {
        let values = self.numbers_with_gaps(column)?;
        self.refuse_gaps(&values, &[column])?;
        Ok(values)
    }

    /// Every column as numbers.
    pub fn matrix(&self) -> Result<Matrix, Box<dyn std::error::Error>> {
        let matrix = self.0.matrix(None)?;
        self.refuse_gaps(matrix.values(), self.0.names())?;
        Ok(matrix)
    }

    /// 1 where a column holds `level`, and 0 elsewhere.
    pub fn indicator(&self, column: &str, level: &str) -> Result<Vec<f64>, DataError> {
        Ok(self.text(column)?.into_iter().map(|cell| f64::from(cell == level)).collect())
    }

    /// Each row's position among the sorted, distinct numbers of a column, and those numbers.
    pub fn levels(&self, column: &str) -> Result<(Vec<usize>, Vec<f64>), DataError> {
        let values = self.numbers(column)?;
        let mut levels = values.clone();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        Ok((
            values.iter().map(|value| levels.partition_point(|level| level < value)).collect(),
            levels,
        ))
    }
}
