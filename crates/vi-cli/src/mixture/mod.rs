//! `elbo mixture`.

mod picture;
mod predictor;
mod priors;

use vi_cavi::{Cell, GaussianMixture, MixturePosterior};
use vi_core::guides::MeanField;
use vi_models::LogNormalMixture;
use vi_stats::internal::Survey;
use vi_stats::{Draws, Fit, Matrix, Share, Team, Variable, Verdict};

use predictor::Components;
pub use predictor::Predictor;

use crate::args::{Mixture, MixtureMethod, MixtureModel, spelling};
use crate::console::counted;
use crate::error::{Error, Result};
use crate::input::{Inputs, chosen_columns, fitted_columns, name_of};
use crate::job::{Job, require_cpu};
use crate::memory;
use crate::rows::{Opened, Rows, shown};
use crate::saved::{self, About, Parts, Saved};
use crate::summary::Layout;
use crate::warnings::{self, WITHOUT_PAPER};

/// The table shows the means and sds if there are at most this many of each.
const MOST_SHOWN: usize = 40;

pub fn run(args: &Mixture, team: &Team) -> Result<()> {
    let ((model, method), mut inputs) = (choose(args)?, Inputs::new(&args.reading, team));
    let own = read(args, method, &mut inputs)?;
    let data = Share::among(&*own, team)?;
    let names = data.names()?;
    let mut holdout = None;
    if let Some(path) = inputs.holdout(&args.fitting) {
        let all_rows = fitted_columns(&inputs.table(path)?, &names)?;
        holdout = Some(inputs.complete_rows(all_rows, path)?.0);
    }
    let mut job = Job::start("mixture", args, &args.fitting, inputs)?;
    memory::fits::mixture(args, model, &data)?;

    let k = args.k;
    let survey = team.agree(Survey::of(&data, k))?;
    let rows = (&data, &survey);
    job.summarising(k * (1 + 2 * names.len()));
    let is_earlier =
        !args.paper_priors && model != MixtureModel::Unit && job.keeps_earlier_priors();
    let lognormal = match LogNormalMixture::new(k) {
        model if args.paper_priors => model.paper_priors(),
        model if is_earlier => model.mean_prior(priors::EARLIER[0]).sd_prior(priors::EARLIER[1]),
        model => model,
    };
    let (fit, components) = match model {
        MixtureModel::Diagonal => {
            closed_form(GaussianMixture::diagonal(k), rows, method, &job, Components::Diagonal)?
        }
        MixtureModel::Normal => {
            closed_form(GaussianMixture::normal(k), rows, method, &job, Components::Normal)?
        }
        MixtureModel::Unit => {
            let (fit, components) =
                closed_form(GaussianMixture::unit(k), rows, method, &job, Components::Unit)?;
            (with_known_parts(fit, k)?, components)
        }
        MixtureModel::Lognormal => {
            let fit = |advi, seed| lognormal.seed(seed).fit_surveyed(&data, &survey, advi);
            (job.advi(MeanField, fit)?, Components::Lognormal)
        }
    };
    let priors = priors::describe(model, args, is_earlier, &names, survey.columns());

    let (width, seed) = (names.len(), args.fitting.seed);
    let sample = shown(&data, width, seed, |rows| data.select(rows))?;
    if !job.reports()? {
        return Ok(());
    }
    let predictor = Predictor { columns: names, components };
    let score = job.or_warn(holdout.map(|rows| predictor.score(&fit, &rows)).transpose());
    let mut parts =
        Parts { checks: job.or_warn(picture::checks(&fit, &sample, seed)), ..Parts::default() };
    if fit.verdict() != Verdict::NotConverged {
        let conflict = args.paper_priors.then(|| lognormal.prior_conflict(&fit, survey.columns()));
        let conflict = job.or_warn(conflict.transpose().map_err(Error::from)).flatten();
        let conflict = conflict.map(|(name, shift)| {
            warnings::conflict(&format!("`{name}`"), &warnings::pull(&name, shift), WITHOUT_PAPER)
        });
        let misfit = |check| warnings::misfit(check, |_| remedy(args, model).into());
        conflict
            .or_else(|| parts.checks.iter().find_map(misfit))
            .into_iter()
            .for_each(|warning| job.warn(warning));
    }
    if job.saves() {
        parts.picture = job.or_warn(picture::picture(&predictor, &fit, &sample, seed).map(Some));
    }
    parts.predictor = Some(saved::Predictor::Mixture(Box::new(predictor)));
    let (rows, columns) = (counted(data.rows(), "row"), counted(width, "column"));
    let about = About {
        model: format!("Gaussian mixture ({}) of {}", spelling(&model), counted(k, "component")),
        data: format!("{rows} and {columns} of {}", name_of(&args.data)),
        rows_used: data.rows(),
        priors,
        ..About::default()
    };
    let mut layout = Layout::default();
    if k * width > MOST_SHOWN {
        layout.folded = vec!["mean".into(), "sd".into()];
    }
    job.finish(Saved::new(fit, score, about, parts), &layout)
}

/// What to try when the mixture misses a column.
fn remedy(args: &Mixture, model: MixtureModel) -> &'static str {
    match model {
        MixtureModel::Unit => "every sd is 1 under `--model unit`; try `--model diagonal`",
        _ if args.paper_priors => WITHOUT_PAPER,
        _ => "try a larger `-k`, or the column's log if it is skewed",
    }
}

fn read(args: &Mixture, method: MixtureMethod, inputs: &mut Inputs) -> Result<Rows<Matrix>> {
    let in_batches = method == MixtureMethod::Svi || args.fitting.batch_size.is_some();
    match inputs.open(&args.data, in_batches)? {
        Opened::Whole(source) => {
            let all_rows = chosen_columns(&inputs.table_of(&source)?, &args.columns)?;
            drop(source);
            Ok(Box::new(inputs.complete_rows(all_rows, &args.data)?.0))
        }
        Opened::Pieces(stream, keeping) => {
            let tables = stream.tables(&inputs.options)?;
            let first_rows = chosen_columns(tables.head(), &args.columns)?;
            let cache = tables.cache_matrix(Some(first_rows.names()))?;
            memory::fits::share(&cache, keeping, Matrix::columns)?;
            inputs.keep(cache, keeping)
        }
    }
}

/// Fills in the model and the method from each other, and refuses a pair with no algorithm.
fn choose(args: &Mixture) -> Result<(MixtureModel, MixtureMethod)> {
    const BY_ADVI: &str = "use `--model lognormal --method advi`";
    let (flags, is_advi) = (&args.fitting, args.method == Some(MixtureMethod::Advi));
    let model = args.model.unwrap_or(if is_advi {
        MixtureModel::Lognormal
    } else {
        MixtureModel::Diagonal
    });
    let is_conjugate = model != MixtureModel::Lognormal;
    let method = args.method.unwrap_or(match flags.batch_size {
        _ if !is_conjugate => MixtureMethod::Advi,
        Some(_) => MixtureMethod::Svi,
        None => MixtureMethod::Cavi,
    });
    let name = format!("`--model {}`", spelling(&model));
    let refusal = match method {
        MixtureMethod::Advi if !is_conjugate => return Ok((model, method)),
        MixtureMethod::Advi => {
            format!("{name} is fitted by `--method cavi` or `svi`; for ADVI, {BY_ADVI}")
        }
        _ if !is_conjugate => format!(
            "{name} has no closed-form updates; use `--method advi`, or `--model diagonal`, \
             `normal` or `unit`"
        ),
        MixtureMethod::Cavi if flags.batch_size.is_some() => {
            "`--method cavi` does not take `--batch-size`; use `--method svi`".into()
        }
        _ if args.paper_priors => format!("{name} does not take `--paper-priors`; {BY_ADVI}"),
        _ => return require_cpu(flags, &name, BY_ADVI).map(|()| (model, method)),
    };
    Err(Error::Usage(refusal))
}

fn closed_form<C: Cell>(
    model: GaussianMixture<C>,
    (data, survey): (&Share<Matrix>, &Survey),
    method: MixtureMethod,
    job: &Job,
    wrap: fn(MixturePosterior<C>) -> Components,
) -> Result<(Fit, Components)> {
    let (fit, posterior) = match method {
        MixtureMethod::Svi => model.fit_surveyed(data, survey, job.svi())?.into_parts(),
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
