//! Warnings that a regression's settings, prior or model do not suit the data.

use vi_design::internal::DesignSummary;
use vi_models::{ArdRegression, Conflict, Sign};
use vi_report::{Check, Miss};
use vi_stats::{Family, Fit, RegressionData, Verdict};

use super::plan::Plan;
use crate::job::Job;
use crate::monitor::Log;
use crate::settings::Algorithm;
use crate::warnings;
use crate::wording::rounded;

/// A warning names at most this many coefficients.
const MOST_NAMED: usize = 3;

pub fn warn_of_idle_settings(plan: &Plan, log: &mut Log) {
    if plan.method == Algorithm::Auto && plan.model.settings.restarts.is_some() {
        log.warn("`--restarts` has no effect: `--method auto` chooses its own starts");
    }
    if plan.method != Algorithm::Auto && plan.model.settings.effort.is_some() {
        log.warn("`--effort` has no effect on this method: use `--max-iterations`");
    }
    if plan.model.scale_prior.is_some() && plan.scales().is_empty() {
        log.warn("`--prior-scale` has no effect: the model has no sigma and no groups");
    }
}

/// Of a constant response or one that `check` shows the model to miss, and of priors in conflict.
pub fn warn_of_fit(
    plan: &Plan,
    DesignSummary { units, constant, .. }: &DesignSummary,
    (fit, check): (&Fit, Option<&Check>),
    sample: &RegressionData,
    job: &mut Job,
) {
    let (has_converged, mut conflicts) = (fit.verdict() != Verdict::NotConverged, Vec::new());
    if has_converged && !plan.has_no_prior() {
        let found = match plan.is_ard() {
            true => ArdRegression::prior_conflicts(fit, sample),
            false => plan.glmm().prior_conflicts(fit, units, sample),
        };
        conflicts = of_conflicts(&job.or_warn(found.map_err(Into::into)));
    }
    // A model can be blamed only once it has converged, under a prior that lets it fit.
    let check = check.filter(|_| has_converged && conflicts.is_empty());
    let of_response = match constant.filter(|_| plan.data.rows() > 1) {
        Some(value) => Some(of_constant(&plan.outline.response().name, value)),
        None => check.and_then(|check| of_misfit(check, plan.model.family.kernel(), sample)),
    };
    of_response.into_iter().chain(conflicts).for_each(|warning| job.log.warn(warning));
}

/// One warning for the coefficients' prior, and one for each sd's.
fn of_conflicts(conflicts: &[Conflict]) -> Vec<String> {
    let (scales, coefficients): (Vec<_>, Vec<_>) = conflicts.iter().partition(|own| own.is_scale);
    let groups = [&coefficients[..]].into_iter().chain(scales.chunks(1));
    groups.filter_map(of_one_prior).collect()
}

fn of_one_prior(conflicts: &[&Conflict]) -> Option<String> {
    let Conflict { parameter, is_scale, sign } = conflicts.first()?;
    let names = conflicts.iter().take(MOST_NAMED).map(|own| format!("`{}`", own.parameter));
    let mut names = Vec::from_iter(names).join(", ");
    if conflicts.len() > MOST_NAMED {
        names += &format!(" and {} more", conflicts.len() - MOST_NAMED);
    }
    let seen = match *sign {
        Sign::Unbounded => {
            return Some(format!(
                "the data do not bound {names}, as when a column or a level has only zeros or only \
                 ones, so the default prior decides; give the size that you believe with \
                 `--prior-coef normal:MEAN,SD`, or drop the term"
            ));
        }
        Sign::Shift(shift) => warnings::pull(parameter, shift),
        Sign::Outvoted(estimate, error) => {
            let [estimate, error] = [estimate, error].map(rounded);
            format!("the data alone put `{parameter}` at {estimate} ± {error}")
        }
        Sign::AtBound(bound) => format!("the draws pile up at its bound, {}", rounded(bound)),
    };
    let flag = if *is_scale { "--prior-scale" } else { "--prior-coef" };
    Some(warnings::conflict(&names, &seen, &format!("give a wider `{flag}`, or leave it out")))
}

/// A warning if the model plainly misses `rows`, with the family or the term to try.
fn of_misfit(check: &Check, family: Option<Family>, rows: &RegressionData) -> Option<String> {
    let (name, y) = (&rows.response().name, &rows.response().values);
    let all = |test: fn(f64) -> bool| y.iter().all(|&y| test(y));
    warnings::misfit(check, |misses| match family {
        Some(Family::Gaussian) if all(|y| y == 0.0 || y == 1.0) => {
            "try `--family bernoulli`".into()
        }
        Some(Family::Gaussian) if all(|y| y >= 0.0 && y.fract() == 0.0) && y.contains(&0.0) => {
            "try `--family poisson`".into()
        }
        Some(Family::Gaussian) if all(|y| y > 0.0) => {
            format!("try `log({name})` as the response, or look for wrong values")
        }
        Some(Family::Poisson)
            if misses.contains(&Miss::MoreSpread) || misses == [Miss::Extreme] =>
        {
            "the intervals are then too narrow; add a term that is missing, or an effect for each \
             row: `+ (1|id)`, where `id` numbers the rows"
                .into()
        }
        Some(Family::Poisson) if misses.contains(&Miss::MoreZeros) => {
            "add the term that tells which rows are zero, or fit zero against the rest with \
             `--family bernoulli`"
                .into()
        }
        Some(Family::Poisson) => {
            "these counts vary less than Poisson ones; try `--family gaussian`".into()
        }
        _ => "look for wrong values, or add the term that sets those rows apart".into(),
    })
}

fn of_constant(response: &str, value: f64) -> String {
    format!("`{response}` is constant, {value} in every row, so no column can explain it")
}
