//! Whether a regression's priors pull against its data.

use vi_core::prelude::{Error, Fit};
use vi_core::{Share, Summary};
use vi_design::internal::{Estimate, Units};
use vi_design::{CoefficientPrior, Family, RegressionData};
use vi_math::mean_and_sd;
use vi_stats::internal::PowerScaling;

use super::ard::ArdRegression;
use super::block::Block;
use super::coefficients::Coefficients;
use super::glmm::{Glmm, Settings};
use super::named::{Prior, Specification};
use super::penalty::Penalty;
use super::priors::ScalePrior;
use super::scales::Scales;
use super::terms::{COEFFICIENTS, CUTS};

/// A default prior is meant to decide nothing. Where it alone bounds a coefficient on one side, the
/// shift is 0.67 or more; less the noise that is taken off, that is above this.
const DECISIVE: f64 = 0.4;
/// An estimate this many sds from both the prior and the posterior has been outvoted.
const APART: f64 = 3.5;
/// With a standard error of this many of the prior's sds, data can conflict only by outvoting it.
const SILENT: f64 = 10.0;
/// The share of draws within half an sd of a bound is 0.39 where the density rises exponentially to
/// it, and 0.24 where it only peaks there.
const PILED_UP: f64 = 0.3;

/// A parameter whose prior is at odds with the data.
#[derive(Clone, Debug)]
pub struct Conflict {
    /// Its name in the fit.
    pub parameter: String,
    /// Whether the prior is that of the sds, and not of the coefficients.
    pub is_scale: bool,
    /// What was seen.
    pub sign: Sign,
}

/// What shows a [`Conflict`].
#[derive(Clone, Copy, Debug)]
pub enum Sign {
    /// Raising the prior to a power moves the mean by this many sds for each unit of the power.
    Shift(f64),
    /// The same for the default prior of the coefficients, which matters only where no data do.
    Unbounded,
    /// The prior is too narrow for a power to matter. The data alone give this estimate and error.
    Outvoted(f64, f64),
    /// The draws press against this bound.
    AtBound(f64),
}

impl<F: Clone + Into<Specification>> Glmm<F> {
    /// The conflicts in `fit`, the gravest of each prior first. `units` are those of the default
    /// priors, and `rows` are all the data or a random part.
    #[doc(hidden)]
    pub fn prior_conflicts(
        &self,
        fit: &Fit,
        units: &Units,
        rows: &RegressionData,
    ) -> Result<Vec<Conflict>, Error> {
        let mut settings = self.settings();
        settings.named = settings.named.resolved(&settings.family, rows)?;
        let mut found = of_coefficients(&settings, fit, units, rows)?;
        let blocks = Block::all(&settings, &Share::new(rows), rows, units.response)?;
        let scales = Scales::new(&settings, units.response, blocks);
        // The family's other defaults, and those of correlated effects, are too wide to be judged so.
        let is_judged = |(name, prior): &(String, Prior)| {
            matches!(prior, Prior::Scale(_)) || settings.named.get(name).is_some()
        };
        let own = scales
            .parameters
            .into_iter()
            .filter(is_judged)
            .map(|(name, prior)| (name, prior, scales.unit));
        let members = scales
            .blocks
            .iter()
            .filter(|block| !block.has_standard_priors)
            .flat_map(|block| &block.members);
        for (parameter, prior, unit) in
            own.chain(members.map(|own| (own.sd_name(), own.prior, own.unit)))
        {
            let sign = of_scale(prior, &fit.draws().column(&parameter)?, unit)?;
            found.extend(sign.map(|sign| Conflict { parameter, is_scale: true, sign }));
        }
        Ok(found)
    }
}

fn of_coefficients(
    settings: &Settings,
    fit: &Fit,
    units: &Units,
    rows: &RegressionData,
) -> Result<Vec<Conflict>, Error> {
    let Ok(coefficients) = fit.draws().variable(COEFFICIENTS) else { return Ok(Vec::new()) };
    let (all, common) = (Coefficients::all(settings, rows), settings.coefficient_prior);
    let cuts = fit.draws().variable(CUTS).ok().filter(|_| settings.family.has_cuts());
    let shared = if let CoefficientPrior::Normal(mean, sd) = common {
        Some(Prior::Normal(mean, sd))
    } else {
        None
    };
    let priors =
        all.iter().flat_map(|own| &own.own).skip(cuts.iter().len()).map(|own| own.or(shared));
    let priors = Vec::from_iter(priors);

    let (mut alone, mut of_default) = (Vec::new(), Vec::new());
    if priors.iter().any(|prior| matches!(prior, Some(Prior::Normal(..)))) && all.len() == 1 {
        let estimate = Estimate::of(&with_effects_known(fit, rows)?, &settings.family)?;
        alone = estimate.and_then(|estimate| estimate.coefficients()).unwrap_or_default();
    }
    if common.in_units(units).is_standardised {
        let mut whole = Vec::new();
        for (draw, own) in coefficients.values().chunks(coefficients.size()).enumerate() {
            // The intercept that cuts stand for.
            whole.extend(
                cuts.map(|cuts| {
                    -mean_and_sd(&cuts.values()[draw * cuts.size()..][..cuts.size()]).0
                }),
            );
            whole.extend(own);
        }
        let (order, standardised) = (units.columns.len(), units.standardised(&whole));
        let beside_named = |own: &Coefficients| {
            let flat = Vec::from_iter(own.own.iter().map(|prior| prior.and(Some(Prior::Flat))));
            flat.iter().any(Option::is_some).then(|| Penalty::new(common, units, &flat))
        };
        let penalties = Vec::from_iter(all.iter().map(beside_named));
        let density = |(set, penalty): (&[f64], &Option<Penalty>)| match penalty {
            Some(penalty) => penalty.log_density(set),
            None => -0.5 * vi_math::simd::dot(set, set) / Units::WEAK.powi(2),
        };
        let of_draw = |sets: &[f64]| sets.chunks(order).zip(&penalties).map(density).sum::<f64>();
        of_default = standardised.chunks(order * all.len()).map(of_draw).collect();
    }
    let sign = |(at, (prior, name)): (usize, (Option<Prior>, String))| {
        let draws = coefficients.column(at);
        let sign = match prior {
            Some(Prior::Normal(mean, sd)) => of_normal([mean, sd], &draws, alone.get(at).copied())?,
            None if !of_default.is_empty() => {
                let shift = PowerScaling::of(&draws, &of_default).shift.abs();
                (shift > DECISIVE).then_some((shift, Sign::Unbounded))?
            }
            _ => return None,
        };
        Some((sign, name))
    };
    Ok(gravest_first(
        priors.into_iter().zip(coefficients.element_names()).enumerate().filter_map(sign),
    ))
}

/// The gravity and the sign. `alone` are the estimate and the error that the data give with no prior.
fn of_normal(
    [mean, sd]: [f64; 2],
    draws: &[f64],
    alone: Option<(f64, f64)>,
) -> Option<(f64, Sign)> {
    let density = |x: &f64| -0.5 * ((x - mean) / sd).powi(2);
    let scaling = PowerScaling::of(draws, &Vec::from_iter(draws.iter().map(density)));
    let outvoted = alone.and_then(|(estimate, error)| {
        let apart = (estimate - mean).abs() / error.hypot(sd);
        let is_lost = (estimate - mean_and_sd(draws).0).abs() > APART * error;
        (apart > APART && is_lost).then_some((apart, Sign::Outvoted(estimate, error)))
    });
    let shifted = (scaling.shift.abs(), Sign::Shift(scaling.shift));
    // On separated rows every prior pulls, and a wider one pulls as hard.
    let is_silent = alone.is_some_and(|(_, error)| error > SILENT * sd);
    outvoted.or((scaling.is_conflict() && !is_silent).then_some(shifted))
}

fn of_scale(prior: Prior, draws: &[f64], unit: f64) -> Result<Option<Sign>, Error> {
    if let Prior::Scale(ScalePrior::Uniform(lower, upper)) = prior {
        let reach = 0.5 * mean_and_sd(draws).1;
        let is_pressed = |bound: &f64| {
            let near = draws.iter().filter(|&sd| (sd - bound).abs() < reach).count();
            *bound > 0.0 && near as f64 > PILED_UP * draws.len() as f64
        };
        return Ok([upper, lower].into_iter().find(is_pressed).map(Sign::AtBound));
    }
    let scaling = PowerScaling::of(draws, &prior.log_densities(draws, unit)?);
    Ok(scaling.is_conflict().then_some(Sign::Shift(scaling.shift)))
}

impl ArdRegression {
    /// The coefficients that the data plainly show, and that the prior has shrunk away all the same.
    #[doc(hidden)]
    pub fn prior_conflicts(fit: &Fit, rows: &RegressionData) -> Result<Vec<Conflict>, Error> {
        /// The largest of a million null coefficients is about this many standard errors.
        const PLAIN: f64 = 5.0;
        let alone =
            Estimate::of(rows, &Family::Gaussian.into())?.and_then(|alone| alone.coefficients());
        let fitted = fit.draws().variable(COEFFICIENTS)?.summaries();
        let lost = |(own, (estimate, error)): (Summary, (f64, f64))| {
            let apart = (own.mean - estimate).abs() / error;
            (apart > PLAIN).then_some(((apart, Sign::Outvoted(estimate, error)), own.name))
        };
        Ok(gravest_first(fitted.into_iter().zip(alone.unwrap_or_default()).filter_map(lost)))
    }
}

/// From each coefficient's gravity, sign and name.
fn gravest_first(found: impl Iterator<Item = ((f64, Sign), String)>) -> Vec<Conflict> {
    let mut found = Vec::from_iter(found);
    found.sort_by(|a, b| b.0.0.total_cmp(&a.0.0));
    let conflict = |((_, sign), parameter)| Conflict { parameter, is_scale: false, sign };
    found.into_iter().map(conflict).collect()
}

/// `rows` with each level's posterior mean in the offset. That can only hide a conflict, since the
/// effects have taken up what they could of it.
fn with_effects_known(fit: &Fit, rows: &RegressionData) -> Result<RegressionData, Error> {
    let mut known = Vec::from_iter((0..rows.rows()).map(|row| rows.offset_at(row)));
    for group in rows.groups() {
        let summaries = fit.draws().variable(&group.name)?.summaries();
        let means = summaries.into_iter().map(|Summary { name, mean, .. }| (name, mean));
        let means = std::collections::HashMap::<_, _>::from_iter(means);
        let effect = |name: &String| means.get(name).copied().unwrap_or_default();
        let effects = Vec::from_iter(group.effect_names().iter().map(effect));
        for (row, (sum, &code)) in known.iter_mut().zip(&group.codes).enumerate() {
            *sum += group.entry(row) * effects[code];
        }
    }
    for smooth in rows.smooths() {
        for (weight, column) in
            fit.draws().variable(&smooth.name)?.summaries().iter().zip(&smooth.columns)
        {
            vi_math::simd::add_scaled(&mut known, weight.mean, column);
        }
    }
    Ok(rows.clone().offset(known))
}
