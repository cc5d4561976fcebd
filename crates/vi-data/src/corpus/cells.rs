//! Counts in any format of a corpus, as a table with a column for each term.

use super::bags::Bags;
use super::pieces::Pieces;
use super::{CorpusOptions, Whole};
use crate::limits::{COLUMNS, DESIGN_CELLS};
use crate::text::counted;
use crate::{Error, Result, Source, Stream, Table, Tables};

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
        let (file, team, options) = (self.name.clone(), self.team.clone(), options.for_table());
        let read = || {
            let mut warnings = Vec::new();
            let (table, hash) = match Pieces::of(self, &options, &mut warnings)? {
                Pieces::Dense(tables) => return Ok(*tables),
                Pieces::Lines(blocks, _) => {
                    let source = blocks.stream.into_source()?;
                    (read_counts(&source, &options)?, xxhash_rust::xxh3::xxh3_64(source.bytes()))
                }
                Pieces::Sparse(mut all, hash) => {
                    let mut table = all.next_bags()?.into_table(&file)?;
                    table.warn_first(&warnings);
                    (table, hash)
                }
            };
            Ok(Tables::of_whole(table, hash, &team))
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
        if columns > COLUMNS || rows.saturating_mul(columns) > DESIGN_CELLS {
            let cause = format!(
                "has {rows} rows and {columns} columns, beyond the limits of {COLUMNS} columns and \
                 {DESIGN_CELLS} cells for a matrix in memory; use fewer, or `elbo topics`"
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
