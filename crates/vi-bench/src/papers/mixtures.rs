//! The log-normal mixture, beside NumPyro and at the paper's largest size.

use std::path::Path;
use std::process::{Command, Stdio};

use vi_core::Rng;
use vi_core::prelude::*;
use vi_examples::simulated::{PlantedClusters, adjusted_rand_index};
use vi_examples::{peak_memory, studies};
use vi_models::{LogNormalMixture, Matrix};

use super::{Curve, Study};
use crate::Failure;

const PEER: &str = include_str!("../../../../scripts/mixture_numpyro.py");

pub fn corel(study: &mut Study, folder: &Path) -> Result<(), Failure> {
    let images = studies::corel()?;
    let every_tenth = |first: usize| images.select((first..images.rows()).step_by(10));
    let (train, test) = (every_tenth(0)?, every_tenth(5)?);
    let (model, advi) = (LogNormalMixture::new(10), Advi::new(MeanField).device(Device::Cpu));
    let (_, score) = study.trace(
        "ADVI",
        advi,
        |advi| model.fit_with(&train, advi),
        |fit| Ok(model.log_predictive(fit, &test)?.mean()),
    )?;

    match numpyro(&train, &test, folder) {
        Ok(curves) => {
            let mut best = f64::NEG_INFINITY;
            for curve in curves {
                if let Some(&(steps, seconds, score)) = curve.points.last() {
                    study.note(format!(
                        "{}: {score:.4} in {seconds:.2} s and {steps} steps",
                        curve.name
                    ));
                    best = best.max(score);
                }
                study.curves.push(curve);
            }
            study.target(best.is_finite() && score >= best, format!("NumPyro's best is {best:.4}"));
        }
        Err(error) => {
            let remedy = "install scripts/peers.txt, and name that Python in ELBO_PYTHON";
            study.target(false, format!("NumPyro did not run ({error}); {remedy}"));
        }
    }
    Ok(())
}

fn numpyro(train: &Matrix, test: &Matrix, folder: &Path) -> Result<Vec<Curve>, Failure> {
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
    let mut curves: Vec<Curve> = Vec::new();
    for row in csv::Reader::from_reader(&*output.stdout).deserialize() {
        let (name, steps, seconds, score): (String, _, _, _) = row?;
        match curves.last_mut().filter(|curve| curve.name == name) {
            Some(curve) => curve.points.push((steps, seconds, score)),
            None => curves.push(Curve { name, points: vec![(steps, seconds, score)] }),
        }
    }
    Ok(curves)
}

pub fn large(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let mut rng = Rng::new(0);
    let truth = PlantedClusters::new(30, 576, 0.3, &mut rng);
    let ((train, planted), (test, _)) =
        (truth.rows(250_000, &mut rng)?, truth.rows(10_000, &mut rng)?);
    let (model, advi) = (LogNormalMixture::new(30), Advi::new(MeanField).batch_size(500));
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
