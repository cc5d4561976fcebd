//! `elbo regress`.

mod plan;
mod predictor;

use vi_cavi::factors::Gamma;
use vi_cavi::{Ard, LinearMixed, PoissonMixed, Regression, RegressionPosterior};
use vi_core::guides::{FullRank, LowRank, MeanField};
use vi_core::{Advi, Method};
use vi_data::{Design, Formula};
use vi_models::{ArdRegression, Glmm, ScalePrior};
use vi_stats::{CoefficientPrior, Draws, Family, Fit, RegressionData, Share, Team, Variable};

use plan::{ARD_NOISE, ARD_SHAPE, Plan};
pub use predictor::Predictor;

use crate::args::{self, Guide, Regress, RegressMethod, spelling};
use crate::console::counted;
use crate::error::{Error, Result};
use crate::input::{Inputs, name_of};
use crate::job::Job;
use crate::rows::{Opened, Rows, shown};
use crate::saved::{self, About, Parts, Saved};
use crate::summary::Layout;

/// A checked fit keeps about this many numbers, within these counts of draws.
const KEPT_NUMBERS: usize = 4_000_000;
const KEPT_DRAWS: (usize, usize) = (200, 4000);
const GUIDE_RANK: usize = 10;

pub fn run(args: &Regress, team: &Team) -> Result<()> {
    let family = match args.family {
        args::Family::Gaussian => Family::Gaussian,
        args::Family::Bernoulli => Family::Logit,
        args::Family::Probit => Family::Probit,
        args::Family::Poisson => Family::Poisson,
    };
    let (formula, mut inputs) = (Formula::parse(&args.formula)?, Inputs::new(&args.reading, team));
    let (design, own) = read(args, &formula, family, &mut inputs)?;
    let rows = Share::among(&*own, team)?;
    let plan = Plan::new(args, &rows)?;
    let mut holdout = None;
    if let Some(path) = inputs.holdout(&args.fitting) {
        let rows = design.rows(&inputs.table(path)?)?;
        inputs.warn_of(&rows.warnings);
        holdout = Some((rows.data, name_of(path)));
    }
    warn_of_idle_flags(&plan, &mut inputs);
    let mut job = Job::start("regress", args, &args.fitting, inputs)?;
    require_identified(&plan, family).map_err(|error| error.in_file(&name_of(&args.data)))?;

    let (fit, closed_form) = fit(&plan, family, &job)?;
    let (fit, priors) = (coefficients_first(fit, &plan)?, plan.priors(family)?);
    let (outline, seed) = (&plan.outline, args.fitting.seed);
    let sample =
        job.saves().then(|| shown(&rows, outline.columns().len(), seed, |at| rows.select(at)));
    let sample = sample.transpose()?;
    if !job.reports()? {
        return Ok(());
    }
    let mut data = format!("{} of {}", counted(rows.rows(), "row"), name_of(&args.data));
    for group in outline.groups() {
        data += &format!("; {} of {}", counted(group.levels.len(), "level"), group.name);
    }
    if let Some([_, success]) = design.response_levels() {
        data += &format!("; {} = {success} counts as 1", outline.response().name);
    }
    let about = About {
        model: format!("{} regression, {}", spelling(&args.family), design.formula()),
        data,
        rows_used: rows.rows(),
        priors,
        ..About::default()
    };
    let predictor = Predictor { design, family, closed_form };
    let score =
        holdout.map(|(data, file)| predictor.score(&fit, &data).map_err(|e| e.in_file(&file)));
    let mut parts = Parts::default();
    if let Some(sample) = sample {
        parts = job.or_warn(predictor.illustrate(&fit, &sample, seed));
    }
    parts.predictor = Some(saved::Predictor::Regression(Box::new(predictor)));
    let folded = outline.groups().iter().map(|group| group.name.clone()).collect();
    let saved = Saved::new(fit, job.or_warn(score.transpose()), about, parts);
    job.finish(saved, &Layout { folded, ..Layout::default() })
}

fn read(
    args: &Regress,
    formula: &Formula,
    family: Family,
    inputs: &mut Inputs,
) -> Result<(Design, Rows<RegressionData>)> {
    match inputs.open(&args.data, args.fitting.batch_size.is_some())? {
        Opened::Whole(source) => {
            let (design, rows) = Design::new(formula, &inputs.table_of(&source)?, family)?;
            inputs.warn_of(&rows.warnings);
            Ok((design, Box::new(rows.data)))
        }
        Opened::Pieces(stream, keeping) => {
            let (design, cache) = stream.tables(&inputs.options)?.cache_design(formula, family)?;
            Ok((design, inputs.keep(cache, keeping)?))
        }
    }
}

fn warn_of_idle_flags(plan: &Plan, inputs: &mut Inputs) {
    if plan.method == RegressMethod::Auto && plan.args.fitting.restarts.is_some() {
        inputs.warn("`--restarts` has no effect: `--method auto` chooses its own starts");
    }
    if plan.args.prior_scale.is_some() && plan.scales().is_empty() {
        inputs.warn("`--prior-scale` has no effect: the model has no sigma and no groups");
    }
}

/// A proper prior would hide collinear columns behind wide intervals, and they are usually a slip.
fn require_identified(plan: &Plan, family: Family) -> Result<()> {
    let is_flat = plan.coefficient_prior() == CoefficientPrior::Flat;
    if plan.is_ard() || (plan.args.allow_collinear && !is_flat) {
        return Ok(());
    }
    // Its other errors are limits of the check, such as on the columns, and not of every method.
    let checked = plan.data.team().agree(vi_cavi::require_full_rank(plan.data, family));
    let Err(vi_cavi::Error::Collinear { column, of, .. }) = checked else { return Ok(()) };
    let (rows, columns) = (plan.data.rows(), plan.outline.columns().len());
    let fault = match &of[..] {
        _ if columns > rows => {
            format!("there are {columns} of them and only {}", counted(rows, "row"))
        }
        [] => format!("`{column}` is zero in every row"),
        [only] if only == "(Intercept)" => format!("`{column}` is constant, like `{only}`"),
        _ => format!("`{column}` is a combination of `{}`", of.join("`, `")),
    };
    let prior = if is_flat { "give a proper `--prior-coef` and " } else { "" };
    Err(Error::usage(format!(
        "the columns are collinear: {fault}, so the data cannot tell their coefficients apart; \
         drop a term, or {prior}pass `--allow-collinear` to let the prior decide"
    )))
}

fn fit(plan: &Plan, family: Family, job: &Job) -> Result<(Fit, Option<RegressionPosterior>)> {
    let advi = |method: Advi, _| by_gradients(plan, family, method);
    let fit = match (plan.method, plan.args.guide) {
        (RegressMethod::Auto, _) => {
            let draws = (KEPT_NUMBERS / plan.terms().max(1)).clamp(KEPT_DRAWS.0, KEPT_DRAWS.1);
            by_gradients(plan, family, job.auto(draws))?
        }
        (RegressMethod::Advi, Some(Guide::FullRank)) => job.advi(FullRank, advi)?,
        (RegressMethod::Advi, Some(Guide::LowRank)) => job.advi(LowRank::new(GUIDE_RANK), advi)?,
        (RegressMethod::Advi, _) => job.advi(MeanField, advi)?,
        (RegressMethod::Cavi | RegressMethod::Gva, _) => {
            let (fit, posterior) = in_closed_form(plan, job)?.into_parts();
            return Ok((fit, Some(posterior)));
        }
    };
    Ok((fit, None))
}

fn by_gradients(plan: &Plan, family: Family, method: impl Method) -> Result<Fit, vi_core::Error> {
    if plan.is_ard() {
        let model = ArdRegression::new().variance_prior(ARD_NOISE.0, ARD_NOISE.1);
        return model.alpha_prior(ARD_SHAPE, plan.ard_rate()).fit_share(plan.data, method);
    }
    let model = Glmm::new(family).coefficient_prior(plan.coefficient_prior());
    model.scale_prior(plan.scale_prior()).fit_share(plan.data, method)
}

fn in_closed_form(
    plan: &Plan,
    job: &Job,
) -> Result<vi_cavi::Fitted<RegressionPosterior>, vi_cavi::Error> {
    // The plan allows these methods only where the rows are all in memory.
    let data = plan.data.source().whole().unwrap_or(&plan.outline);
    let (prior, cavi) = (plan.coefficient_prior(), job.cavi());
    let model = match plan.args.family {
        args::Family::Gaussian if plan.is_ard() => return Ard::new().fit_with(data, cavi),
        args::Family::Gaussian => {
            let mut model = LinearMixed::new().coefficient_prior(prior);
            if let ScalePrior::InverseGamma(shape, scale) = plan.scale_prior() {
                let precision = Gamma::new(shape, scale);
                model = model.noise_prior(precision).group_prior(precision);
            }
            return model.fit_with(data, cavi);
        }
        args::Family::Poisson if !data.groups().is_empty() => {
            return PoissonMixed::new().fit_with(data, cavi);
        }
        args::Family::Poisson => Regression::poisson(),
        args::Family::Bernoulli => Regression::logistic(),
        args::Family::Probit => Regression::probit(),
    };
    model.coefficient_prior(prior).fit_with(data, cavi)
}

/// One order, whatever the method: the coefficients, the sds, and then the rest.
fn coefficients_first(fit: Fit, plan: &Plan) -> Result<Fit> {
    let (mut variables, scales) = (fit.draws().variables().to_vec(), plan.scales());
    let rank = |variable: &Variable| match scales.iter().position(|name| name == variable.name()) {
        Some(position) => 1 + position,
        None if variable.name() == "coefficients" => 0,
        None => usize::MAX,
    };
    variables.sort_by_key(rank);
    let draws = Draws::new(fit.draws().count(), variables)?;
    Ok(fit.into_builder().draws(draws).build())
}
