//! From a table to a fitted mixture.

use vi_cavi::{Cell, GaussianMixture, MixturePosterior};
use vi_core::guides::MeanField;
use vi_data::Table;
use vi_models::LogNormalMixture;
use vi_stats::internal::Survey;
use vi_stats::{Draws, Fit, Matrix, Share, Team, Variable, Verdict};

use super::model::{Components, MixtureModel};
use super::{picture, priors};
use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::Input;
use crate::job::{Job, alone};
use crate::predictor::mixture::{Posterior, Predictor};
use crate::reader::{Opened, Reader};
use crate::rows::{Rows, chosen_columns, fitted_columns, shown};
use crate::saved::{About, Parts};
use crate::settings::Algorithm;
use crate::warnings::{self, WITHOUT_PAPER};
use crate::wording::{counted, spelling};
use crate::{memory, predictor};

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
    let ((model, method), settings, k) = (mixture.choose()?, &mixture.settings, mixture.k);
    let mut reader = Reader::new(settings.monitor(), team);
    let in_batches = method == Algorithm::Svi || settings.batch_size.is_some();
    let own = read(input, &mixture.columns, in_batches, &mut reader)?;
    let data = Share::among(&*own, team)?;
    let names = data.names()?;
    let mut holdout = None;
    if let Some(input) = settings.holdout(team) {
        let all_rows = fitted_columns(&*reader.table(input)?, &names)?;
        holdout = Some(reader.complete_rows(all_rows, &input.name())?);
    }
    let mut job = Job::start(settings, reader, &(mixture, &input.reading, own.whole()))?;
    memory::fits::mixture(settings, k, method == Algorithm::Advi, &data)?;

    let survey = team.agree(Survey::of(&data, k))?;
    let rows = (&data, &survey);
    job.summarising(k * (1 + 2 * names.len()));
    let is_earlier =
        !mixture.paper_priors && model != Components::Unit && job.keeps_earlier_priors();
    let lognormal = match LogNormalMixture::new(k) {
        model if mixture.paper_priors => model.paper_priors(),
        model if is_earlier => model.mean_prior(priors::EARLIER[0]).sd_prior(priors::EARLIER[1]),
        model => model,
    };
    let (fit, components) = match model {
        Components::Diagonal => {
            closed_form(GaussianMixture::diagonal(k), rows, method, &job, Posterior::Diagonal)?
        }
        Components::Normal => {
            closed_form(GaussianMixture::normal(k), rows, method, &job, Posterior::Normal)?
        }
        Components::Unit => {
            let (fit, components) =
                closed_form(GaussianMixture::unit(k), rows, method, &job, Posterior::Unit)?;
            (with_known_parts(fit, k)?, components)
        }
        Components::Lognormal => {
            let fit = |advi, seed| lognormal.seed(seed).fit_surveyed(&data, &survey, advi);
            (job.advi(MeanField, fit)?, Posterior::Lognormal)
        }
    };
    let priors = priors::describe(model, mixture, is_earlier, &names, survey.columns());

    let (width, seed) = (names.len(), settings.seed);
    let sample = shown(&data, width, seed, |rows| data.select(rows))?;
    if !job.reports()? {
        return Ok(None);
    }
    let predictor = Predictor { columns: names, components };
    let score = job.or_warn(holdout.map(|rows| predictor.score(&fit, &rows)).transpose());
    let mut parts =
        Parts { checks: job.or_warn(picture::checks(&fit, &sample, seed)), ..Parts::default() };
    if fit.verdict() != Verdict::NotConverged {
        let conflict =
            mixture.paper_priors.then(|| lognormal.prior_conflict(&fit, survey.columns()));
        let conflict = job.or_warn(conflict.transpose().map_err(Error::from)).flatten();
        let conflict = conflict.map(|(name, shift)| {
            warnings::conflict(&format!("`{name}`"), &warnings::pull(&name, shift), WITHOUT_PAPER)
        });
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
        ..About::default()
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
    match reader.open(input, in_batches)? {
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

fn closed_form<C: Cell>(
    model: GaussianMixture<C>,
    (data, survey): (&Share<Matrix>, &Survey),
    method: Algorithm,
    job: &Job,
    wrap: fn(MixturePosterior<C>) -> Posterior,
) -> Result<(Fit, Posterior)> {
    let (fit, posterior) = match method {
        Algorithm::Svi => model.fit_surveyed(data, survey, job.svi())?.into_parts(),
        _ => model.fit_surveyed(data, survey, job.cavi())?.into_parts(),
    };
    Ok((fit, wrap(posterior)))
}

/// Adds the unit model's fixed weights and sds, so that every mixture has the same names.
fn with_known_parts(fit: Fit, k: usize) -> Result<Fit> {
    let (count, means) = (fit.draws().count(), fit.draws().variable("mean")?);
    let labels = means.element_names().into_iter().map(|name| name.replacen("mean", "sd", 1));
    let variables = vec![
        Variable::new("weight", vec![k], vec![1.0 / k as f64; count * k])
            .with_marginals(vec![vi_stats::Marginal::normal(1.0 / k as f64, 0.0); k]),
        means.clone(),
        Variable::new("sd", means.shape().to_vec(), vec![1.0; means.values().len()])
            .with_labels(labels.collect()),
    ];
    Ok(fit.into_builder().draws(Draws::new(count, variables)?).build())
}
