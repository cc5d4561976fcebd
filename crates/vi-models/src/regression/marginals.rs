//! The posterior predictive of each new row, summarised one row at a time.

use rand::seq::SliceRandom;
use rayon::prelude::*;
use vi_core::prelude::{Error, Fit};
use vi_design::{RegressionData, Responses};
use vi_math::simd::add_scaled;
use vi_math::special::normal_quantile;
use vi_math::{mean_and_sd, quantile};
use vi_runtime::Rng;
use vi_stats::Marginal;

use super::glmm::Glmm;
use super::named::Specification;
use super::row_draws::{RowDraws, too_far};

impl<F: Clone + Into<Specification>> Glmm<F> {
    /// The posterior predictive distribution of each row's response, whose given value is not read.
    /// Rows are matched as in [`log_predictive`](Self::log_predictive). Unlike
    /// [`posterior_predictive`](Self::posterior_predictive), it keeps no draws for the rows.
    pub fn predict(&self, fit: &Fit, data: &RegressionData) -> Result<Vec<Marginal>, Error> {
        let rows = self.row_draws(fit, data, false)?;
        // Collected first, so that the error is that of the first bad row.
        let marginals: Vec<_> =
            (0..data.rows()).into_par_iter().map(|row| rows.marginal(row)).collect();
        marginals.into_iter().collect()
    }

    /// For summaries of one row at a time. One set of noise serves all new levels, so that equal rows get
    /// equal answers. Of a `population`, `data` has no groups. Not part of the stable API.
    #[doc(hidden)]
    pub fn row_draws<'a>(
        &self,
        fit: &Fit,
        data: &'a RegressionData,
        population: bool,
    ) -> Result<RowDraws<'a>, Error> {
        data.check_predictors()?;
        let (family, mut rng) = (self.settings().family, Rng::new(0));
        let mut noise = || stratified_normals(fit.draws().count(), &mut rng);
        let of_groups =
            Vec::from_iter((0..family.suffixes().len() * data.groups().len()).map(|_| noise()));
        let errors = if family.is_gaussian() { noise() } else { Vec::new() };
        let rows = RowDraws::new(family, fit.draws(), data, population, &mut |at, _| {
            of_groups[at].clone()
        })?;
        Ok(RowDraws { errors, ..rows })
    }

    /// The same for draws of all the rows together. Each new level has noise of its own, which its label decides.
    #[doc(hidden)]
    pub fn joint_row_draws<'a>(
        &self,
        fit: &Fit,
        data: &'a RegressionData,
        population: bool,
    ) -> Result<RowDraws<'a>, Error> {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        data.check_predictors()?;
        let mut noise = |at: usize, level: &str| {
            let seed = level.bytes().fold(at as u64, |seed, byte| {
                (seed ^ (u64::from(byte) << 32)).wrapping_mul(ODD).rotate_left(23)
            });
            Rng::new(seed).fork().normals(fit.draws().count())
        };
        RowDraws::new(self.settings().family, fit.draws(), data, population, &mut noise)
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The middle of each of `count` equally likely slices of a standard normal, in random order.
fn stratified_normals(count: usize, rng: &mut Rng) -> Vec<f64> {
    let middle = |slice: usize| normal_quantile((slice as f64 + 0.5) / count as f64);
    let mut values: Vec<f64> = (0..count).map(middle).collect();
    values.shuffle(rng);
    values
}

/// Of `values` with these `chances`.
fn of_levels(values: impl Iterator<Item = f64>, chances: &[f64]) -> Marginal {
    let mut levels = Vec::from_iter(values.zip(chances));
    levels.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mean: f64 = levels.iter().map(|(value, chance)| value * *chance).sum();
    let variance: f64 = levels.iter().map(|(value, chance)| (value - mean).powi(2) * *chance).sum();
    let quantiles = Marginal::LEVELS.map(|mut left| {
        let reached = levels.iter().find(|level| {
            left -= level.1;
            left <= 0.0
        });
        reached.or(levels.last()).map_or(f64::NAN, |level| level.0)
    });
    Marginal::new(mean, variance.sqrt(), quantiles)
}

impl RowDraws<'_> {
    /// The posterior predictive of a row's value. Where that has no variance, as under a Student-t of few
    /// degrees of freedom, the sd is that of its draws.
    pub fn marginal(&self, row: usize) -> Result<Marginal, Error> {
        let (family, responses) = (&self.family, self.family.responses());
        if responses.has_levels() {
            let chances = Vec::from_iter(self.probabilities(row)?.iter().map(|draws| mean(draws)));
            return Ok(of_levels((0..chances.len()).map(|at| family.value(at as f64)), &chances));
        }
        let predictors = self.predictors(row)?;
        let mut means = self.map(row, &predictors, |given| family.mean(given));
        if responses == Responses::Binary {
            return Ok(of_levels([0.0, 1.0].into_iter(), &[1.0 - mean(&means), mean(&means)]));
        }
        let ((centre, spread), mut rng) = (mean_and_sd(&means), Rng::new(0));
        if !centre.is_finite() {
            return Err(too_far(row));
        }
        let sd =
            spread.hypot(mean(&self.map(row, &predictors, |given| family.variance(given))).sqrt());
        let mut draws = if self.errors.is_empty() {
            self.map(row, &predictors, |given| family.sample(given, &mut rng))
        } else {
            let errors = self.parameters.iter().zip(&self.errors).map(|(own, z)| own[0] * z);
            add_scaled(&mut means, 1.0, &Vec::from_iter(errors));
            means
        };
        let sd = if sd.is_finite() { sd } else { mean_and_sd(&draws).1 };
        let quantiles = Marginal::LEVELS.map(|level| quantile(&mut draws, level));
        Ok(Marginal::new(
            centre,
            sd,
            if responses.is_continuous() { quantiles } else { quantiles.map(f64::round) },
        ))
    }
}
