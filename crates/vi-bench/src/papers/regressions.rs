//! The toy model and the two regressions.

use std::path::Path;

use vi_core::Rng;
use vi_core::prelude::*;
use vi_examples::simulated::SparseRegression;
use vi_examples::{Table, election88};
use vi_models::ArdRegression;

use super::study::Study;
use crate::Failure;

/// Per held-out row, from NumPyro's NUTS; see `docs/benchmarks.md`.
const ELECTION88_BY_NUTS: f64 = -0.6553;
/// A column is found relevant if its coefficient is this many sds from zero. Among 125 null ones,
/// chance then gives one such column in 100 studies.
const RELEVANT: f64 = 4.0;

pub fn poisson(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let model = |counts: Vec<f64>| {
        Model::new(move |m| {
            let rate = m.sample("rate", Exponential::new(1.0));
            m.observe("x", Poisson::new(rate), &counts);
        })
    };
    let mut rng = Rng::new(0);
    let mut draw = |count| Poisson::new(4.0).sample(1, count, &mut rng);
    let (counts, test) = (draw(10)?, model(draw(1000)?));
    let exact = (1.0 + counts.iter().sum::<f64>()) / (1.0 + counts.len() as f64);
    let train = model(counts);
    for (name, advi) in [("ADVI", Advi::new(MeanField)), ("ADVI as published", Advi::paper())] {
        let (fit, _) = study.trace(
            name,
            advi,
            |advi| train.fit_with(advi),
            |fit| Ok(test.log_predictive(fit)?.mean()),
        )?;
        let mean = fit.summary("rate")?.mean;
        let finding = format!(
            "the mean is {mean:.4}, {:+.1}% from the exact {exact:.4}",
            100.0 * (mean / exact - 1.0)
        );
        if name == "ADVI" {
            study.target((mean / exact - 1.0).abs() <= 0.02, finding);
        } else {
            study.note(finding);
        }
    }
    Ok(())
}

pub fn ard(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let mut rng = Rng::new(0);
    let truth = SparseRegression::new(250, &mut rng);
    let (train, test) = (truth.rows(10_000, &mut rng), truth.rows(1000, &mut rng));
    let closed_form = vi_cavi::Ard::new().fit(&train)?.posterior().score(&test)?;
    study.levels.push(("closed form", closed_form));

    let (model, advi) = (ArdRegression::new(), Advi::new(MeanField));
    for (name, advi) in [("ADVI", advi.clone()), ("ADVI, batches of 500", advi.batch_size(500))] {
        let (fit, score) = study.trace(
            name,
            advi,
            |advi| model.fit_with(&train, advi),
            |fit| Ok(model.log_predictive(fit, &test)?.mean()),
        )?;
        study.target(
            (score - closed_form).abs() <= 0.01,
            format!("the closed-form fit scores {closed_form:.4}"),
        );
        let mut mistakes = 0;
        for (column, &coefficient) in (1..).zip(&truth.coefficients) {
            let found = fit.summary(&format!("x{column}"))?;
            mistakes +=
                usize::from((found.mean.abs() > RELEVANT * found.sd) != (coefficient != 0.0));
        }
        study.target(
            mistakes == 0,
            format!("{mistakes} of 250 columns are wrongly called null or relevant"),
        );
    }
    Ok(())
}

pub fn election88(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let load = |file| Ok::<_, Failure>(election88::data(&Table::shared(file)?)?);
    let (train, test) = (load("election88-train.csv")?, load("election88-test.csv")?);
    study.levels.push(("NUTS", ELECTION88_BY_NUTS));
    let (model, advi) = (election88::model(), Advi::new(MeanField));
    for (name, advi) in [("ADVI", advi.clone()), ("ADVI, batches of 500", advi.batch_size(500))] {
        let (_, score) = study.trace(
            name,
            advi,
            |advi| model.fit_with(&train, advi),
            |fit| Ok(model.log_predictive(fit, &test)?.mean()),
        )?;
        study.target(
            (score - ELECTION88_BY_NUTS).abs() <= 0.002,
            format!("NUTS scores {ELECTION88_BY_NUTS}"),
        );
    }
    Ok(())
}
