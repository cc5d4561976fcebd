//! The files that a command reads, and what it has to say about them.

use std::path::{Path, PathBuf};

use vi_data::{CorpusOptions, ReadOptions, Source, Table, read_counts};
use vi_stats::{Matrix, Team};
use xxhash_rust::xxh3::xxh3_64;

use crate::args::{CorpusReading, Fitting, Reading};
use crate::console::{self, counted};
use crate::error::{Error, Result};

pub struct Inputs {
    pub options: ReadOptions,
    pub team: Team,
    /// In bytes.
    pub stream_above: u64,
    /// Already shown.
    pub warnings: Vec<String>,
    /// Of each file's content, in the order of reading.
    pub hashes: Vec<u64>,
    paths: Vec<PathBuf>,
}

impl Inputs {
    pub fn new(reading: &Reading, team: &Team) -> Self {
        Self {
            options: reading.options(),
            team: team.clone(),
            stream_above: reading.stream_above(),
            warnings: Vec::new(),
            hashes: Vec::new(),
            paths: Vec::new(),
        }
    }

    /// Notes that `path` is about to be read.
    pub fn claim(&mut self, path: &Path) -> Result<()> {
        if is_stream(path) && self.paths.iter().any(|path| is_stream(path)) {
            return Err(Error::usage("standard input can be read once; give a file for one `-`"));
        }
        self.paths.push(path.to_owned());
        Ok(())
    }

    pub fn source(&mut self, path: &Path) -> Result<Source> {
        self.claim(path)?;
        Ok(self.hashed(Source::open(path)?))
    }

    pub fn hashed(&mut self, source: Source) -> Source {
        self.hashes.push(xxh3_64(source.bytes()));
        source
    }

    /// The file to score, on the rank that reports.
    pub fn holdout<'f>(&self, flags: &'f Fitting) -> Option<&'f Path> {
        flags.holdout.as_deref().filter(|_| self.team.rank() == 0)
    }

    pub fn table(&mut self, path: &Path) -> Result<Table> {
        let source = self.source(path)?;
        self.table_of(&source)
    }

    pub fn table_of(&mut self, source: &Source) -> Result<Table> {
        let table = Table::read(source, &self.options)?;
        self.warn_of(table.warnings());
        Ok(table)
    }

    /// Counts to fit, dense or sparse. A table that has the `chosen` columns is dense.
    pub fn counts(
        &mut self,
        path: &Path,
        format: &CorpusReading,
        chosen: &[String],
    ) -> Result<Table> {
        let source = self.source(path)?;
        let has_chosen = |table: &Table| chosen.iter().all(|name| table.names().contains(name));
        let may_be_chosen = format.is_unset() && !chosen.is_empty();
        let dense = may_be_chosen.then(|| Table::read(&source, &self.options).ok()).flatten();
        let table = match dense.filter(has_chosen) {
            Some(table) => table,
            None => read_counts(&source, &self.count_options(format))?,
        };
        self.warn_of(table.warnings());
        Ok(table)
    }

    /// Counts to score, in the `fitted` columns. Empty rows stay, as those of a masked matrix must.
    pub fn held_out_counts(
        &mut self,
        path: &Path,
        format: &CorpusReading,
        fitted: &[String],
    ) -> Result<Table> {
        let options = self.new_count_options(format, fitted);
        let options = options.read_options(self.options.clone().keep_every_row(true));
        let table = read_counts(&self.source(path)?, &options)?;
        self.warn_of(table.warnings());
        Ok(table)
    }

    pub fn count_options(&self, format: &CorpusReading) -> CorpusOptions {
        CorpusOptions::default().format(format.format()).read_options(self.options.clone())
    }

    /// For new rows in a fit's columns or `terms`; their other ones are skipped.
    pub fn new_count_options(&self, format: &CorpusReading, terms: &[String]) -> CorpusOptions {
        self.count_options(format).vocabulary(terms.to_vec()).skip_unknown_terms(true)
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.warnings.contains(&warning) {
            console::warn(&warning);
            self.warnings.push(warning);
        }
    }

    pub fn warn_of(&mut self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.warn(warning));
    }

    /// The rows of `matrix` that lack no value, and their positions.
    pub fn complete_rows(&mut self, matrix: Matrix, path: &Path) -> Result<(Matrix, Vec<usize>)> {
        let kept = complete(&matrix);
        let (file, dropped) = (name_of(path), matrix.rows() - kept.len());
        if kept.is_empty() {
            let advice = "leave out the columns that are empty, with `--columns`";
            return Err(Error::usage(format!("every row of {file} has a missing value; {advice}")));
        }
        if dropped == 0 {
            return Ok((matrix, kept));
        }
        self.warn(format!("dropped {} of {file} with missing values", counted(dropped, "row")));
        Ok((matrix.select(kept.iter().copied())?, kept))
    }

    pub fn require_unread(&self, output: &Path) -> Result<()> {
        self.paths.iter().try_for_each(|input| require_distinct(input, output))
    }
}

/// The positions of the rows that lack no value.
pub fn complete(matrix: &Matrix) -> Vec<usize> {
    (0..matrix.rows()).filter(|&row| !matrix.row(row).iter().any(|x| x.is_nan())).collect()
}

pub fn is_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn name_of(path: &Path) -> String {
    if is_stream(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn require_distinct(input: &Path, output: &Path) -> Result<()> {
    match (input.canonicalize(), output.canonicalize()) {
        (Ok(read), Ok(written)) if read == written && read.is_file() => Err(Error::usage(format!(
            "writing {} would overwrite an input; choose another place",
            output.display()
        ))),
        _ => Ok(()),
    }
}

/// The columns that were asked for, or all of them if none were.
pub fn chosen_columns(table: &Table, names: &[String]) -> Result<Matrix> {
    // A name may hold the comma at which the list was split.
    let whole = [names.join(",")];
    let names = if table.names().contains(&whole[0]) { &whole } else { names };
    let names: Vec<String> = names.iter().map(|name| name.trim().to_owned()).collect();
    Ok(table.matrix(Some(&names[..]).filter(|names| !names.is_empty()))?)
}

/// A fit's columns: by name, or by position in a file that has no names and just as many.
pub fn fitted_columns(table: &Table, names: &[String]) -> Result<Matrix> {
    let is_named = names.iter().all(|name| table.names().contains(name));
    if !is_named && !table.has_header() && table.names().len() == names.len() {
        return Ok(table.matrix(None)?.with_names(names)?);
    }
    Ok(table.matrix(Some(names))?)
}
