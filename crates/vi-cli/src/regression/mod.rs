//! `elbo regress`.

mod advice;
mod columns;
mod plan;
mod predictor;

use vi_cavi::factors::Gamma;
use vi_cavi::{Ard, LinearMixed, PoissonMixed, Regression, RegressionPosterior};
use vi_core::guides::{FullRank, LowRank, MeanField};
use vi_core::{Advi, Method};
use vi_data::{Design, Formula, Table};
use vi_models::{ArdRegression, ScalePrior};
use vi_stats::{
    CoefficientPrior, Draws, Family, Fit, RegressionData, Share, Team, Variable, Verdict,
};

use columns::Columns;
use plan::{ARD_NOISE, ARD_SHAPE, Plan};
pub use predictor::Predictor;

use crate::args::{self, Guide, Regress, RegressMethod, spelling};
use crate::console::counted;
use crate::error::Result;
use crate::input::{Inputs, name_of};
use crate::job::Job;
use crate::memory;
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
    let mut plan = Plan::new(args, &rows)?;
    let mut holdout = None;
    if let Some(path) = inputs.holdout(&args.fitting) {
        let table = inputs.table(path)?;
        let rows = design.rows(&table)?;
        inputs.warn_of(&rows.warnings);
        holdout =
            Some((rows.data, log_jacobian(&design, &table, family, &mut inputs)?, name_of(path)));
    }
    warn_of_idle_flags(&plan, &mut inputs);
    let mut job = Job::start("regress", args, &args.fitting, inputs)?;
    memory::fits::regression(args, plan.method, &rows)?;
    job.summarising(plan.terms());
    if args.prior_coef.is_none() && !plan.has_no_prior() && job.keeps_earlier_priors() {
        plan.default_prior = CoefficientPrior::Standardised;
    }
    let columns = team.agree(Columns::of(&plan, family));
    let Columns { units, constant } =
        columns.map_err(|error| error.in_file(&name_of(&args.data)))?;

    let (fit, closed_form) = fit(&plan, family, &job)?;
    let (fit, outline, seed) = (coefficients_first(fit, &plan)?, &plan.outline, args.fitting.seed);
    let sample = shown(&rows, outline.columns().len(), seed, |at| {
        vi_stats::RegressionData::selected(&rows, at)
    })?;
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
        priors: plan.priors(&units),
        ..About::default()
    };
    let predictor = Predictor { design, family, closed_form };
    let score = holdout.map(|(data, log_jacobian, file)| {
        Ok(log_jacobian + predictor.score(&fit, &data).map_err(|error| error.in_file(&file))?)
    });
    let check = job.or_warn(predictor.check(&fit, &sample, seed).map(Some));
    let mut conflicts = Vec::new();
    if fit.verdict() != Verdict::NotConverged && !plan.has_no_prior() {
        let found = match plan.is_ard() {
            true => ArdRegression::prior_conflicts(&fit, &sample),
            false => plan.model(family).prior_conflicts(&fit, &units, &sample),
        };
        conflicts = advice::of_conflicts(&job.or_warn(found.map_err(Into::into)));
    }
    // A model can be blamed only once it has converged, under a prior that lets it fit.
    let is_blamed = fit.verdict() != Verdict::NotConverged && conflicts.is_empty();
    let of_response = match constant.filter(|_| rows.rows() > 1) {
        Some(value) => Some(advice::of_constant(&outline.response().name, value)),
        None => check
            .iter()
            .filter(|_| is_blamed)
            .find_map(|check| advice::of_misfit(check, family, &sample)),
    };
    of_response.into_iter().chain(conflicts).for_each(|warning| job.warn(warning));
    let mut parts = Parts { checks: Vec::from_iter(check), ..Parts::default() };
    if job.saves() {
        parts.picture = job.or_warn(predictor.picture(&fit, &sample).map(Some));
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
            memory::fits::share(&cache, keeping, |rows| rows.columns().len() + 2)?;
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

/// What puts the held-out score of a response such as `log(y)` in the units of `y`. A count or a
/// class has a probability, which has no units.
fn log_jacobian(
    design: &Design,
    table: &Table,
    family: Family,
    inputs: &mut Inputs,
) -> Result<f64> {
    let computed = design.computed_response().filter(|_| family == Family::Gaussian);
    let Some([response, column]) = computed else { return Ok(0.0) };
    Ok(design.log_jacobian(table)?.unwrap_or_else(|| {
        inputs.warn(format!(
            "the held-out score is the density of `{response}`, not of `{column}`: in those rows the one is \
             not a smooth, one-to-one function of the other"
        ));
        0.0
    }))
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
    plan.model(family).fit_share(plan.data, method)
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
