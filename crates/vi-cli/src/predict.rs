//! `elbo predict`.

use std::io::{self, Write};

use vi_data::{CorpusOptions, Table, read_counts};
use vi_report::csv_text;
use vi_stats::{Team, Verdict};

use crate::error::{Error, Result};
use crate::input::{Inputs, name_of};
use crate::rows::Opened;
use crate::saved::{Predictor, Saved};
use crate::{args, console, job};

/// With fewer draws, the ends of a 95% interval rest on one or two.
const FEWEST_DRAWS: usize = 100;

/// Numbers for some of a file's rows.
pub struct Predictions {
    pub columns: Vec<String>,
    /// The file's rows.
    pub rows: usize,
    /// Those that have numbers, in order.
    pub kept: Vec<usize>,
    /// Row-major.
    pub values: Vec<f64>,
}

pub fn run(args: &args::Predict) -> Result<()> {
    job::use_threads(args.threads)?;
    let mut inputs = Inputs::new(&args.reading, &Team::default());
    inputs.options = inputs.options.keep_every_row(true);
    let Saved { fit, parts, .. } = Saved::read(&inputs.source(&Saved::locate(&args.fit))?)?;
    let predictor = parts.predictor.ok_or_else(|| {
        let file = name_of(&args.fit);
        Error::usage(format!("{file} holds draws but no model; give a fit.json from `--out`"))
    })?;
    if matches!(fit.verdict(), Verdict::Unreliable | Verdict::NotConverged) {
        inputs.warn(format!("the fit's verdict is {}", fit.verdict()));
    }
    if predictor.averages_draws() && fit.draws().count() < FEWEST_DRAWS {
        let draws = console::counted(fit.draws().count(), "draw");
        inputs.warn(format!(
            "the fit keeps only {draws}, so the predictions are rough; raise `--draws`"
        ));
    }
    if let Predictor::Regression(model) = &predictor {
        model.scale_note().iter().for_each(|note| console::say("note", note));
    }
    let (opened, file) = (inputs.open(&args.data, true)?, name_of(&args.data));
    let mut printer = Printer::default();
    let counts: Option<CorpusOptions> = match &predictor {
        Predictor::Factorisation(model) => {
            Some(inputs.new_count_options(&args.corpus, &model.columns))
        }
        _ => None,
    };
    let mut by_table = |opened, predict: &dyn Fn(&Table) -> Result<Predictions>| match opened {
        Opened::Whole(source) => {
            let table = match &counts {
                Some(options) => read_counts(&source, options)?,
                None => Table::read(&source, &inputs.options)?,
            };
            inputs.warn_of(table.warnings());
            printer.print([predict(&table)])
        }
        Opened::Pieces(stream, _) => {
            let tables = match &counts {
                Some(options) => stream.counts(options)?,
                None => stream.tables(&inputs.options)?,
            };
            inputs.warn_of(tables.head().warnings());
            printer.print(tables.filter_map(|table| {
                let table = table.inspect(|table| inputs.warn_of(table.warnings()));
                let is_empty = table.as_ref().is_ok_and(|table| table.rows() == 0);
                (!is_empty).then(|| predict(&table?))
            }))
        }
    };
    let printed = match predictor {
        Predictor::Regression(model) => by_table(opened, &|table| model.predict(&fit, table)),
        Predictor::Mixture(model) => by_table(opened, &|table| model.predict(&fit, table)),
        Predictor::Factorisation(model) => by_table(opened, &|table| model.predict(&fit, table)),
        Predictor::Topics(model) => model.print(opened, &args.corpus, &mut inputs, &mut printer),
    };
    printed.map_err(|error| error.in_file(&file))?;
    if printer.lacking > 0 {
        let rows = console::counted(printer.lacking, "row");
        inputs.warn(format!("the prediction is NA for {rows} of {file} with missing values"));
    }
    Ok(())
}

#[derive(Default)]
pub struct Printer {
    /// The rows that got no numbers.
    lacking: usize,
}

impl Printer {
    /// Prints each piece as it is made, until one fails or the reader has gone.
    pub fn print(&mut self, pieces: impl IntoIterator<Item = Result<Predictions>>) -> Result<()> {
        let mut made = Ok(());
        console::print(|out| {
            let sound =
                pieces.into_iter().map_while(|piece| piece.map_err(|error| made = Err(error)).ok());
            sound.enumerate().try_for_each(|(position, piece)| {
                if position == 0 {
                    piece.write_header(out)?;
                }
                self.lacking += piece.rows - piece.kept.len();
                piece.write_rows(out)
            })
        })?;
        made
    }
}

impl Predictions {
    fn write_header(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut header = csv::Writer::from_writer(Vec::new());
        header.write_record(self.columns.iter().map(|name| csv_text(name).into_owned()))?;
        out.write_all(&header.into_inner().map_err(|error| error.into_error())?)
    }

    fn write_rows(&self, out: &mut dyn Write) -> io::Result<()> {
        let width = self.columns.len();
        let mut known = self.kept.iter().zip(self.values.chunks(width)).peekable();
        for row in 0..self.rows {
            let cells = match known.next_if(|(kept, _)| **kept == row) {
                Some((_, values)) => values.iter().map(number).collect(),
                None => vec!["NA".to_owned(); width],
            };
            writeln!(out, "{}", cells.join(","))?;
        }
        Ok(())
    }
}

/// With every digit, and with no point if it is whole.
fn number(value: &f64) -> String {
    let is_plain = *value == 0.0 || (1e-5..1e16).contains(&value.abs());
    if is_plain { value.to_string() } else { format!("{value:e}") }
}
