//! Counts in any format of a corpus, as a table with a column for each term.

use super::bags::Bags;
use super::pieces::Found;
use super::sparse::long;
use super::{CorpusOptions, Whole};
use crate::text::counted;
use crate::{Error, Result, Source, Stream, Table, Tables, limits};

/// Reads a matrix of counts. A table with a column for each term is returned as it is. Matrix
/// Market, UCI, long tables and LDA-C give such a table, in which an absent cell is 0.
///
/// ```
/// use vi_data::{CorpusOptions, Source, read_counts};
///
/// let file = Source::new("a.csv", "user,item,count\nAda,tea,2\nBo,cake,1\n".into())?;
/// let table = read_counts(&file, &CorpusOptions::default())?;
/// assert_eq!(table.names(), ["cake", "tea"]);
/// assert_eq!(table.matrix(None)?.values(), [0.0, 2.0, 1.0, 0.0]);
/// # Ok::<(), vi_data::Error>(())
/// ```
pub fn read_counts(source: &Source, options: &CorpusOptions) -> Result<Table> {
    match Whole::read(source, &options.for_table())? {
        Whole::Dense(table) => Ok(*table),
        Whole::Bags(bags) => bags.into_table(source.name()),
    }
}

impl Stream {
    /// As [`read_counts`], in pieces if the file has a column for each term. Every rank must make
    /// the call.
    pub fn counts(self, options: &CorpusOptions) -> Result<Tables> {
        let (team, options) = (self.team().clone(), options.for_table());
        let read = || match Found::of(self, &options, &mut Vec::new())? {
            Found::Dense(tables) => Ok(tables),
            Found::Lines(blocks, _) => {
                let source = blocks.stream.into_source()?;
                let hash = xxhash_rust::xxh3::xxh3_64(source.bytes());
                Ok(Tables::of_whole(read_counts(&source, &options)?, hash, &team))
            }
            Found::Long(mut tables, roles) => {
                let (file, warnings) =
                    (tables.head().file().to_owned(), tables.head().warnings().to_vec());
                let mut table = long::read(&file, &mut tables, roles, &options)?
                    .into_bags()?
                    .into_table(&file)?;
                table.warn_first(&warnings);
                Ok(Tables::of_whole(table, tables.finish()?, &team))
            }
        };
        team.agree(read())
    }
}

impl Bags {
    fn into_table(mut self, file: &str) -> Result<Table> {
        let (rows, columns) = (self.documents.len(), self.vocabulary.len());
        if rows.min(columns) == 0 {
            return Err(Error::file(file, "has no counts; check the step that wrote it"));
        }
        if columns > limits::COLUMNS || rows.saturating_mul(columns) > limits::DESIGN_CELLS {
            let cause = format!(
                "has {rows} rows and {columns} columns, beyond the limits of {} columns and {} \
                 cells for a matrix in memory; use fewer, or `elbo topics`",
                limits::COLUMNS,
                limits::DESIGN_CELLS
            );
            return Err(Error::file(file, cause));
        }
        if self.unknown > 0.0 {
            let counts = counted(self.unknown as usize, "count");
            self.warnings
                .push(format!("left out {counts} of {file} in columns that the fit lacks"));
        }
        let mut table = Table::of_sparse(file, self.vocabulary, self.documents);
        table.warn_first(&self.warnings);
        Ok(table)
    }
}
