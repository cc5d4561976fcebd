//! Both factorisations of the Frey faces, beside maximum likelihood.

use std::path::Path;

use vi_core::Rng;
use vi_core::prelude::*;
use vi_examples::faces;
use vi_models::{FactorPrior, Factorisation, Matrix};
use vi_stats::dense::{matrix, product};
use vi_stats::special::ln_gamma;

use super::study::Study;
use crate::Failure;

const RANK: usize = 10;
/// The baseline's sweeps. The last hundred must gain less than `SETTLED` for each training cell.
const SWEEPS: usize = 1000;
const SETTLED: f64 = 1e-3;
const ALLOWED: f64 = 0.02;

pub fn study(study: &mut Study, folder: &Path) -> Result<(), Failure> {
    let (train, test) = Factorisation::hold_out(&faces::frey()?, 0.1, 0)?;
    let baseline = mean_log_likelihood(&test, &maximum_likelihood(&train)?);
    study.levels.push(("maximum likelihood", baseline));
    let shortfall = |score: f64| (baseline - score) / baseline.abs();
    let against = |score: f64| {
        format!("{:+.1}% from maximum likelihood's {baseline:.4}", -100.0 * shortfall(score))
    };

    let weak_gamma = FactorPrior::GammaPoisson { theta: (1.0, 0.001), beta: (1.0, 0.001) };
    let weak_dirichlet = FactorPrior::DirichletExponential { concentration: 1.0, rate: 0.001 };
    let mut fits = Vec::new();
    for (name, model, weak) in [
        ("Gamma-Poisson", Factorisation::gamma_poisson(RANK).paper_priors(), weak_gamma),
        (
            "Dirichlet-Exponential",
            Factorisation::dirichlet_exponential(RANK).paper_priors(),
            weak_dirichlet,
        ),
    ] {
        let advi = Advi::new(MeanField).in_stages();
        let scored = |fit: &Fit| Ok(model.log_predictive(fit, &test)?.mean());
        let (fit, score) = study.trace(name, advi, |advi| model.fit_with(&train, advi), scored)?;
        fits.push((name.to_owned(), fit));
        if shortfall(score) <= ALLOWED {
            study.target(true, against(score));
            continue;
        }
        // The prior is the cause only if the same model and method do well without it.
        study.note(against(score));
        let relaxed = Factorisation::new(RANK, weak).fit(&train)?;
        let score = scored(&relaxed)?;
        let finding =
            format!("the prior is the cause: with {weak:?}, {score:.4} is {}", against(score));
        study.target(shortfall(score) <= ALLOWED, finding);
        fits.push((format!("{name}, weak priors"), relaxed));
    }
    let fits = Vec::from_iter(fits.iter().map(|(name, fit)| (name.as_str(), fit)));
    faces::draw_factors(&folder.join("faces-factors.svg"), &fits)
}

fn mean_log_likelihood(counts: &Matrix, rates: &[f64]) -> f64 {
    let cells = || counts.values().iter().zip(rates).filter(|(count, _)| !count.is_nan());
    let total: f64 =
        cells().map(|(count, rate)| count * rate.ln() - rate - ln_gamma(count + 1.0)).sum();
    total / cells().count() as f64
}

/// The rates, by Lee and Seung's multiplicative updates over the cells that are not missing, with
/// momentum in the logs.
fn maximum_likelihood(counts: &Matrix) -> Result<Vec<f64>, Failure> {
    let (lines, mut rng) = ([counts.rows(), counts.columns()], Rng::new(1));
    let mut factors = lines.map(|count| Vec::from_iter((0..count * RANK).map(|_| rng.uniform())));
    let rates = |[left, right]: &[Vec<f64>; 2]| {
        product(matrix(left, lines[0]), matrix(right, lines[1]).transpose())
    };
    let present = Vec::from_iter(counts.values().iter().map(|count| f64::from(!count.is_nan())));
    let (mut previous, mut earlier_fit) = (factors.clone(), f64::NAN);
    for (sweep, side) in (0..SWEEPS).flat_map(|sweep| [(sweep, 0), (sweep, 1)]) {
        if (sweep + 100, side) == (SWEEPS, 0) {
            earlier_fit = mean_log_likelihood(counts, &rates(&factors));
        }
        let momentum = (sweep.saturating_sub(2) as f64 / (sweep + 1) as f64).min(0.98);
        for (entry, previous) in factors[side].iter_mut().zip(&mut previous[side]) {
            let change = *entry / std::mem::replace(previous, *entry);
            *entry *= change.powf(momentum).clamp(0.5, 2.0);
        }
        let mut quotients = rates(&factors);
        let cells = quotients.iter_mut().zip(counts.values());
        cells.for_each(|(cell, count)| *cell = if count.is_nan() { 0.0 } else { count / *cell });
        let [above, below] = [&quotients, &present].map(|cells| {
            let (cells, other) =
                (matrix(cells, lines[0]), matrix(&factors[1 - side], lines[1 - side]));
            product(if side == 0 { cells } else { cells.transpose() }, other)
        });
        for (entry, (above, below)) in factors[side].iter_mut().zip(above.iter().zip(below)) {
            // From zero an entry could never return.
            *entry = (*entry * above / below).max(1e-8);
        }
    }
    let gain = mean_log_likelihood(counts, &rates(&factors)) - earlier_fit;
    if gain.abs() < SETTLED {
        Ok(rates(&factors))
    } else {
        Err(format!("the baseline still gains {gain} a cell").into())
    }
}
