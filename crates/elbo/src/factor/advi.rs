//! From a table of counts to its factors, by ADVI.

use vi_core::guides::MeanField;
use vi_data::{CorpusFormat, Source, Table, read_counts};
use vi_report::{Check, Misfit, Miss};
use vi_stats::{Matrix, Team, Verdict};

use super::model::{FactorModel, Factors};
use super::picture::{self, NARROW};
use crate::choice::{self, Candidate};
use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::{Input, Reading};
use crate::job::Job;
use crate::predictor::factor::{Holdout, Predictor, Prior, require_counts};
use crate::reader::Reader;
use crate::rows::{chosen_columns, fitted_columns};
use crate::saved::{About, Parts};
use crate::wording::{counted, spelling};
use crate::{memory, predictor, warnings};

pub fn run(model: &FactorModel, input: &Input) -> Result<Fitted> {
    let (settings, file) = (&model.settings, input.name());
    let range = choice::range(model.k, model.last_k)?;
    let mut reader = Reader::new(settings.monitor(), &Team::default());
    let read = |file: &Source| read(file, &input.reading, &model.columns);
    let table = reader.whole(input)?.table(&mut reader.log, read)?;
    let counts = require_counts(chosen_columns(&table, &model.columns)?, &table)?;
    drop(table);
    let missing = counts.values().iter().filter(|x| x.is_nan()).count();
    if !counts.values().iter().any(|&x| x > 0.0) {
        return Err(Error::usage(format!(
            "{file} has no count above 0, so there is nothing to factorise"
        )));
    }
    if missing > 0 {
        reader.log.warn(format!("left out {} of {file}", counted(missing, "missing cell")));
    }
    picture::require_width(model.image_width, counts.columns())?;
    let mut holdout = None;
    if let Some(input) = &settings.holdout {
        // Empty rows stay, as those of a masked matrix must.
        let options = input.reading.clone().keeping_every_row().new_counts(counts.names());
        let table =
            reader.whole(input)?.table(&mut reader.log, |file| read_counts(file, &options))?;
        let cells = require_counts(fitted_columns(&table, counts.names())?, &table)?;
        let cells = Holdout::new(cells, &counts, settings.seed);
        holdout = Some(cells.map_err(|error| error.in_file(&input.name()))?);
    }
    let mut job = Job::start(settings, reader, &(model, &counts))?;
    memory::fits::factors(settings, *range.end(), model.model != Factors::GammaPoisson, &counts)?;
    let is_earlier = !model.paper_priors && job.keeps_earlier_priors();
    let (best, k, mut about) = choice::best(&mut job, range, |job, k| {
        job.summarising(k * (counts.rows() + counts.columns()));
        let prior = if is_earlier { earlier_prior(model, k, &counts) } else { prior(model) };
        let model = Predictor { columns: counts.names().to_vec(), rank: k, prior };
        let fit =
            job.advi(MeanField, |advi, seed| model.model().seed(seed).fit_with(&counts, advi))?;
        let scores =
            job.or_warn(holdout.as_ref().map(|holdout| model.scores(&fit, holdout)).transpose());
        Ok(Candidate { fit, model, scores })
    })?;
    let (score, fit) = (best.score(), about.marking(best.fit, Some(NARROW)));
    let (prior, predictor) = (best.model.prior, best.model);
    let check = job.or_warn(picture::check(&fit, &counts, settings.seed).map(Some));
    let misfit = check.iter().filter(|_| fit.verdict() != Verdict::NotConverged);
    if let Some(warning) = misfit.into_iter().find_map(|check| misfit_of(check, model)) {
        job.log.warn(warning);
    }
    let mut parts = Parts { checks: Vec::from_iter(check), ..Parts::default() };
    if !settings.skips_pictures {
        parts.picture = job.or_warn(picture::picture(&fit, &counts, model.image_width).map(Some));
    }
    parts.predictor = Some(predictor::Predictor::Factorisation(predictor));
    let (rows, columns) = (counted(counts.rows(), "row"), counted(counts.columns(), "column"));
    let about = About {
        model: format!("{} factorisation of rank {}", spelling(&model.model), k),
        data: format!("{rows} and {columns} of {file}"),
        rows_used: counts.rows(),
        priors: describe(prior, k),
        ..about
    };
    job.finish(fit, score, about, parts)
}

/// Counts that are dense or sparse. A table that has the `chosen` columns is dense.
fn read(file: &Source, reading: &Reading, chosen: &[String]) -> vi_data::Result<Table> {
    let has_chosen = |table: &Table| chosen.iter().all(|name| table.names().contains(name));
    let may_be_chosen = reading.format == CorpusFormat::Auto && !chosen.is_empty();
    let dense = may_be_chosen.then(|| Table::read(file, &reading.options).ok()).flatten();
    dense.filter(has_chosen).map_or_else(|| read_counts(file, &reading.counts()), Ok)
}

fn prior(model: &FactorModel) -> Prior {
    match (model.model, model.paper_priors) {
        (Factors::GammaPoisson, true) => Prior::GammaPoisson { rate: 1.0 },
        (Factors::GammaPoisson, false) => Prior::ScaledGammaPoisson,
        (Factors::DirichletExponential, true) => {
            Prior::DirichletExponential { concentration: 1000.0, rate: 0.1 }
        }
        (Factors::DirichletExponential, false) => Prior::ScaledDirichletExponential,
    }
}

/// The default of a checkpoint of format version 1: a cell's expected rate is the mean count.
fn earlier_prior(model: &FactorModel, k: usize, counts: &Matrix) -> Prior {
    let present = || counts.values().iter().filter(|x| !x.is_nan());
    let mean = present().sum::<f64>() / present().count() as f64;
    match model.model {
        Factors::GammaPoisson => Prior::GammaPoisson { rate: (k as f64 / mean).sqrt() },
        Factors::DirichletExponential => {
            Prior::DirichletExponential { concentration: 1.0, rate: 1.0 / mean }
        }
    }
}

/// Counts that vary less than the simulations do are fitted well, and no other model here suits them.
pub fn misfit_of(check: &Check, model: &FactorModel) -> Option<String> {
    let is_missed =
        |misfit: &Misfit| matches!(misfit.miss, Miss::MoreSpread | Miss::MoreZeros | Miss::Extreme);
    let remedy = if model.paper_priors { warnings::WITHOUT_PAPER } else { "try a larger `-k`" };
    check.misfits().iter().any(is_missed).then(|| warnings::misfit(check, |_| remedy.into()))?
}

fn describe(prior: Prior, k: usize) -> Vec<String> {
    const ROW_SIZED: &str =
        "gamma of shape 0.5, whose mean is its row's total over the average row's";
    let [theta, beta] = match prior {
        Prior::ScaledGammaPoisson => [
            ROW_SIZED.into(),
            format!("gamma of shape 0.5, whose mean is 1/{k} of its column's mean"),
        ],
        Prior::ScaledDirichletExponential => [
            format!("dirichlet(0.5) in each row, times size ~ {ROW_SIZED}"),
            "exponential, whose mean is its column's mean".into(),
        ],
        Prior::GammaPoisson { rate } => {
            [format!("gamma(1, {rate}), increasing along each row"), format!("exponential({rate})")]
        }
        Prior::DirichletExponential { concentration, rate } => {
            [format!("dirichlet({concentration}) in each row"), format!("exponential({rate})")]
        }
    };
    vec![format!("theta ~ {theta}"), format!("beta ~ {beta}")]
}
