//! From a table and a formula to a fitted regression.

use std::borrow::Cow;
use std::collections::HashSet;

use vi_cavi::factors::Gamma;
use vi_cavi::{Ard, LinearMixed, PoissonMixed, RegressionPosterior};
use vi_core::guides::{FullRank, LowRank, MeanField};
use vi_core::{Advi, Auto, Method};
use vi_data::{Design, Formula, Shown, Table};
use vi_design::Responses;
use vi_design::internal::DesignSummary;
use vi_models::{ArdRegression, ScalePrior};
use vi_stats::{CoefficientPrior, Family, Fit, RegressionData, Share, Team, Verdict};

use super::left_out::{self, Origin};
use super::model::Regression;
use super::plan::{ARD_NOISE, ARD_SHAPE, Plan, family_name};
use super::{advice, check, columns, stated};
use crate::error::{Result, agree};
use crate::fitted::Fitted;
use crate::input::Input;
use crate::job::{Job, LATER_DEFAULT, alone, resumes_earlier_default};
use crate::monitor::Log;
use crate::predictor::curves;
use crate::predictor::regression::Predictor;
use crate::reader::{Opened, Reader};
use crate::rows::{Rows, shown};
use crate::saved::{About, Parts};
use crate::settings::{Algorithm, GuideKind};
use crate::wording::counted;
use crate::{memory, predictor};

const GUIDE_RANK: usize = 10;
/// A check or a long table takes its rows in batches of this size, unless another is given.
const BATCH_SIZE: usize = 4096;
/// However few the rows, their weights may make them this many for a check.
const FEWEST_REPEATED: usize = 5000;

impl Regression {
    /// Fits the model to a file or a [`Table`]. Rows that lack a value are dropped, with a warning.
    pub fn fit<'a>(&self, data: impl Into<Input<'a>>) -> Result<Fitted> {
        alone(|team| self.fit_among(data, team))
    }

    /// Fits it to a file whose rows the ranks of `team` share. Each must call it; rank 0 gets the fit.
    pub fn fit_among<'a>(&self, data: impl Into<Input<'a>>, team: &Team) -> Result<Option<Fitted>> {
        run(self, &data.into(), team)
    }
}

/// The table behind the rows, for as long as it is wanted, their positions in it, and some to draw.
type Kept<'a> = Option<(Cow<'a, Table>, Vec<usize>, Option<Shown>)>;

fn run(model: &Regression, input: &Input, team: &Team) -> Result<Option<Fitted>> {
    let (settings, seed) = (&model.settings, model.settings.seed);
    let mut reader = Reader::new(settings.monitor(), team);
    let (design, own, mut kept) = read(model, input, &mut reader)?;
    let drawn = kept.as_mut().and_then(|kept| kept.2.take());
    kept.take_if(|_| !model.loo);
    // The table decides the family's levels, and whether a binomial has trials.
    let (family, rows) = (&design.family()?, Share::among(&*own, team)?);
    let model = &model.clone().family(family.clone());
    let mut plan = Plan::new(model, &rows)?;
    let mut holdout = None;
    if let Some(input) = settings.holdout(team) {
        let table = reader.table(input)?;
        let rows = design.rows(&table)?;
        reader.log.warn_of(&rows.warnings);
        let log_jacobian = log_jacobian(&design, &table, &rows.data, &mut reader.log)?;
        holdout = Some((rows.data, log_jacobian, input.name()));
    }
    let subject = (model, &input.reading, own.whole());
    if plan.method == Algorithm::Auto && (settings.batch_size.is_some() || plan.is_long()?) {
        if !resumes_earlier_default(settings, &reader, &subject)? {
            plan.batch_size = settings.batch_size.or(Some(BATCH_SIZE));
            reader.hashes.push(LATER_DEFAULT);
        } else if settings.batch_size.is_some() {
            plan.method = Algorithm::Advi;
        }
    }
    advice::warn_of_idle_settings(&plan, &mut reader.log);
    advice::warn_of_idle_slopes(&plan, &mut reader.log)?;
    let mut job = Job::start(settings, reader, &subject)?;
    let predictors = family.suffixes().len();
    memory::fits::regression(
        settings,
        plan.method,
        model.guide,
        (plan.is_ard(), predictors),
        &rows,
    )?;
    job.summarising(predictors * plan.outline.width());
    if model.coefficient_prior.is_none() && !plan.has_no_prior() && job.keeps_earlier_priors() {
        plan.default_prior = CoefficientPrior::Standardised;
    }
    let summary =
        agree(team, columns::summary(&plan)).map_err(|error| error.in_file(&input.name()))?;

    let (mut fit, closed_form) = fit(&plan, &summary, &job)?;
    if model.check && plan.method != Algorithm::Auto && fit.verdict() == Verdict::Unchecked {
        let method =
            default_method(&plan, &job).batch_size(settings.batch_size.unwrap_or(BATCH_SIZE));
        fit = check::judged(fit, &by_gradients(&plan, &summary, method)?);
    }
    let (fit, width) = (coefficients_first(fit, &plan), plan.outline.columns().len());
    let sample = shown(&rows, width, seed, |at| RegressionData::selected(&rows, at))?;
    let mut parts = Parts::default();
    if model.loo && !team.any(job.is_stopped())? {
        let origin = kept.as_ref().map(|(table, kept, _)| Origin { table, kept });
        let loo = left_out::score(&plan, (&design, &summary), &fit, origin, &mut job);
        parts.loo = job.or_warn(loo.map(Some));
    }
    if !job.reports()? {
        return Ok(None);
    }
    let about = About {
        model: format!("{} regression, {}", family_name(family), design.formula()),
        data: describe_data(&plan, &design, &input.name()),
        rows_used: rows.rows(),
        priors: stated::priors(&plan, &summary.units),
        ..About::default()
    };
    let predictor = Predictor { design, family: family.into(), closed_form };
    let score = holdout.map(|(data, log_jacobian, file)| {
        Ok(log_jacobian + predictor.score(&fit, &data).map_err(|error| error.in_file(&file))?)
    });
    // Rows that have weights are no sample of the model until they are repeated so.
    let checked = match sample.is_weighted() {
        true => Cow::Owned(sample.unweighted(sample.rows().max(FEWEST_REPEATED))),
        false => Cow::Borrowed(&*sample),
    };
    let replicated = job.or_warn(predictor.replicates(&fit, &checked, seed).map(Some));
    let check =
        job.or_warn(replicated.as_ref().map_or(Ok(None), |sets| predictor.check(&checked, sets)));
    advice::warn_of_fit(&plan, &summary, (&fit, check.as_ref()), &sample, &mut job);
    parts.checks.extend(check);
    if let Some(sets) = replicated.filter(|_| !settings.skips_pictures) {
        parts.picture = job.or_warn(predictor.picture(&fit, &checked, &sets).map(Some));
    }
    if let Some(drawn) = drawn.filter(|_| !job.is_stopped()) {
        let picture = |(scenario, rows)| curves::picture(family, &fit, &scenario, &rows);
        parts.curves = job.or_warn(drawn.map_err(Into::into).and_then(picture));
    }
    parts.predictor = Some(predictor::Predictor::Regression(Box::new(predictor)));
    let score = job.or_warn(score.transpose());
    job.finish(fit, score, about, parts).map(Some)
}

fn read<'a>(
    model: &Regression,
    input: &'a Input,
    reader: &mut Reader,
) -> Result<(Design, Rows<RegressionData>, Kept<'a>)> {
    let (formula, options) =
        (Formula::parse(&model.formula)?.with_levels(&model.levels), &input.reading.options);
    let formula =
        model.weights.iter().fold(formula, |formula, column| formula.with_weights(column));
    match reader.open_table(input, model.settings.batch_size.is_some())? {
        Opened::Whole(whole) => {
            let table = whole.table(&mut reader.log, |file| Table::read(file, options))?;
            let most = (!model.settings.skips_pictures).then_some(curves::MOST_ROWS);
            let (design, rows, shown) =
                Design::with_shown(&formula, &table, model.family.clone(), most)?;
            reader.log.warn_of(&rows.warnings);
            Ok((design, Box::new(rows.data), Some((table, rows.kept, shown))))
        }
        Opened::Pieces(stream, keeping) => {
            let (design, cache) =
                stream.tables(options)?.cache_design(&formula, model.family.clone())?;
            memory::fits::share(&cache, keeping, |rows| rows.columns().len() + 2)?;
            Ok((design, reader.keep(cache, keeping)?, None))
        }
    }
}

fn describe_data(plan: &Plan, design: &Design, file: &str) -> String {
    let (family, name) = (&plan.model.family, &plan.outline.response().name);
    let mut data = format!("{} of {file}", counted(plan.data.rows(), "row"));
    data.extend(plan.model.weights.iter().map(|column| format!(", weighted by {column}")));
    let mut factors = HashSet::new();
    for group in plan.outline.groups().iter().filter(|group| factors.insert(&group.factor)) {
        data += &format!("; {} of {}", counted(group.levels.len(), "level"), group.factor);
    }
    data.extend(match (family.responses(), design.response_levels()) {
        (Responses::Ordered, _) => Some(format!("; {name}: {}", family.levels().join(" < "))),
        (Responses::Categories, _) => {
            Some(format!("; {name} = {} is the baseline", family.levels()[0]))
        }
        (_, levels) => levels.map(|[_, success]| format!("; {name} = {success} counts as 1")),
    });
    data
}

/// What puts the held-out score of a response such as `log(y)` in the units of `y`. A count or a
/// class has a probability, which has no units; so has a censored time.
fn log_jacobian(
    design: &Design,
    table: &Table,
    rows: &RegressionData,
    log: &mut Log,
) -> Result<f64> {
    let (is_continuous, weights) = (design.family()?.responses().is_continuous(), rows.counts());
    let computed = design.computed_response().filter(|_| is_continuous);
    let Some([response, column]) = computed else { return Ok(0.0) };
    let mean = |(_, slopes): (_, Vec<f64>)| {
        let seen = slopes
            .iter()
            .enumerate()
            .map(|(row, slope)| weights[row] * rows.companion_at(row) * slope);
        seen.sum::<f64>() / weights.iter().sum::<f64>()
    };
    Ok(design.in_own_units(table)?.map(mean).unwrap_or_else(|| {
        log.warn(format!(
            "the held-out score is the density of `{response}`, not of `{column}`: in those rows the one is \
             not a smooth, one-to-one function of the other"
        ));
        0.0
    }))
}

fn fit(
    plan: &Plan,
    summary: &DesignSummary,
    job: &Job,
) -> Result<(Fit, Option<RegressionPosterior>)> {
    let advi = |method: Advi, _| by_gradients(plan, summary, method);
    let fit = match (plan.method, plan.model.guide) {
        (Algorithm::Auto, _) => {
            let sizes = plan.batch_size.into_iter();
            by_gradients(plan, summary, sizes.fold(default_method(plan, job), Auto::batch_size))?
        }
        (Algorithm::Advi, Some(GuideKind::FullRank)) => job.advi(FullRank, advi)?,
        (Algorithm::Advi, Some(GuideKind::LowRank)) => job.advi(LowRank::new(GUIDE_RANK), advi)?,
        (Algorithm::Advi, _) => job.advi(MeanField, advi)?,
        (Algorithm::Cavi | Algorithm::Svi | Algorithm::Gva | Algorithm::Collapsed, _) => {
            let (fit, posterior) = in_closed_form(plan, job)?.into_parts();
            return Ok((fit, Some(posterior)));
        }
    };
    Ok((fit, None))
}

fn default_method(plan: &Plan, job: &Job) -> Auto {
    job.auto(memory::fits::KEPT.count(plan.model.family.suffixes().len() * plan.outline.width()))
}

fn by_gradients(
    plan: &Plan,
    summary: &DesignSummary,
    method: impl Method,
) -> Result<Fit, vi_core::Error> {
    if plan.is_ard() {
        let model = ArdRegression::new().variance_prior(ARD_NOISE.0, ARD_NOISE.1);
        return model.alpha_prior(ARD_SHAPE, plan.ard_rate()).fit_share(plan.data, method);
    }
    plan.glmm().fit_summarised(plan.data, Some(summary), method)
}

fn in_closed_form(
    plan: &Plan,
    job: &Job,
) -> Result<vi_cavi::Fitted<RegressionPosterior>, vi_cavi::Error> {
    // The plan allows these methods only where the rows are all in memory.
    let data = plan.data.source().whole().unwrap_or(&plan.outline);
    let (prior, cavi) = (plan.coefficient_prior(), job.cavi());
    let model = match plan.model.family.kernel() {
        Some(Family::Gaussian) if plan.is_ard() => return Ard::new().fit_with(data, cavi),
        Some(Family::Gaussian) => {
            let mut model = LinearMixed::new().coefficient_prior(prior);
            if let ScalePrior::InverseGamma(shape, scale) = plan.scale_prior() {
                let precision = Gamma::new(shape, scale);
                model = model.noise_prior(precision).group_prior(precision);
            }
            return model.fit_with(data, cavi);
        }
        Some(Family::Poisson) if !data.groups().is_empty() => {
            return PoissonMixed::new().fit_with(data, cavi);
        }
        Some(Family::Poisson) => vi_cavi::Regression::poisson(),
        Some(Family::Logit) => vi_cavi::Regression::logistic(),
        Some(Family::Probit) => vi_cavi::Regression::probit(),
        _ => return Err(vi_stats::InputError::argument("family", "has no closed form").into()),
    };
    model.coefficient_prior(prior).fit_with(data, cavi)
}

/// One order, whatever the method: the coefficients, the family's parameters, the sds, the correlations, and
/// then the rest.
fn coefficients_first(fit: Fit, plan: &Plan) -> Fit {
    let own = plan.model.family.parameters().into_iter().map(|own| own.name);
    let first = Vec::from_iter(
        ["coefficients", "cut"].map(String::from).into_iter().chain(own).chain(plan.scales()),
    );
    let rank = |name: &str| match first.iter().position(|known| known == name) {
        Some(position) => position,
        None if name.starts_with("cor(") => first.len(),
        None => usize::MAX,
    };
    fit.into_builder().arranging(|name| Some(rank(name))).build()
}
