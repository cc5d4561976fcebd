//! The posterior predictive of each new row, summarised one row at a time.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::Poisson;
use rayon::prelude::*;
use vi_core::prelude::{Error, Fit};
use vi_stats::simd::{add_scaled, sum};
use vi_stats::special::{ln_phi, normal_quantile, sigmoid};
use vi_stats::{Marginal, Rng, mean_and_sd, quantile};

use super::predict::terms;
use super::{Family, Glmm, RegressionData, SIGMA};

impl Glmm {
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
        let sigmas = match self.family {
            Family::Gaussian => posterior.column(SIGMA)?,
            _ => Vec::new(),
        };
        let errors: Vec<f64> = sigmas.iter().zip(noise()).map(|(sigma, z)| sigma * z).collect();
        let noise_variance = mean(sigmas.iter().map(|sigma| sigma * sigma));

        let row = |row: usize| {
            let mut predictors = vec![data.offset_at(row); posterior.count()];
            for (column, draws) in data.columns().iter().zip(&terms) {
                add_scaled(&mut predictors, column.values[row], draws);
            }
            let mut first = data.columns().len();
            for group in data.groups() {
                add_scaled(&mut predictors, 1.0, &terms[first + group.codes[row]]);
                first += group.levels.len();
            }
            let marginal = match self.family {
                _ if !sum(&predictors).is_finite() => None,
                Family::Gaussian => Some(gaussian(predictors, &errors, noise_variance)),
                Family::Poisson => counts(predictors),
                Family::Probit => Some(binary(mean(predictors.iter().map(|&x| ln_phi(x).0.exp())))),
                _ => Some(binary(mean(predictors.into_iter().map(sigmoid)))),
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

fn binary(probability: f64) -> Marginal {
    let quantiles = Marginal::LEVELS.map(|level| f64::from(level > 1.0 - probability));
    Marginal::new(probability, (probability * (1.0 - probability)).sqrt(), quantiles)
}

fn counts(predictors: Vec<f64>) -> Option<Marginal> {
    let (rates, mut rng): (Vec<f64>, _) =
        (predictors.into_iter().map(f64::exp).collect(), Rng::new(0));
    let (mean, sd) = mean_and_sd(&rates);
    // A rate that the sampler refuses is zero, or so large that its noise is rounded away.
    let draw = |&rate: &f64| Poisson::new(rate).map_or(rate, |poisson| rng.sample(poisson));
    let mut counts: Vec<f64> = rates.iter().map(draw).collect();
    let quantiles = Marginal::LEVELS.map(|level| quantile(&mut counts, level).round());
    mean.is_finite().then(|| Marginal::new(mean, sd.hypot(mean.sqrt()), quantiles))
}
