//! Applying a fit to new rows.

use std::cell::Cell;
use std::ops::ControlFlow;

use vi_data::{Table, read_counts};
use vi_design::AnyFamily;
use vi_stats::{Team, Verdict};

use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::{Input, name_of};
use crate::monitor::{Log, Monitor, Silent};
use crate::options::PredictOptions;
use crate::predictions::Predictions;
use crate::predictor::Predictor;
use crate::reader::{Opened, Reader};
use crate::wording::counted;

/// With fewer draws, the ends of a 95% interval rest on one or two.
const FEWEST_DRAWS: usize = 100;

/// Takes each piece, until it breaks.
type Sink<'a> = &'a mut dyn FnMut(Predictions) -> ControlFlow<()>;

impl Fitted {
    /// Gives a reopened regression the family of your own that it was fitted with, which it needs in
    /// order to predict. An error if the fit has another.
    pub fn with_family(mut self, family: impl Into<AnyFamily>) -> Result<Self> {
        let Some(Predictor::Regression(model)) = &mut self.saved.parts.predictor else {
            return Err(Error::usage("only a regression has a family; leave out `with_family`"));
        };
        model.design = model.design.clone().with_family(family)?;
        Ok(self)
    }

    /// Predicts each row of `data`, or each document.
    pub fn predict<'a>(&self, data: impl Into<Input<'a>>) -> Result<Predictions> {
        self.predict_with(data, PredictOptions::default())
    }

    /// The same with `options`: a regression's expected value, say, or a factorisation's recommendations.
    pub fn predict_with<'a>(
        &self,
        data: impl Into<Input<'a>>,
        options: PredictOptions,
    ) -> Result<Predictions> {
        let mut all = Predictions::default();
        let log = self.predict_into(data.into(), options, &Silent, &mut |piece| {
            all.append(piece);
            ControlFlow::Continue(())
        })?;
        (all.warnings, all.notes) = (log.warnings, log.notes);
        Ok(all)
    }

    /// As [`predict_with`](Self::predict_with), for a file of any size: `each` takes the rows a piece at a time,
    /// until it breaks. Warnings and notes go to `monitor`.
    pub fn predict_in_pieces<'a>(
        &self,
        data: impl Into<Input<'a>>,
        options: PredictOptions,
        monitor: &dyn Monitor,
        mut each: impl FnMut(Predictions) -> ControlFlow<()>,
    ) -> Result<()> {
        self.predict_into(data.into(), options, monitor, &mut each).map(drop)
    }

    fn predict_into<'m>(
        &self,
        data: Input,
        options: PredictOptions,
        monitor: &'m dyn Monitor,
        each: Sink,
    ) -> Result<Log<'m>> {
        let data = Input { reading: data.reading.keeping_every_row(), ..data };
        let mut reader = Reader::new(monitor, &Team::default());
        self.origin.iter().try_for_each(|path| reader.claim(path))?;
        let predictor = self.predictor()?;
        let options = suited(options, predictor)?;
        self.warn_of_limits(predictor, &mut reader.log);
        let (opened, file) = (reader.open(&data, true)?, data.name());
        let mut lacking = 0;
        let mut counting = |piece: Predictions| {
            lacking += piece.lacking();
            each(piece)
        };
        self.predict_opened((predictor, options), &data, opened, &mut reader.log, &mut counting)
            .map_err(|error| error.in_file(&file))?;
        if lacking > 0 {
            let rows = counted(lacking, "row");
            reader
                .log
                .warn(format!("the prediction is NA for {rows} of {file} with missing values"));
        }
        Ok(reader.log)
    }

    pub(crate) fn predictor(&self) -> Result<&Predictor> {
        self.saved.parts.predictor.as_ref().ok_or_else(|| {
            let file = self.origin.as_deref().map(name_of).unwrap_or_default();
            Error::usage(format!("{file} holds draws but no model that predicts; give a fit.json from `--out` of a regression, a \
                 mixture, a factorisation or topics. A Stan program predicts in its generated quantities"))
        })
    }

    pub(crate) fn warn_of_limits(&self, predictor: &Predictor, log: &mut Log) {
        if matches!(self.verdict(), Verdict::Unreliable | Verdict::NotConverged) {
            log.warn(format!("the fit's verdict is {}", self.verdict()));
        }
        if predictor.averages_draws() && self.draws().count() < FEWEST_DRAWS {
            let draws = counted(self.draws().count(), "draw");
            log.warn(format!(
                "the fit keeps only {draws}, so the predictions are rough; raise `--draws`"
            ));
        }
        if let Predictor::Regression(model) = predictor {
            model.scale_note().iter().for_each(|note| log.note(note));
        }
    }

    fn predict_opened(
        &self,
        (predictor, options): (&Predictor, PredictOptions),
        Input { reading, .. }: &Input,
        opened: Opened,
        log: &mut Log,
        each: Sink,
    ) -> Result<()> {
        let (mut counts, above) = (None, Cell::new(0));
        let note_trials = |table: &Table, log: &mut Log| {
            if let Predictor::Regression(model) = predictor {
                model.trials_note(table).iter().for_each(|note| log.note(note));
            }
        };
        let predict: &dyn Fn(&Table) -> Result<Predictions> = match predictor {
            Predictor::Regression(model) => &|table| {
                model.predict(self, table, options, above.replace(above.get() + table.rows()))
            },
            Predictor::Mixture(model) => &|table| model.predict(self, table),
            Predictor::Factorisation(model) => {
                counts = Some(reading.new_counts(&model.columns));
                &|table| model.predict(self, table)
            }
            Predictor::Poisson(model) => {
                return model.predict((opened, reading), options, log, each);
            }
            Predictor::Topics(model) => {
                let options = model.options(reading);
                let stream = match opened {
                    Opened::Pieces(stream, _) => stream,
                    Opened::Whole(whole) => {
                        return pour([model.predict(&*whole.corpus(log, &options)?)], each);
                    }
                };
                let mut corpora = stream.corpora(&options)?;
                pour(corpora.by_ref().map(|corpus| model.predict(&corpus?)), each)?;
                log.warn_of(&corpora.warnings());
                return Ok(());
            }
        };
        let tables = match (opened, &counts) {
            (Opened::Pieces(stream, _), Some(options)) => stream.counts(options)?,
            (Opened::Pieces(stream, _), None) => stream.tables(&reading.options)?,
            (Opened::Whole(whole), _) => {
                let table = whole.table(log, |file| match &counts {
                    Some(options) => read_counts(file, options),
                    None => Table::read(file, &reading.options),
                })?;
                note_trials(&table, log);
                return pour([predict(&table)], each);
            }
        };
        log.warn_of(tables.head().warnings());
        note_trials(tables.head(), log);
        let pieces = tables.filter_map(|table| {
            let table = table.inspect(|table| log.warn_of(table.warnings()));
            let is_empty = table.as_ref().is_ok_and(|table| table.rows() == 0);
            (!is_empty).then(|| predict(&table?))
        });
        pour(pieces, each)
    }
}

/// Refuses the options that `predictor` lacks, and asks for no more columns than there are.
fn suited(options: PredictOptions, predictor: &Predictor) -> Result<PredictOptions> {
    let of_regression = options.top(None).weights(false);
    Err(Error::usage(match (predictor, options.top, options.weights) {
        (Predictor::Regression(_), None, false) => return Ok(options),
        _ if of_regression != PredictOptions::default()
            && !matches!(predictor, Predictor::Regression(_)) =>
        {
            "only a regression takes `--type`, `--population` or `--all-draws`; leave it out"
        }
        (_, None, false) => return Ok(options),
        (_, Some(0), _) => "`--top` is 0; give at least 1",
        (_, Some(_), true) => "`--top` and `--weights` give different tables; give one",
        (Predictor::Poisson(model), top, _) => {
            return Ok(options.top(top.map(|top| top.min(model.posterior.names().len()))));
        }
        _ => {
            "only a factorisation by `--method cavi` or `svi` takes `--top` or `--weights`; fit one, or leave it out"
        }
    }))
}

fn pour(pieces: impl IntoIterator<Item = Result<Predictions>>, each: Sink) -> Result<()> {
    for piece in pieces {
        if each(piece?).is_break() {
            break;
        }
    }
    Ok(())
}
