//! The posterior predictive of each new row, summarised one row at a time.

use rand::seq::SliceRandom;
use rayon::prelude::*;
use vi_core::prelude::{Error, Fit};
use vi_design::{AnyFamily, Given, RegressionData, Responses};
use vi_math::simd::{add_scaled, sum};
use vi_math::special::normal_quantile;
use vi_math::{mean_and_sd, quantile};
use vi_runtime::Rng;
use vi_stats::Marginal;

use super::glmm::Glmm;
use super::predict::terms;

impl<F: Clone + Into<AnyFamily>> Glmm<F> {
    /// The posterior predictive distribution of each row's response, whose given value is not read.
    /// Rows are matched as in [`log_predictive`](Self::log_predictive). Unlike
    /// [`posterior_predictive`](Self::posterior_predictive), it keeps no draws for the rows.
    pub fn predict(&self, fit: &Fit, data: &RegressionData) -> Result<Vec<Marginal>, Error> {
        data.check_predictors()?;
        let (posterior, mut rng) = (fit.draws(), Rng::new(0));
        // One set of noise serves every row, so that equal rows get equal answers.
        let mut noise = || stratified_normals(posterior.count(), &mut rng);
        let of_groups: Vec<Vec<f64>> = data.groups().iter().map(|_| noise()).collect();
        let terms = terms(posterior, data, |group| of_groups[group].clone())?;
        let family = self.settings().family;
        let own = family.parameters().into_iter().map(|own| posterior.column(&own.name));
        let own = own.collect::<Result<Vec<_>, _>>()?;
        let of_draw = |draw: usize| Vec::from_iter(own.iter().map(|column| column[draw]));
        let parameters = Vec::from_iter((0..posterior.count()).map(of_draw));
        let sigmas = own.first().filter(|_| family.is_gaussian()).cloned().unwrap_or_default();
        let errors: Vec<f64> = sigmas.iter().zip(noise()).map(|(sigma, z)| sigma * z).collect();
        let noise_variance = mean(sigmas.iter().map(|sigma| sigma * sigma));

        let row = |row: usize| {
            let mut predictors = vec![data.offset_at(row); posterior.count()];
            for (column, draws) in data.columns().iter().zip(&terms) {
                add_scaled(&mut predictors, column.values[row], draws);
            }
            let mut first = data.columns().len();
            for group in data.groups() {
                add_scaled(&mut predictors, group.entry(row), &terms[first + group.codes[row]]);
                first += group.levels.len();
            }
            let marginal = match sum(&predictors).is_finite() {
                false => None,
                true if family.is_gaussian() => Some(gaussian(predictors, &errors, noise_variance)),
                true => mixed_over_draws(&family, &predictors, &parameters),
            };
            let cause =
                || format!("is too far from the fitted rows at index {row}; check its units");
            marginal.ok_or_else(|| Error::argument("data", cause()))
        };
        // Collected first, so that the error is that of the first bad row.
        (0..data.rows()).into_par_iter().map(row).collect::<Vec<_>>().into_iter().collect()
    }
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// The middle of each of `count` equally likely slices of a standard normal, in random order.
fn stratified_normals(count: usize, rng: &mut Rng) -> Vec<f64> {
    let middle = |slice: usize| normal_quantile((slice as f64 + 0.5) / count as f64);
    let mut values: Vec<f64> = (0..count).map(middle).collect();
    values.shuffle(rng);
    values
}

fn gaussian(mut predictors: Vec<f64>, errors: &[f64], noise_variance: f64) -> Marginal {
    let (mean, sd) = mean_and_sd(&predictors);
    add_scaled(&mut predictors, 1.0, errors);
    let quantiles = Marginal::LEVELS.map(|level| quantile(&mut predictors, level));
    Marginal::new(mean, sd.hypot(noise_variance.sqrt()), quantiles)
}

fn mixed_over_draws(
    family: &AnyFamily,
    predictors: &[f64],
    parameters: &[Vec<f64>],
) -> Option<Marginal> {
    let draws = || predictors.iter().zip(parameters).map(|(&at, own)| Given::new(at, own));
    let means = draws().map(|given| family.mean(given));
    if family.responses() == Responses::Binary {
        let probability = mean(means);
        let quantiles = Marginal::LEVELS.map(|level| f64::from(level > 1.0 - probability));
        return Some(Marginal::new(
            probability,
            (probability * (1.0 - probability)).sqrt(),
            quantiles,
        ));
    }
    let ((centre, sd), mut rng) = (mean_and_sd(&Vec::from_iter(means)), Rng::new(0));
    if !centre.is_finite() {
        return None;
    }
    let noise = mean(draws().map(|given| family.variance(given))).sqrt();
    let mut responses = Vec::from_iter(draws().map(|given| family.sample(given, &mut rng)));
    let mut quantiles = Marginal::LEVELS.map(|level| quantile(&mut responses, level));
    if family.responses() == Responses::Counts {
        quantiles = quantiles.map(f64::round);
    }
    Some(Marginal::new(centre, sd.hypot(noise), quantiles))
}
