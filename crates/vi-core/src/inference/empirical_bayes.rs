//! Point parameters and modules at the values that make the data likeliest, with the latent sites
//! integrated out.

use std::sync::{Mutex, PoisonError};

use vi_math::log_sum_exp;
use vi_runtime::Rng;
use vi_stats::internal::Learnt;
use vi_stats::{Fit, Verdict};

use super::ascent::{Evaluated, FixedDraws, Lbfgs, inner_gaussian};
use super::tuning::*;
use super::{Budget, Ending, LogDensity, Map, Settings, Target, in_pool};
use crate::guides::{Gaussian, Scale};
use crate::model::weights::flattened;
use crate::{Error, LogJoint};

/// Steps on the ELBO, at most.
const MOST_STEPS: usize = 3000;
/// The values are corrected by exact draws until that gains less than this, in nats, which leaves them a
/// seventh of a standard error from the top; but only so often, and only if they are so few.
const NEGLIGIBLE_GAIN: f64 = 0.01;
const MOST_CORRECTIONS: usize = 8;
const MOST_CORRECTED: usize = 200;
/// A correction goes no further than where the draws are still worth this share.
const MIN_EFFICIENCY: f64 = 0.25;

/// What `fit` makes of `model` once that has learnt what it declares. If `is_exact`, the maximum of the
/// ELBO is moved to that of the marginal likelihood.
pub(super) fn learnt_first(
    model: &LogJoint,
    settings: &Settings,
    is_exact: bool,
    fit: &(dyn Fn(&LogJoint) -> Result<Fit, Error> + Sync),
) -> Result<Fit, Error> {
    let layout = settings.first_learnt(model.to_learn());
    if layout.is_empty() {
        return fit(model);
    } else if model.dimension() == 0 {
        return Map::with(settings).fit_density(model);
    }
    in_pool(|| {
        let (budget, rng) = &mut settings.begin(Some(model))?;
        let (mut numbers, has_settled) = by_elbo(model, &layout, settings, budget, rng)?;
        let mut corrections = 0;
        loop {
            let given = model.given(&layout, &numbers)?;
            let found = fit(&given)?;
            let may_correct =
                is_exact && found.verdict() == Verdict::Reliable && numbers.len() <= MOST_CORRECTED;
            let better = may_correct
                .then(|| by_draws(&given, &layout, &numbers, &found, budget))
                .transpose()?
                .flatten();
            match better {
                Some(better) if corrections < MOST_CORRECTIONS => {
                    (numbers, corrections) = (better, corrections + 1)
                }
                _ => {
                    let is_level = if may_correct { better.is_none() } else { has_settled };
                    let (iterations, method) = (
                        found.iterations() + budget.iterations,
                        format!("empirical Bayes + {}", found.method()),
                    );
                    let mut found = found.with_learnt(given.learnt().to_vec()).into_builder();
                    if !is_level || budget.is_exhausted() {
                        let unsettled = "What is learnt was still moving. If a scale is heading for zero, give it a prior instead.";
                        let reason = budget
                            .is_interrupted()
                            .then(|| Ending::Interrupted.complaint())
                            .flatten();
                        found = found
                            .verdict(Verdict::NotConverged)
                            .reasons([reason.unwrap_or(unsettled).into()])
                            .log_evidence(None);
                    }
                    return Ok(found
                        .method(method)
                        .iterations(iterations)
                        .seconds(budget.seconds())
                        .build());
                }
            }
        }
    })
}

/// The model at some learnt numbers. It leaves the sum of its gradients in those beside them.
struct At<'a> {
    model: &'a LogJoint<'a>,
    layout: &'a [Learnt],
    numbers: Mutex<[Vec<f64>; 2]>,
}

impl At<'_> {
    fn numbers(&self) -> std::sync::MutexGuard<'_, [Vec<f64>; 2]> {
        self.numbers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LogDensity for At<'_> {
    fn dimension(&self) -> usize {
        self.model.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.model.site_of(coordinate).into()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (numbers, shares) =
            (self.numbers()[0].clone(), vec![1.0; points.len() / self.dimension()]);
        let (values, gradients, in_numbers) =
            self.model.slopes((self.layout, &numbers), points, &shares)?;
        self.numbers()[1] = in_numbers;
        Ok((values, gradients))
    }
}

/// The numbers that maximise the ELBO of a Gaussian over fixed draws, and whether they have settled.
fn by_elbo(
    model: &LogJoint,
    layout: &[Learnt],
    settings: &Settings,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<(Vec<f64>, bool), Error> {
    let (mut numbers, order) = (flattened(layout), model.dimension());
    let first = model.given(layout, &numbers)?;
    let first = settings.warmed(Target::new(&first)?)?;
    let mut gaussian =
        budget.unsaved(|budget| FixedDraws::rough(&first, true, budget, rng))?.gaussian;
    let at = At { model, layout, numbers: Mutex::default() };
    let target = first.with_density(&at);
    let is_dense = matches!(gaussian.scale, Scale::Lower(_));
    let draws =
        if is_dense { FixedDraws::dense(&target, rng) } else { FixedDraws::diagonal(&target, rng) };
    let size = 2 * order + if is_dense { order * (order - 1) / 2 } else { 0 };
    let (mut round, mut left) = (FIRST_ROUND, MOST_STEPS);
    while left > 0 && !budget.is_exhausted() {
        let evaluate = |outer: &Gaussian, point: Vec<f64>| {
            at.numbers()[0] = point[size..].to_vec();
            let Evaluated { value, mut gradient, .. } =
                draws.evaluate(outer, point[..size].to_vec())?;
            gradient.extend(at.numbers()[1].iter().map(|sum| sum / draws.count() as f64));
            Ok(Evaluated { point, value, gradient })
        };
        let (start, limits) =
            ([vec![0.0; size], numbers.clone()].concat(), (round.min(left), 0.01 * ELBO_TOLERANCE));
        let Some(search) = Lbfgs::climb(start, limits, budget, |point| evaluate(&gaussian, point))?
        else {
            break;
        };
        let (own, learnt) = search.current().point.split_at(size);
        (gaussian, numbers) = (gaussian.after(&inner_gaussian(&gaussian, own)), learnt.to_vec());
        let gain = search.trace.first().map_or(0.0, |first| search.current().value - first);
        if gain < ELBO_TOLERANCE && search.trace.len() < round {
            return Ok((numbers, true));
        }
        (left, round) = (left.saturating_sub(search.trace.len().max(1)), 2 * round);
    }
    Ok((numbers, false))
}

/// Better numbers, if there are any. The mean ratio of the densities at two sets of numbers, over the
/// posterior at one, is that of their marginal likelihoods (Geyer, 1994).
fn by_draws(
    model: &LogJoint,
    layout: &[Learnt],
    numbers: &[f64],
    fit: &Fit,
    budget: &mut Budget,
) -> Result<Option<Vec<f64>>, Error> {
    let (points, count) = (model.points_of(fit.draws())?.0, fit.draws().count());
    let even = vec![1.0 / count as f64; count];
    let before = model.slopes((layout, numbers), &points, &even)?.0;
    let evaluate = |point: Vec<f64>| {
        let after = model.slopes((layout, &point), &points, &even)?.0;
        let logs = Vec::from_iter(after.iter().zip(&before).map(|(after, before)| after - before));
        let total = log_sum_exp(&logs);
        let shares = Vec::from_iter(logs.iter().map(|log| (log - total).exp()));
        if !(vi_math::simd::dot(&shares, &shares).recip()).ge(&(MIN_EFFICIENCY * count as f64)) {
            return Ok(Evaluated { gradient: point.clone(), point, value: f64::NAN });
        }
        let gradient = model.slopes((layout, &point), &points, &shares)?.2;
        Ok(Evaluated { point, value: total - (count as f64).ln(), gradient })
    };
    let search =
        Lbfgs::climb(numbers.to_vec(), (FIRST_ROUND / 2, 0.1 * NEGLIGIBLE_GAIN), budget, evaluate)?;
    Ok(search
        .map(|search| search.current().clone())
        .filter(|top| top.value > NEGLIGIBLE_GAIN)
        .map(|top| top.point))
}
