//! From a table to a fitted mixture.

use vi_data::Table;
use vi_stats::{Matrix, Share, Team, Verdict};

use super::candidate::{Found, Plan};
use super::model::{Components, MixtureModel};
use super::{picture, wild};
use crate::error::Result;
use crate::fitted::Fitted;
use crate::input::Input;
use crate::job::{Job, alone};
use crate::reader::{Opened, Reader};
use crate::rows::{Rows, chosen_columns, fitted_columns, shown};
use crate::saved::{About, Parts};
use crate::settings::Algorithm;
use crate::warnings::{self, WITHOUT_PAPER};
use crate::wording::{counted, spelling};
use crate::{choice, memory, predictor};

const BY_ADVI: &str = "the intervals are mean-field ones, too narrow where components overlap";

impl MixtureModel {
    /// Fits the model to a file or a [`Table`] of numbers.
    pub fn fit<'a>(&self, data: impl Into<Input<'a>>) -> Result<Fitted> {
        alone(|team| self.fit_among(data, team))
    }

    /// Fits it to a file whose rows the ranks of `team` share. Each must call it; rank 0 gets the fit.
    pub fn fit_among<'a>(&self, data: impl Into<Input<'a>>, team: &Team) -> Result<Option<Fitted>> {
        run(self, &data.into(), team)
    }
}

fn run(mixture: &MixtureModel, input: &Input, team: &Team) -> Result<Option<Fitted>> {
    let ((model, method), settings) = (mixture.choose()?, &mixture.settings);
    let range = choice::range(mixture.k, mixture.last_k)?;
    let mut reader = Reader::new(settings.monitor(), team);
    let in_batches = method == Algorithm::Svi || settings.batch_size.is_some();
    let mut own = read(input, &mixture.columns, in_batches, &mut reader)?;
    if matches!(model, Components::Diagonal | Components::Normal) {
        own = wild::without(own, *range.end(), &input.name(), &mut reader)?;
    }
    let data = Share::among(&*own, team)?;
    let names = data.names()?;
    let mut holdout = None;
    if let Some(input) = settings.holdout(team) {
        let all_rows = fitted_columns(&*reader.table(input)?, &names)?;
        holdout = Some(reader.complete_rows(all_rows, &input.name())?);
    }
    let mut job = Job::start(settings, reader, &(mixture, &input.reading, own.whole()))?;
    let kind = (method == Algorithm::Advi, model == Components::Full);
    memory::fits::mixture(settings, *range.end(), kind, &data)?;

    let plan = Plan { mixture, model, method, data: &data, holdout };
    let (best, k, mut about) = choice::best(&mut job, range, |job, k| plan.fit(job, k))?;
    let (score, mut fit) = (best.score(), best.fit);
    let Found { predictor, priors, is_widened, conflict } = best.model;
    if !is_widened {
        fit = about.marking(fit, (method == Algorithm::Advi).then_some(BY_ADVI));
    }

    let (width, seed) = (names.len(), settings.seed);
    let sample = shown(&data, width, seed, |rows| data.select(rows))?;
    if !job.reports()? {
        return Ok(None);
    }
    let sample = predictor.without_wild_rows(sample)?;
    let mut parts =
        Parts { checks: job.or_warn(picture::checks(&fit, &sample, seed)), ..Parts::default() };
    if fit.verdict() != Verdict::NotConverged {
        let misfit = |check| warnings::misfit(check, |_| remedy(mixture, model).into());
        conflict
            .or_else(|| parts.checks.iter().find_map(misfit))
            .into_iter()
            .for_each(|warning| job.log.warn(warning));
    }
    if !settings.skips_pictures {
        parts.picture = job.or_warn(picture::picture(&predictor, &fit, &sample, seed).map(Some));
    }
    parts.predictor = Some(predictor::Predictor::Mixture(Box::new(predictor)));
    let (rows, columns) = (counted(data.rows(), "row"), counted(width, "column"));
    let about = About {
        model: format!("Gaussian mixture ({}) of {}", spelling(&model), counted(k, "component")),
        data: format!("{rows} and {columns} of {}", input.name()),
        rows_used: data.rows(),
        priors,
        ..about
    };
    job.finish(fit, score, about, parts).map(Some)
}

/// What to try when the mixture misses a column.
fn remedy(mixture: &MixtureModel, model: Components) -> &'static str {
    match model {
        Components::Unit => "every sd is 1 under `--model unit`; try `--model diagonal`",
        _ if mixture.paper_priors => WITHOUT_PAPER,
        _ => "try a larger `-k`, or the column's log if it is skewed",
    }
}

fn read(
    input: &Input,
    columns: &[String],
    in_batches: bool,
    reader: &mut Reader,
) -> Result<Rows<Matrix>> {
    let options = &input.reading.options;
    match reader.open_table(input, in_batches)? {
        Opened::Whole(whole) => {
            let table = whole.table(&mut reader.log, |file| Table::read(file, options))?;
            let all_rows = chosen_columns(&table, columns)?;
            drop(table);
            Ok(Box::new(reader.complete_rows(all_rows, &input.name())?))
        }
        Opened::Pieces(stream, keeping) => {
            let tables = stream.tables(options)?;
            let first_rows = chosen_columns(tables.head(), columns)?;
            let cache = tables.cache_matrix(Some(first_rows.names()))?;
            memory::fits::share(&cache, keeping, Matrix::columns)?;
            reader.keep(cache, keeping)
        }
    }
}
