//! Just enough CSV for the project's own, clean files.

use std::path::{Path, PathBuf};

use vi_stats::Matrix;

/// Why a data set could not be read.
#[derive(Debug, thiserror::Error)]
pub enum DataError {
    /// `ELBO_DATA` is not set.
    #[error("set ELBO_DATA to the folder that holds {0}")]
    NoFolder(String),
    /// The file is missing or damaged.
    #[error("{file}: {cause}")]
    Unreadable {
        /// The file.
        file: String,
        /// What is wrong with it.
        cause: String,
    },
}

impl DataError {
    /// An [`Unreadable`](Self::Unreadable) error.
    pub fn unreadable(file: impl ToString, cause: impl ToString) -> Self {
        Self::Unreadable { file: file.to_string(), cause: cause.to_string() }
    }
}

/// The contents of a file in the folder named by `ELBO_DATA`.
pub fn shared_file(name: impl AsRef<Path>) -> Result<Vec<u8>, DataError> {
    let folder = std::env::var_os("ELBO_DATA");
    let folder = folder.ok_or_else(|| DataError::NoFolder(name.as_ref().display().to_string()))?;
    let path = PathBuf::from(folder).join(name);
    std::fs::read(&path)
        .map_err(|error| DataError::unreadable(path.display(), format!("{error}; check ELBO_DATA")))
}

/// Columns of text, by name.
#[derive(Debug)]
pub struct Table {
    file: String,
    header: csv::StringRecord,
    rows: Vec<csv::StringRecord>,
}

impl Table {
    /// Reads a file in the folder named by `ELBO_DATA`.
    pub fn shared(file: &str) -> Result<Self, DataError> {
        Self::parse(file, &shared_file(file)?)
    }

    /// Reads `bytes`; `file` names them in errors.
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self, DataError> {
        let mut reader = csv::Reader::from_reader(bytes);
        let unreadable = |error| DataError::unreadable(file, error);
        let header = reader.headers().map_err(unreadable)?.clone();
        let rows = reader.records().collect::<Result<_, _>>().map_err(unreadable)?;
        Ok(Self { file: file.to_owned(), header, rows })
    }

    /// A column as text.
    pub fn text(&self, column: &str) -> Result<Vec<&str>, DataError> {
        let position = self.header.iter().position(|name| name == column);
        let position = position.ok_or_else(|| {
            DataError::unreadable(&self.file, format!("no column is named `{column}`"))
        })?;
        Ok(self.rows.iter().map(|row| &row[position]).collect())
    }

    /// A column as numbers.
    pub fn numbers(&self, column: &str) -> Result<Vec<f64>, DataError> {
        let parse = |(cell, line): (&str, usize)| {
            let cause = || format!("line {line}: `{cell}` in column `{column}` is not a number");
            cell.parse().map_err(|_| DataError::unreadable(&self.file, cause()))
        };
        self.text(column)?.into_iter().zip(2..).map(parse).collect()
    }

    /// Every column as numbers.
    pub fn matrix(&self) -> Result<Matrix, Box<dyn std::error::Error>> {
        let columns = self.header.iter().map(|name| self.numbers(name));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        let values =
            (0..self.rows.len()).flat_map(|row| columns.iter().map(move |column| column[row]));
        Ok(Matrix::new(values.collect(), columns.len())?.with_names(&self.header)?)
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
