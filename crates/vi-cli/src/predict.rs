//! `elbo predict`.

use std::io::{self, Write};

use vi_report::csv_text;
use vi_stats::Verdict;

use crate::error::{Error, Result};
use crate::input::{Inputs, name_of};
use crate::saved::{Predictor, Saved};
use crate::{args, console, job};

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
    let mut inputs = Inputs::new(&args.reading);
    let Saved { fit, parts, .. } = Saved::read(&inputs.source(&Saved::locate(&args.fit))?)?;
    let predictor = parts.predictor.ok_or_else(|| {
        let file = name_of(&args.fit);
        Error::usage(format!("{file} holds draws but no model; give a fit.json from `--out`"))
    })?;
    if matches!(fit.verdict(), Verdict::Unreliable | Verdict::NotConverged) {
        inputs.warn(format!("the fit's verdict is {}", fit.verdict()));
    }
    let predictions = match predictor {
        Predictor::Regression(model) => model.predict(&fit, &inputs.table(&args.data)?),
        Predictor::Mixture(model) => model.predict(&fit, &inputs.table(&args.data)?),
        Predictor::Factorisation(model) => model.predict(&fit, &inputs.table(&args.data)?),
        Predictor::Topics(model) => model.predict(&args.data, &args.corpus, &mut inputs),
    };
    let file = name_of(&args.data);
    let predictions = predictions.map_err(|error| error.in_file(&file))?;
    let lacking = predictions.rows - predictions.kept.len();
    if lacking > 0 {
        let rows = console::counted(lacking, "row");
        inputs.warn(format!("the prediction is NA for {rows} of {file} with missing values"));
    }
    console::print(|out| predictions.write(out))
}

impl Predictions {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut header = csv::Writer::from_writer(Vec::new());
        header.write_record(self.columns.iter().map(|name| csv_text(name).into_owned()))?;
        out.write_all(&header.into_inner().map_err(|error| error.into_error())?)?;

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
