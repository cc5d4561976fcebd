//! Whether a regression's priors pull against its data.

use vi_core::prelude::{Error, Fit};
use vi_core::{Share, Summary, Variable};
use vi_design::internal::{Estimate, Units};
use vi_design::{AnyFamily, CoefficientPrior, Family, Group, RegressionData};
use vi_math::mean_and_sd;
use vi_math::simd::dot;
use vi_stats::internal::PowerScaling;

use super::ard::ArdRegression;
use super::glmm::Glmm;
use super::priors::ScalePrior;
use super::terms::{COEFFICIENTS, sd_units};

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

impl<F: Clone + Into<AnyFamily>> Glmm<F> {
    /// The conflicts in `fit`, the gravest of each prior first. `units` are those of the default
    /// priors, and `rows` are all the data or a random part.
    #[doc(hidden)]
    pub fn prior_conflicts(
        &self,
        fit: &Fit,
        units: &Units,
        rows: &RegressionData,
    ) -> Result<Vec<Conflict>, Error> {
        let mut found = match fit.draws().variable(COEFFICIENTS) {
            Ok(coefficients) => self.of_coefficients(fit, coefficients, units, rows)?,
            Err(_) => Vec::new(),
        };
        let own = self.settings().family.scales().into_iter().map(|name| (name, units.response));
        let of_groups = sd_units(&Share::new(rows), rows, units.response)?;
        for (parameter, unit) in own.chain(rows.groups().iter().map(Group::sd_name).zip(of_groups))
        {
            let sign = self.of_scale(&fit.draws().column(&parameter)?, unit)?;
            found.extend(sign.map(|sign| Conflict { parameter, is_scale: true, sign }));
        }
        Ok(found)
    }

    fn of_coefficients(
        &self,
        fit: &Fit,
        coefficients: &Variable,
        units: &Units,
        rows: &RegressionData,
    ) -> Result<Vec<Conflict>, Error> {
        let columns = (0..coefficients.size()).map(|element| coefficients.column(element));
        let signs: Vec<Option<(f64, Sign)>> = match self.coefficient_prior {
            CoefficientPrior::Flat => Vec::new(),
            CoefficientPrior::Normal(mean, sd) => {
                let alone = Estimate::of(&with_effects_known(fit, rows)?, &self.settings().family)?;
                let alone = alone.and_then(|alone| alone.coefficients()).unwrap_or_default();
                let sign = |(at, draws): (usize, Vec<f64>)| {
                    let density = |x: &f64| -0.5 * ((x - mean) / sd).powi(2);
                    let scaling =
                        PowerScaling::of(&draws, &Vec::from_iter(draws.iter().map(density)));
                    let outvoted = alone.get(at).and_then(|&(estimate, error)| {
                        let apart = (estimate - mean).abs() / error.hypot(sd);
                        let is_lost = (estimate - mean_and_sd(&draws).0).abs() > APART * error;
                        (apart > APART && is_lost)
                            .then_some((apart, Sign::Outvoted(estimate, error)))
                    });
                    let shifted = (scaling.shift.abs(), Sign::Shift(scaling.shift));
                    // On separated rows every prior pulls, and a wider one pulls as hard.
                    let is_silent = alone.get(at).is_some_and(|&(_, error)| error > SILENT * sd);
                    outvoted.or((scaling.is_conflict() && !is_silent).then_some(shifted))
                };
                columns.enumerate().map(sign).collect()
            }
            _ => {
                let standardised = units.standardised(coefficients.values());
                let density = |set: &[f64]| -0.5 * dot(set, set) / Units::WEAK.powi(2);
                let prior = Vec::from_iter(standardised.chunks(coefficients.size()).map(density));
                let shifts = columns.map(|draws| PowerScaling::of(&draws, &prior).shift.abs());
                shifts.map(|shift| (shift > DECISIVE).then_some((shift, Sign::Unbounded))).collect()
            }
        };
        let named = signs.into_iter().zip(coefficients.element_names());
        Ok(gravest_first(named.filter_map(|(sign, name)| Some((sign?, name)))))
    }

    fn of_scale(&self, draws: &[f64], unit: f64) -> Result<Option<Sign>, Error> {
        if let ScalePrior::Uniform(lower, upper) = self.scale_prior {
            let reach = 0.5 * mean_and_sd(draws).1;
            let is_pressed = |bound: &f64| {
                let near = draws.iter().filter(|&sd| (sd - bound).abs() < reach).count();
                *bound > 0.0 && near as f64 > PILED_UP * draws.len() as f64
            };
            return Ok([upper, lower].into_iter().find(is_pressed).map(Sign::AtBound));
        }
        let prior = self.scale_prior.log_densities(draws, unit);
        let prior = prior.map_err(|problem| problem.at("scale_prior"))?;
        let scaling = PowerScaling::of(draws, &prior);
        Ok(scaling.is_conflict().then_some(Sign::Shift(scaling.shift)))
    }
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
    Ok(rows.clone().offset(known))
}
