//! Warnings that a regression's settings, prior or model do not suit the data.

use vi_design::AnyFamily;
use vi_design::internal::DesignSummary;
use vi_models::{ArdRegression, Conflict, Sign};
use vi_report::{Check, Miss};
use vi_stats::{Fit, RegressionData, Verdict};

use super::plan::Plan;
use crate::error::Result;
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

/// Of slopes that no level's own rows can show. Every rank must call it.
pub fn warn_of_idle_slopes(plan: &Plan, log: &mut Log) -> Result<()> {
    let groups = plan.outline.groups();
    if groups.iter().all(|group| group.slope.is_none()) {
        return Ok(());
    }
    let mut firsts = Vec::from_iter(groups.iter().map(|group| vec![None; group.levels.len()]));
    let mut varies = vec![false; groups.len()];
    plan.data.check(|batch| {
        for ((group, firsts), varies) in batch.groups().iter().zip(&mut firsts).zip(&mut varies) {
            let mut rows = group.codes.iter().zip(group.slope.iter().flatten());
            *varies = *varies || rows.any(|(&code, &x)| *firsts[code].get_or_insert(x) != x);
        }
        Ok(())
    })?;
    for (group, varies) in groups.iter().zip(varies).filter(|(group, _)| group.slope.is_some()) {
        if !plan.data.team().any(varies)? {
            let (column, factor) = (&group.column, &group.factor);
            log.warn(format!(
                "`{column}` is constant within every level of `{factor}`, so the data cannot tell its slope \
                 `{column}|{factor}` from the level's intercept; leave it out of that term"
            ));
        }
    }
    Ok(())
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
        conflicts = of_conflicts(plan, &job.or_warn(found.map_err(Into::into)));
    }
    // A model can be blamed only once it has converged, under a prior that lets it fit.
    let check = check.filter(|_| has_converged && conflicts.is_empty());
    let of_response = match constant.filter(|_| plan.data.rows() > 1) {
        Some(value) => Some(of_constant(&plan.outline.response().name, value)),
        None => check.and_then(|check| of_misfit(check, &plan.model.family, sample)),
    };
    of_response.into_iter().chain(conflicts).for_each(|warning| job.log.warn(warning));
}

/// One warning for the coefficients' common prior, and one for each other.
fn of_conflicts(plan: &Plan, conflicts: &[Conflict]) -> Vec<String> {
    let is_own = |own: &&Conflict| own.is_scale || plan.model.has_prior(&own.parameter);
    let (own, coefficients): (Vec<_>, Vec<_>) = conflicts.iter().partition(is_own);
    let groups = [&coefficients[..]].into_iter().chain(own.chunks(1));
    groups.filter_map(|conflicts| of_one_prior(plan, conflicts)).collect()
}

fn of_one_prior(plan: &Plan, conflicts: &[&Conflict]) -> Option<String> {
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
    let common = if *is_scale { "--prior-scale" } else { "--prior-coef" };
    let flag = if plan.model.has_prior(parameter) { "--prior" } else { common };
    Some(warnings::conflict(&names, &seen, &format!("give a wider `{flag}`, or leave it out")))
}

/// A warning if the model plainly misses `rows`, with the family or the term to try.
fn of_misfit(check: &Check, family: &AnyFamily, rows: &RegressionData) -> Option<String> {
    let (name, y) = (&rows.response().name, &rows.response().values);
    let all = |test: fn(f64) -> bool| y.iter().all(|&y| test(y));
    warnings::misfit(check, |misses| {
        let is_wider = misses.contains(&Miss::MoreSpread) || misses == [Miss::Extreme];
        match family.name() {
            "gaussian" if all(|y| y == 0.0 || y == 1.0) => "try `--family bernoulli`".into(),
            "gaussian" if all(|y| y >= 0.0 && y.fract() == 0.0) && y.contains(&0.0) => "try `--family poisson`".into(),
            "gaussian" if all(|y| 0.0 < y && y < 1.0) => "try `--family beta`, or look for wrong values".into(),
            "gaussian" if all(|y| y > 0.0) => {
                format!("try `log({name})` as the response or `--family gamma`, or look for wrong values")
            }
            "gaussian" if is_wider => "look for wrong values, or try `--family student`".into(),
            "poisson" if is_wider => "the intervals are then too narrow; try `--family negative-binomial`".into(),
            "poisson" if misses.contains(&Miss::MoreZeros) => "try `--family zero-inflated-poisson`".into(),
            "poisson" => "these counts vary less than Poisson ones; try `--family gaussian`".into(),
            "zero-inflated-poisson" if is_wider => "try `--family zero-inflated-negative-binomial`".into(),
            "negative-binomial" if misses.contains(&Miss::MoreZeros) => "try `--family zero-inflated-negative-binomial`".into(),
            "binomial" if is_wider || misses.contains(&Miss::MoreZeros) => {
                "the intervals are then too narrow; add an effect for each row: `+ (1|id)`, where `id` numbers the rows".into()
            }
            _ => "look for wrong values, or add the term that sets those rows apart".into(),
        }
    })
}

fn of_constant(response: &str, value: f64) -> String {
    format!("`{response}` is constant, {value} in every row, so no column can explain it")
}
