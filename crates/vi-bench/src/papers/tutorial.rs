//! The figures of Ormerod and Wand (2010), with their vague priors, beside posteriors by quadrature.

use std::path::Path;

use vi_cavi::factors::{Gamma, Normal};
use vi_cavi::{
    Cavi, CoefficientPrior, Fit, GaussianMixture, LinearMixed, NormalSample, RegressionData,
};
use vi_core::Rng;
use vi_examples::studies;
use vi_stats::simd::dot;
use vi_stats::{dense, mean_and_sd};

use super::study::Study;
use crate::Failure;

const PRIOR_SD: f64 = 1e4;
/// The shape and the rate of each precision's gamma prior.
const VAGUE: f64 = 0.01;
/// The points along each log precision, and how far they reach to either side of the data's.
const POINTS: usize = 161;
const REACH: f64 = 6.0;

/// A mean and a variance.
type Moments = (f64, f64);

fn plain() -> Cavi {
    Cavi::new().accelerate(false)
}

/// The posterior mean and sd of each coefficient, of sigma and of any group's sd. Given the precisions
/// the rest is Gaussian, so only they need a grid.
fn exact(data: &RegressionData) -> Result<Vec<(f64, f64)>, Failure> {
    let (y, fixed, group) = (&data.response().values, data.columns().len(), data.groups().first());
    let indicators = group.into_iter().flat_map(|group| {
        (0..group.levels.len())
            .map(|level| Vec::from_iter(group.codes.iter().map(|&code| f64::from(code == level))))
    });
    let columns =
        Vec::from_iter(data.columns().iter().map(|own| own.values.clone()).chain(indicators));
    let order = columns.len();
    let gram = Vec::from_iter(columns.iter().flat_map(|a| columns.iter().map(|b| dot(a, b))));
    let pulls = Vec::from_iter(columns.iter().map(|column| dot(column, y)));
    let centre = -2.0 * mean_and_sd(y).1.ln();
    let axis = |points: usize| {
        (0..points)
            .map(move |at| (centre + REACH * (2.0 * at as f64 / (POINTS - 1) as f64 - 1.0)).exp())
    };
    let (mut log_weights, mut moments) = (Vec::new(), Vec::new());
    for noise in axis(POINTS) {
        for effects in axis(if group.is_some() { POINTS } else { 1 }) {
            let mut precision = Vec::from_iter(gram.iter().map(|entry| noise * entry));
            for at in 0..order {
                precision[at * order + at] += if at < fixed { PRIOR_SD.powi(-2) } else { effects };
            }
            let lower = dense::cholesky(&precision, order).ok_or("a precision has no factor")?;
            let means =
                dense::solve_factored(&lower, pulls.iter().map(|pull| noise * pull).collect());
            // Of a precision's log, with the normalisers of the `count` normals that have it.
            let prior =
                |own: f64, count: usize| (VAGUE + 0.5 * count as f64) * own.ln() - VAGUE * own;
            let misfit = 0.5 * noise * (dot(y, y) - dot(&means, &pulls));
            log_weights.push(
                prior(noise, y.len()) + prior(effects, order - fixed)
                    - dense::log_determinant(&lower, order)
                    - misfit,
            );
            let covariance = dense::invert_factored(&lower, order);
            let coefficients = (0..fixed).map(|at| (means[at], covariance[at * order + at]));
            let sds = [noise]
                .into_iter()
                .chain(group.map(|_| effects))
                .map(|own| (own.sqrt().recip(), 0.0));
            moments.push(Vec::from_iter(coefficients.chain(sds)));
        }
    }
    let total = vi_stats::log_sum_exp(&log_weights);
    let expected = |of: &dyn Fn(&[Moments]) -> f64| -> f64 {
        log_weights.iter().zip(&moments).map(|(log, own)| (log - total).exp() * of(own)).sum()
    };
    let summary = |at: usize| {
        let mean = expected(&|own| own[at].0);
        (mean, expected(&|own| (own[at].0 - mean).powi(2) + own[at].1).sqrt())
    };
    Ok((0..moments[0].len()).map(summary).collect())
}

/// The paper finds the means right. A product of factors may make the sds too small.
fn compare(
    study: &mut Study,
    fit: &Fit,
    names: &[&str],
    data: &RegressionData,
) -> Result<(), Failure> {
    study.note(format!("the bound settles in {} sweeps", fit.iterations()));
    for (name, (mean, sd)) in names.iter().zip(exact(data)?) {
        let found = fit.summary(name)?;
        study.target(
            (found.mean - mean).abs() <= 0.25 * sd,
            format!(
                "{name} is {:.4} ± {:.4}, and exactly {mean:.4} ± {sd:.4}",
                found.mean, found.sd
            ),
        );
    }
    Ok(())
}

/// Figure 2.
pub fn normal_sample(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let sample = Vec::from_iter(Rng::new(0).normals(20).iter().map(|z| 100.0 + 15.0 * z));
    let model = NormalSample::new()
        .mean_prior(Normal::new(0.0, PRIOR_SD))
        .precision_prior(Gamma::new(VAGUE, VAGUE));
    let fit = model.fit_with(&sample, plain())?;
    compare(study, &fit, &["mu", "sigma"], &RegressionData::new("x", sample))
}

/// Figure 4, with the distance and the age standardised.
pub fn orthodont(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let table = studies::orthodont()?;
    let standardised = |name: &str| -> Result<Vec<f64>, Failure> {
        let values = table.numbers(name)?;
        let (mean, sd) = mean_and_sd(&values);
        Ok(values.iter().map(|x| (x - mean) / sd).collect())
    };
    let data = RegressionData::new("distance", standardised("distance")?)
        .column("age", standardised("age")?)
        .column("male", table.indicator("Sex", "Male")?)
        .group("Subject", table.text("Subject")?);
    let fit = LinearMixed::new()
        .coefficient_prior(CoefficientPrior::Normal(0.0, PRIOR_SD))
        .noise_prior(Gamma::new(VAGUE, VAGUE))
        .group_prior(Gamma::new(VAGUE, VAGUE))
        .fit_with(&data, plain())?;
    compare(study, &fit, &["(Intercept)", "age", "male", "sigma", "sd(Subject)"], &data)
}

/// Figure 6. The example `geyser` draws its density.
pub fn geyser(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let model = GaussianMixture::normal(2).concentration(0.001);
    let model = model.prior((Normal::new(0.0, PRIOR_SD), Gamma::new(VAGUE, VAGUE)));
    let fit = model.fit_with(&studies::geyser()?, plain())?;
    study.note(format!("the bound settles at {:.2} in {} sweeps", fit.elbo(), fit.iterations()));
    for k in 1..=2 {
        let [weight, mean, sd] =
            [format!("weight[{k}]"), format!("mean[{k},duration]"), format!("sd[{k},duration]")]
                .map(|name| fit.summary(&name).map(|found| found.mean));
        study.note(format!(
            "{:.2} of the eruptions last {:.2} ± {:.2} minutes",
            weight?, mean?, sd?
        ));
    }
    Ok(())
}
