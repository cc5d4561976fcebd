//! Reading a matrix of counts as sparse rows, whole or in pieces.

use vi_cavi::Cells;
use vi_data::{CellWriter, CorpusFormat, Counts, Source, Table};

use crate::error::{Error, Result, agree};
use crate::input::{Content, Input, Reading};
use crate::memory;
use crate::predictor::factor::require_counts;
use crate::predictor::poisson::sparse_rows;
use crate::reader::{Opened, Reader, Whole};
use crate::rows::{Keeping, Rows, chosen_columns};
use crate::wording::counted;

const AS_LONG: &str = "If each line is one cell, name its columns `row`, `column` and `count`; or put \
    only those three, in that order, and give `--format long`";

/// This rank's rows, and what all the ranks share.
pub struct Matrix {
    pub own: Rows<Vec<Cells>>,
    pub columns: Vec<String>,
    /// Of this rank's rows, if the file names them.
    pub row_names: Vec<String>,
    /// The cells of all ranks that are not 0.
    pub cells: usize,
}

/// The pieces so far.
#[derive(Default)]
struct Gathered<'a> {
    chosen: &'a [String],
    /// Whether the first column of a table names the rows.
    has_names: bool,
    columns: Vec<String>,
    row_names: Vec<String>,
    rows: Vec<Cells>,
    warnings: Vec<String>,
    /// Of the cells: those listed, above 0, missing, with a fraction, and repeated.
    tallies: [f64; 5],
}

impl Gathered<'_> {
    /// Takes the columns from the start of a table.
    fn begin(&mut self, head: &Table) -> Result<()> {
        self.has_names = head.starts_with_names()? && !self.chosen.contains(&head.names()[0]);
        self.columns = self.matrix(head)?.names().to_vec();
        Ok(())
    }

    fn matrix(&self, table: &Table) -> Result<vi_stats::Matrix> {
        let matrix = match self.chosen {
            [] if self.has_names => table.matrix(Some(&table.names()[1..])).map_err(Error::from),
            chosen => chosen_columns(table, chosen),
        };
        // A narrow table that is no matrix of counts is most likely a long one with unusual names.
        let may_be_long = self.chosen.is_empty() && (3..=6).contains(&table.names().len());
        matrix.and_then(|matrix| require_counts(matrix, table)).map_err(|error| match may_be_long {
            true => Error::usage(format!("{}. {AS_LONG}", error.in_flags())),
            false => error,
        })
    }

    fn add_table(&mut self, table: &Table) -> Result<()> {
        self.warnings.extend_from_slice(table.warnings());
        self.row_names.extend(table.row_names(self.has_names)?);
        let counts = self.matrix(table)?;
        memory::fits::cells(counts.values().iter().filter(|&&count| count != 0.0).count())?;
        self.add_rows(sparse_rows(&counts));
        Ok(())
    }

    fn add(&mut self, piece: Counts) -> Result<()> {
        let counts = match piece {
            Counts::Dense(table) => return self.add_table(&table),
            Counts::Sparse(counts) => counts,
        };
        self.warnings.extend(counts.warnings);
        self.row_names.extend(counts.row_names);
        self.tallies[4] += counts.repeats as f64;
        let mut rows = counts.rows;
        if self.chosen.is_empty() {
            if counts.columns.len() > self.columns.len() {
                self.columns = counts.columns;
            }
        } else {
            self.columns = self.chosen.iter().map(|name| name.trim().to_owned()).collect();
            let places = Vec::from_iter(
                counts.columns.iter().map(|name| self.columns.iter().position(|own| own == name)),
            );
            if let Some(at) = (0..self.columns.len()).find(|&at| !places.contains(&Some(at))) {
                let name = &self.columns[at];
                return Err(Error::usage(format!(
                    "`--columns` has `{name}`, which is repeated or no column of the counts; correct it"
                )));
            }
            for cells in &mut rows {
                cells.retain_mut(|(column, _)| {
                    places[*column].map(|place| *column = place).is_some()
                });
                cells.sort_unstable_by_key(|cell| cell.0);
            }
        }
        self.add_rows(rows);
        Ok(())
    }

    fn add_rows(&mut self, rows: Vec<Cells>) {
        for &(_, count) in rows.iter().flatten() {
            let kinds =
                [true, count > 0.0, count.is_nan(), count > 0.0 && count != count as u64 as f64];
            self.tallies.iter_mut().zip(kinds).for_each(|(tally, is)| *tally += f64::from(is));
        }
        self.rows.extend(rows);
    }
}

/// Every rank must call it.
pub fn read(
    input: &Input,
    chosen: &[String],
    in_batches: bool,
    reader: &mut Reader,
) -> Result<Matrix> {
    let (mut all, team, file) =
        (Gathered { chosen, ..Gathered::default() }, reader.team.clone(), input.name());
    // A large file is parsed in pieces even if its rows are kept, since its text is larger than they are.
    let is_large = |path: &std::path::Path| {
        path.metadata().is_ok_and(|about| about.len() > input.reading.stream_above)
    };
    let in_pieces = in_batches || matches!(&input.content, Content::File(path) if is_large(path));
    let writer = match reader.open(input, in_pieces)? {
        Opened::Whole(whole) => {
            match whole {
                Whole::Table(table) => all.begin(&table).and_then(|()| all.add_table(&table))?,
                Whole::Corpus(corpus) => {
                    all.columns = corpus.vocabulary().to_vec();
                    all.add_rows(
                        (0..corpus.documents())
                            .map(|row| corpus.document(row).entries().collect())
                            .collect(),
                    );
                }
                Whole::Source(source) => match whole_file(&source, &input.reading, chosen)? {
                    Counts::Dense(table) => {
                        all.begin(&table).and_then(|()| all.add_table(&table))?
                    }
                    sparse => all.add(sparse)?,
                },
            }
            None
        }
        Opened::Pieces(stream, keeping) => {
            let mut pieces = stream.count_pieces(&input.reading.counts())?;
            let mut read = || {
                let mut writer =
                    (in_batches && keeping == Keeping::Disk).then(CellWriter::new).transpose()?;
                pieces.head().into_iter().try_for_each(|head| all.begin(head))?;
                all.warnings.extend_from_slice(pieces.warnings());
                for piece in pieces.by_ref() {
                    let before = all.tallies[0];
                    all.add(piece?)?;
                    all.warnings.dedup();
                    match &mut writer {
                        Some(writer) => {
                            all.rows.drain(..).try_for_each(|cells| writer.push(&cells))?
                        }
                        None => memory::fits::cells((all.tallies[0] - before) as usize)?,
                    }
                }
                Ok((writer, pieces.hash()?))
            };
            let (writer, hash) = agree(&team, read())?;
            reader.hashes.extend(team.gather(hash)?);
            writer
        }
    };
    reader.log.warn_of(&team.gather(all.warnings)?.concat());
    team.sum(&mut all.tallies)?;
    let [cells, filled, missing, fractions, repeats] = all.tallies.map(|tally| tally as usize);
    if filled == 0 {
        return Err(Error::usage(format!(
            "{file} has no count above 0, so there is nothing to factorise"
        )));
    }
    let warnings = [
        (missing, format!("left out {} of {file}", counted(missing, "missing cell"))),
        (
            fractions,
            format!(
                "{file} has a fraction in {}; each is fitted as a count would be",
                counted(fractions, "cell")
            ),
        ),
        (
            repeats,
            format!("{file} repeats {}; the counts of each were added", counted(repeats, "cell")),
        ),
    ];
    warnings.iter().filter(|warning| warning.0 > 0).for_each(|warning| reader.log.warn(&warning.1));
    let columns = team.gather(all.columns)?.into_iter().max_by_key(Vec::len).unwrap_or_default();
    let own: Rows<_> = match writer {
        Some(writer) => Box::new(writer.finish()?),
        None => Box::new(all.rows),
    };
    Ok(Matrix { own, columns, row_names: all.row_names, cells })
}

/// A table that has the `chosen` columns is dense.
fn whole_file(file: &Source, reading: &Reading, chosen: &[String]) -> Result<Counts> {
    let has_chosen = |table: &Table| chosen.iter().all(|name| table.names().contains(name));
    let may_be_chosen = reading.format == CorpusFormat::Auto && !chosen.is_empty();
    match may_be_chosen
        .then(|| Table::read(file, &reading.options).ok())
        .flatten()
        .filter(has_chosen)
    {
        Some(table) => Ok(Counts::Dense(Box::new(table))),
        None => Ok(Counts::read(file, &reading.counts())?),
    }
}
