//! The log-normal mixture, beside NumPyro and at the paper's largest size.

use std::path::Path;
use std::process::{Command, Stdio};

use vi_core::Rng;
use vi_core::prelude::*;
use vi_examples::simulated::{PlantedClusters, adjusted_rand_index};
use vi_examples::{peak_memory, studies};
use vi_models::{LogNormalMixture, Matrix};

use super::study::{Curve, Study};
use crate::Failure;

/// As in the script.
const SEEDS: u64 = 5;
const PEER: &str = include_str!("../../../../scripts/mixture_numpyro.py");

pub fn corel(study: &mut Study, folder: &Path) -> Result<(), Failure> {
    let images = studies::corel()?;
    let every_tenth = |first: usize| images.select((first..images.rows()).step_by(10));
    let (train, test) = (every_tenth(0)?, every_tenth(5)?);
    let (model, advi) =
        (LogNormalMixture::new(10).paper_priors(), Advi::new(MeanField).in_stages());
    let (_, score) = study.trace(
        "ADVI",
        advi,
        |advi| model.fit_with(&train, advi),
        |fit| Ok(model.log_predictive(fit, &test)?.mean()),
    )?;

    // Both sides end in a local optimum that depends on the seed, so means over seeds are compared.
    let others = (1..SEEDS)
        .map(|seed| Ok(model.log_predictive(&model.seed(seed).fit(&train)?, &test)?.mean()));
    let scores = std::iter::once(Ok(score)).chain(others).collect::<Result<Vec<_>, Error>>()?;
    let mean_of = |study: &Study, name: &str, scores: &[f64]| {
        let mean = scores.iter().sum::<f64>() / scores.len() as f64;
        study.note(format!("{name}: {mean:.2} on average over the seeds, from {scores:.2?}"));
        mean
    };
    let ours = mean_of(study, "ADVI", &scores);
    match numpyro(&train, &test, folder) {
        Ok(runs) => {
            let mut best = f64::NEG_INFINITY;
            for (curve, others) in runs {
                let scores = Vec::from_iter(
                    curve.points.last().map(|point| point.2).into_iter().chain(others),
                );
                best = best.max(mean_of(study, &curve.name, &scores));
                study.curves.push(curve);
            }
            study.target(
                best.is_finite() && ours >= best,
                format!("NumPyro's best mean is {best:.2}"),
            );
        }
        Err(error) => {
            let remedy = "install scripts/peers.txt, and name that Python in ELBO_PYTHON";
            study.target(false, format!("NumPyro did not run ({error}); {remedy}"));
        }
    }
    Ok(())
}

/// For each step size, the curve of seed 0 and the last scores of the other seeds.
fn numpyro(
    train: &Matrix,
    test: &Matrix,
    folder: &Path,
) -> Result<Vec<(Curve, Vec<f64>)>, Failure> {
    let mut command =
        Command::new(std::env::var_os("ELBO_PYTHON").unwrap_or_else(|| "python3".into()));
    command.args(["-c", PEER]).env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE");
    for (name, rows) in [("corel-train.csv", train), ("corel-test.csv", test)] {
        let mut file = csv::Writer::from_path(folder.join(name))?;
        rows.values().chunks_exact(rows.columns()).try_for_each(|row| file.serialize(row))?;
        file.flush()?;
        command.arg(folder.join(name));
    }
    let output = command.stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(output.status.to_string().into());
    }
    let mut runs: Vec<(Curve, Vec<f64>)> = Vec::new();
    for row in csv::Reader::from_reader(&*output.stdout).deserialize() {
        let (name, seed, steps, seconds, score): (String, u64, _, _, _) = row?;
        match runs.last_mut().filter(|(curve, _)| curve.name == name) {
            Some((curve, _)) if seed == 0 => curve.points.push((steps, seconds, score)),
            Some((_, others)) => others.push(score),
            None => runs.push((Curve { name, points: vec![(steps, seconds, score)] }, Vec::new())),
        }
    }
    Ok(runs)
}

pub fn large(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let mut rng = Rng::new(0);
    let truth = PlantedClusters::new(30, 576, 0.3, &mut rng);
    let ((train, planted), (test, _)) =
        (truth.rows(250_000, &mut rng)?, truth.rows(10_000, &mut rng)?);
    let (model, advi) =
        (LogNormalMixture::new(30).paper_priors(), Advi::new(MeanField).batch_size(500));
    let name = "ADVI, batches of 500";
    let (fit, _) = study.trace(
        name,
        advi,
        |advi| model.fit_with(&train, advi),
        |fit| Ok(model.log_predictive(fit, &test)?.mean()),
    )?;

    let agreement = adjusted_rand_index(&model.predict(&fit, &train)?, &planted);
    study.target(agreement >= 0.9, format!("the adjusted Rand index is {agreement:.4}"));
    let in_time = fit.seconds() < 300.0 && fit.verdict() == Verdict::Unchecked;
    study.target(in_time, format!("it stopped by itself within 300 s: {:.0} s", fit.seconds()));
    let data = size_of_val(train.values()) as f64;
    match peak_memory() {
        Some(peak) => {
            let finding =
                format!("peak memory is {:.2} GB, {:.2} times the data", peak / 1e9, peak / data);
            study.target(peak < 2.0 * data, finding);
        }
        None => study.note("this system does not report its peak memory".into()),
    }
    Ok(())
}
