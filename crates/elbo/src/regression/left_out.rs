//! A regression's leave-one-out score.

use std::hash::Hasher;

use rayon::prelude::*;
use vi_core::Auto;
use vi_data::{Design, Table};
use vi_design::Responses;
use vi_design::internal::DesignSummary;
use vi_stats::{Fit, InputError, LeftOut, RegressionData, Share, Verdict};
use xxhash_rust::xxh3::Xxh3;

use super::plan::Plan;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::loo::{Loo, SavedLoo, total};
use crate::settings::Algorithm;
use crate::wording::counted;

/// Rows whose log densities are held at once, for each thread.
const TOGETHER: usize = 32;
/// Doubtful rows are refitted, the worst first: at most this many, and only while the refits have this
/// many rows and terms between them.
const MOST_REFITS: usize = 25;
const REFITTED_SIZE: usize = 50_000;
/// Rows that the result names, and that a warning does.
const MOST_KEPT: usize = 100;
const MOST_NAMED: usize = 5;

/// What the table says of the fitted rows.
pub struct Origin<'a> {
    pub table: &'a Table,
    pub kept: &'a [usize],
}

/// One row, as the ranks exchange it.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Row {
    y: f64,
    weight: f64,
    elpd: f64,
    fitted: f64,
    /// Its k-hat, if that is too high.
    doubt: Option<f64>,
}

/// Every rank must call it. Without an `origin`, rows are named by their positions.
pub fn score(
    plan: &Plan,
    (design, summary): (&Design, &DesignSummary),
    fit: &Fit,
    origin: Option<Origin>,
    job: &mut Job,
) -> Result<SavedLoo> {
    let mut own = Vec::new();
    plan.data.check(|batch| {
        own.extend(
            of_batch(plan, fit, batch)
                .map_err(|error| InputError::argument("loo", format!("fails: {error}")))?,
        );
        Ok(())
    })?;
    let mut rows = plan.data.team().gather(own)?.concat();
    let mut doubtful = Vec::from_iter((0..rows.len()).filter_map(|at| Some((at, rows[at].doubt?))));
    doubtful.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (mut left, allowed) =
        (Vec::new(), MOST_REFITS.min(REFITTED_SIZE / (rows.len() + 4 * plan.outline.width())));
    for (number, &(at, _)) in doubtful.iter().enumerate() {
        match (number < allowed && !job.is_stopped()).then(|| refitted(plan, summary, at)).flatten()
        {
            Some(elpd) => rows[at].elpd = elpd,
            None => left.push(at),
        }
    }

    let place = |&row: &usize| match &origin {
        Some(Origin { table, kept }) => table.place(kept[row]),
        None => format!("row {} of those fitted", row + 1),
    };
    if !left.is_empty() {
        let named = Vec::from_iter(left.iter().take(MOST_NAMED).map(place)).join(", ");
        job.log.warn(format!(
            "the leave-one-out score may be too high: k-hat is too high in {}, where no refit replaced it, \
             the worst at {named}; look for wrong values or levels with one row, or score with `--holdout`",
            counted(left.len(), "row")
        ));
    }
    let (family, mut hash) = (&plan.model.family, Xxh3::new());
    let is_continuous = family.responses().is_continuous();
    let mut pointwise = Vec::from_iter(rows.iter().map(|row| row.elpd));
    let mut labels = None;
    if let Some(Origin { table, .. }) =
        origin.as_ref().filter(|_| is_continuous && design.computed_response().is_some())
        && let Some((own, log_slopes)) = design.in_own_units(table)?
    {
        // A censored time has a probability, which has no units.
        let is_timed = family.responses() == Responses::Times;
        let seen = plan
            .data
            .source()
            .whole()
            .filter(|_| is_timed)
            .map(RegressionData::companions)
            .unwrap_or_default();
        let shares = seen.into_iter().chain(std::iter::repeat(1.0));
        pointwise
            .iter_mut()
            .zip(log_slopes)
            .zip(shares)
            .for_each(|((elpd, slope), share)| *elpd += share * slope);
        labels = Some(own);
    }
    let two = design
        .response_levels()
        .map(|levels| levels.map(String::from))
        .map_or(Vec::new(), Vec::from);
    let levels = if family.levels().is_empty() { &two } else { family.levels() };
    for (at, row) in rows.iter().enumerate() {
        match labels.as_ref().map(|labels| &labels[at]).or(levels.get(row.y as usize)) {
            Some(label) if label.parse::<f64>().is_err() => hash.update(label.as_bytes()),
            label => hash.update(
                &(label.and_then(|label| label.parse().ok()).unwrap_or(row.y) + 0.0).to_le_bytes(),
            ),
        }
        hash.update(&row.weight.to_le_bytes());
    }
    let weights =
        Vec::from_iter(rows.iter().map(|row| row.weight).filter(|_| plan.outline.is_weighted()));
    let ((elpd, se), p) = (
        total(&pointwise, &weights),
        rows.iter().map(|row| row.weight * (row.fitted - row.elpd)).sum::<f64>(),
    );
    if !(elpd + se + p).is_finite() {
        return Err(Error::failure(
            "some row has no density under the fit, so there is no leave-one-out score",
        ));
    }
    let high_k_rows = doubtful.iter().take(MOST_KEPT).map(|(row, _)| place(row)).collect();
    let loo = Loo {
        elpd,
        se,
        p,
        high_k: doubtful.len(),
        repaired: doubtful.len() - left.len(),
        high_k_rows,
    };
    Ok(SavedLoo {
        loo,
        pointwise,
        weights,
        responses: format!("{:016x}", hash.finish()),
        is_continuous,
    })
}

/// A row that counts several times loses one of them.
fn of_batch(plan: &Plan, fit: &Fit, data: &RegressionData) -> Result<Vec<Row>, vi_core::Error> {
    let (draws, weights) = (plan.glmm().row_draws(fit, data, false)?, data.counts());
    let of_run = |first: usize| {
        let densities = draws.log_densities(first..data.rows().min(first + TOGETHER))?;
        let of_row = |(densities, at): (Vec<f64>, usize)| {
            let (own, weight) = (LeftOut::of(&densities, weights[at].min(1.0)), weights[at]);
            let doubt = own.is_doubtful().then_some(own.k_hat).filter(|_| weight > 0.0);
            Row { y: data.response().values[at], weight, elpd: own.elpd, fitted: own.fitted, doubt }
        };
        Ok(Vec::from_iter(densities.into_iter().zip(first..).map(of_row)))
    };
    let runs: Vec<Result<_, vi_core::Error>> =
        (0..data.rows()).into_par_iter().step_by(TOGETHER).map(of_run).collect();
    Ok(runs.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
}

/// The row's log density under a reliable fit without it, with the same priors.
fn refitted(plan: &Plan, summary: &DesignSummary, row: usize) -> Option<f64> {
    let is_alike =
        plan.method == Algorithm::Auto && !plan.is_ard() && plan.data.team().ranks() == 1;
    let data = plan.data.source().whole().filter(|_| is_alike)?;
    let mut weights = data.counts();
    weights[row] = (weights[row] - 1.0).max(0.0);
    let (without, method) =
        (data.clone().weights(weights), Auto::new().seed(plan.model.settings.seed));
    let fit = plan.glmm().fit_summarised(&Share::new(&without), Some(summary), method).ok()?;
    (fit.verdict() == Verdict::Reliable).then_some(())?;
    let alone = data.picked(&[row]);
    let densities = plan.glmm().row_draws(&fit, &alone, false).ok()?.log_densities(0..1).ok()?;
    Some(vi_math::log_mean_exp(&densities[0])).filter(|elpd| elpd.is_finite())
}
