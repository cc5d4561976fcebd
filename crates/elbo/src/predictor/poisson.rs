//! Factors that were fitted in closed form, on other rows.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use vi_cavi::factors::Gamma;
use vi_cavi::{Cells, FactorPosterior};
use vi_data::{Counts, Table};
use vi_stats::{Fit, Matrix};

use super::factor::{TOP_COLUMNS, require_counts};
use crate::error::{Error, Result};
use crate::input::{Input, Reading};
use crate::layout::{Layout, Theme};
use crate::monitor::Log;
use crate::options::PredictOptions;
use crate::predictions::Predictions;
use crate::reader::{Opened, Reader, Whole};
use crate::rows::fitted_columns;

/// A piece of the predictions has about this many numbers.
const NUMBERS_AT_ONCE: usize = 1 << 22;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub posterior: FactorPosterior,
}

/// Rows in a fit's columns.
pub struct NewRows {
    pub rows: Vec<Cells>,
    /// If their file has any.
    pub names: Vec<String>,
    /// Whether it left the zeros out.
    pub is_sparse: bool,
}

/// The cells that are not 0.
pub fn sparse_rows(counts: &Matrix) -> Vec<Cells> {
    let cells = |row: usize| {
        counts.row(row).iter().copied().enumerate().filter(|cell| cell.1 != 0.0).collect()
    };
    (0..counts.rows()).map(cells).collect()
}

/// Of a table in a fit's `columns`, if it has any.
pub fn row_names(table: &Table, columns: &[String]) -> Result<Vec<String>> {
    Ok(table.row_names(!columns.contains(&table.names()[0]) && table.starts_with_names()?)?)
}

impl NewRows {
    fn of_table(table: &Table, columns: &[String], log: &mut Log) -> Result<Self> {
        log.warn_of(table.warnings());
        let rows = sparse_rows(&require_counts(fitted_columns(table, columns)?, table)?);
        Ok(Self { rows, names: row_names(table, columns)?, is_sparse: false })
    }

    fn of(counts: Counts, columns: &[String], log: &mut Log) -> Result<Self> {
        match counts {
            Counts::Dense(table) => Self::of_table(&table, columns, log),
            Counts::Sparse(counts) => {
                log.warn_of(&counts.warnings);
                Ok(Self { rows: counts.rows, names: counts.row_names, is_sparse: true })
            }
        }
    }

    fn of_whole(
        whole: Whole,
        reading: &Reading,
        columns: &[String],
        log: &mut Log,
    ) -> Result<Self> {
        match whole {
            Whole::Source(file) => {
                Self::of(Counts::read(&file, &reading.new_counts(columns))?, columns, log)
            }
            Whole::Table(table) => Self::of_table(&table, columns, log),
            Whole::Corpus(corpus) if corpus.vocabulary() == columns => {
                let rows =
                    (0..corpus.documents()).map(|row| corpus.document(row).entries().collect());
                Ok(Self { rows: rows.collect(), names: Vec::new(), is_sparse: true })
            }
            Whole::Corpus(_) => {
                Err(Error::usage("its terms are not the fit's columns; give it those"))
            }
        }
    }
}

impl Predictor {
    /// Empty rows stay, as those of a masked matrix must.
    pub fn read_whole(columns: &[String], input: &Input, reader: &mut Reader) -> Result<NewRows> {
        let reading = input.reading.clone().keeping_every_row();
        NewRows::of_whole(reader.whole(input)?, &reading, columns, &mut reader.log)
    }

    /// Gives `each` the predictions a piece at a time, until it breaks.
    pub fn predict(
        &self,
        (opened, reading): (Opened, &Reading),
        options: PredictOptions,
        log: &mut Log,
        each: &mut dyn FnMut(Predictions) -> ControlFlow<()>,
    ) -> Result<()> {
        let (columns, mut above) = (self.posterior.names(), 0);
        let width = options.top.unwrap_or(if options.weights {
            self.posterior.rank()
        } else {
            columns.len()
        });
        let mut pour = |NewRows { rows, names, .. }| {
            let at_once = NUMBERS_AT_ONCE.div_ceil(width);
            for (piece, rows) in rows.chunks(at_once).enumerate() {
                let names =
                    names.get(piece * at_once..piece * at_once + rows.len()).unwrap_or_default();
                if each(self.piece(rows, (names, above), options)?).is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                above += rows.len();
            }
            Ok::<_, Error>(ControlFlow::Continue(()))
        };
        let pieces = match opened {
            Opened::Whole(whole) => {
                return pour(NewRows::of_whole(whole, reading, columns, log)?).map(drop);
            }
            Opened::Pieces(stream, _) => stream.count_pieces(&reading.new_counts(columns))?,
        };
        log.warn_of(pieces.warnings());
        for piece in pieces {
            if pour(NewRows::of(piece?, columns, log)?)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn piece(
        &self,
        rows: &[Cells],
        names: (&[String], usize),
        options: PredictOptions,
    ) -> Result<Predictions> {
        let (posterior, columns) = (&self.posterior, self.posterior.names());
        if let Some(count) = options.top {
            let best = posterior.recommend(rows, count)?;
            return Ok(Predictions::of_columns(&best, count, names, columns));
        }
        let is_known =
            |&row: &usize| rows[row].iter().filter(|cell| cell.1.is_nan()).count() < columns.len();
        let (kept, weights) =
            (Vec::from_iter((0..rows.len()).filter(is_known)), posterior.predict(rows)?);
        let weights = kept.iter().map(|&row| &weights[row]);
        let (columns, values) = match options.weights {
            true => (
                (1..=posterior.rank()).map(|k| format!("factor{k}")).collect(),
                weights.flatten().map(Gamma::mean).collect(),
            ),
            false => (
                columns.to_vec(),
                weights.flat_map(|weights| posterior.expected(weights)).collect(),
            ),
        };
        let predictions = Predictions::new(columns, rows.len(), kept, values);
        Ok(if options.weights { predictions.with_row_names(names) } else { predictions })
    }

    pub fn layout(&self, fit: &Fit) -> Layout {
        let names = self.posterior.names();
        let theme = |(share, top): (f64, Vec<(usize, f64)>)| Theme {
            share,
            top: top.iter().map(|own| names[own.0].clone()).collect(),
        };
        let themes =
            self.posterior.shares().into_iter().zip(self.posterior.top_columns(TOP_COLUMNS));
        let folded = fit.draws().variables().iter().map(|array| array.name().into()).collect();
        Layout { folded, noun: "factor", themes: themes.map(theme).collect() }
    }
}
