//! `vi-bench stan`: the default fit on Stan programs, beside Stan's NUTS and Pathfinder on the same
//! densities. `scripts/stan_peers.py` runs those, and makes the references.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use elbo::{DensityModel, Draws, LogDensity, StanDensity, StanModel, Verdict};
use serde::{Deserialize, Serialize};

use super::cpu;
use super::session::{installed, peer_command, scripts};
use super::timing::Trial;
use crate::estimate::{Estimate, estimates};
use crate::{Failure, Score, Truth};

/// The hidden command that makes one fit, in a process that can be stopped.
pub const PROGRAM_PROBE: &str = "stan-fit";
/// The CPU seconds allowed to each method on each program, unless `ELBO_SECONDS` is set.
const SECONDS: f64 = 30.0;
/// Stan's advice for four chains, and an effective size at which a reference adds 0.1 to an error.
const MAX_R_HAT: f64 = 1.01;
const MIN_EFFECTIVE: f64 = 400.0;
const MIN_REFERENCE: f64 = 1000.0;
const MAX_DIVERGENT: f64 = 0.001;

/// A run of any method. Each has the fields that apply to it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Run {
    seconds: f64,
    gradients: f64,
    values: f64,
    r_hat: f64,
    effective: f64,
    divergent: f64,
    verdict: Option<Verdict>,
    method: String,
    reasons: Vec<String>,
    parameters: Vec<Estimate>,
}

impl Run {
    fn has_converged(&self, effective: f64) -> bool {
        self.r_hat <= MAX_R_HAT && self.effective >= effective && self.divergent <= MAX_DIVERGENT
    }
}

/// What the targets ask of one program.
struct Row {
    has_reference: bool,
    nuts_converged: bool,
    is_reliable: bool,
    score: Option<Score>,
    pathfinder: Option<Score>,
    speed_up: f64,
}

struct Counted {
    density: StanDensity,
    gradients: AtomicUsize,
    values: AtomicUsize,
}

impl LogDensity for Counted {
    fn dimension(&self) -> usize {
        self.density.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.density.name(coordinate)
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), vi_core::Error> {
        self.gradients.fetch_add(points.len() / self.dimension(), Ordering::Relaxed);
        self.density.values_and_gradients(points)
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, vi_core::Error> {
        self.values.fetch_add(points.len() / self.dimension(), Ordering::Relaxed);
        self.density.values(points)
    }

    fn start(&self) -> Vec<f64> {
        self.density.start()
    }

    fn reach(&self) -> Option<f64> {
        self.density.reach()
    }

    fn constrain(&self, points: &[f64]) -> Result<Draws, vi_core::Error> {
        self.density.constrain(points)
    }
}

/// Fits `program` to `data` on one thread, and prints the run as JSON.
pub fn program_probe(program: &str, data: &str, seed: &str) -> Result<(), Failure> {
    let packages = installed("python/lib")?.read_dir()?.flatten().map(|python| python.path());
    let stanli =
        packages.map(|python| python.join("site-packages/stanli")).find(|own| own.exists());
    let model = stanli.into_iter().fold(StanModel::new(program), StanModel::stanli);
    let (density, seed) = (model.density(data)?, seed.parse()?);
    let counted = Arc::new(Counted { density, gradients: 0.into(), values: 0.into() });
    let (seconds, fit) = cpu::on_one_thread(|| {
        counted.gradients.store(0, Ordering::Relaxed);
        counted.values.store(0, Ordering::Relaxed);
        // Or a repeat would find the last fit's draws constrained already.
        counted.density.forget();
        let fit = DensityModel::new(program).seed(seed).fit(counted.clone())?;
        counted.density.completed(fit.draws(), seed).map(|_| fit)
    })?;
    let mut parameters = estimates(fit.draws());
    parameters.retain(|own| own.sd.is_finite());
    let run = Run {
        seconds,
        gradients: counted.gradients.load(Ordering::Relaxed) as f64,
        values: counted.values.load(Ordering::Relaxed) as f64,
        verdict: Some(fit.verdict()),
        method: fit.method().into(),
        reasons: fit.reasons().to_vec(),
        parameters,
        ..Run::default()
    };
    Ok(serde_json::to_writer(std::io::stdout().lock(), &run)?)
}

/// Prints a row for each program whose name contains one of the comma-separated `filter`, and keeps
/// every run in `folder`. An error if a target is missed.
pub fn programs(filter: &str, folder: &Path) -> Result<(), Failure> {
    let source =
        PathBuf::from(std::env::var_os("ELBO_DATA").ok_or("set ELBO_DATA")?).join("posteriordb");
    let limit = std::env::var("ELBO_SECONDS").map_or(Ok(SECONDS), |text| text.parse())?;
    let seed = std::env::var("ELBO_SEED").unwrap_or("0".into());
    let index = csv::Reader::from_path(source.join("index.csv"))?.into_deserialize();
    let mut index = index.collect::<Result<Vec<(String, String, usize)>, _>>()?;
    index.retain(|(name, ..)| filter.split(',').any(|part| name.contains(part)));
    let mut peers = peer_command(&installed("python/bin/python")?);
    peers.arg(scripts().join("stan_peers.py")).arg(&source).arg(folder.join("peers"));
    peers.arg(limit.to_string()).args(index.iter().map(|entry| &entry.0));
    if !peers.env("OMP_NUM_THREADS", "1").status()?.success() {
        return Err("the peers did not run; their own message is above".into());
    }

    println!(
        "| Program | Parameters | Verdict | Errors | Gradients | Values | Seconds | NUTS: errors | Gradients | Seconds | Ratio | Pathfinder: errors | Seconds |"
    );
    println!("|{}", "---|".repeat(13));
    let mut rows = Vec::new();
    for (name, data, size) in &index {
        let mut own = Command::new(std::env::current_exe()?);
        own.arg(PROGRAM_PROBE).arg(source.join(format!("{name}.stan")));
        own.arg(source.join(format!("{data}.data.json"))).arg(&seed);
        let own = match cpu::run(&mut own, limit)? {
            Trial::Done(_, (_, output)) => {
                std::fs::write(folder.join(format!("{name}.json")), &output)?;
                Ok(serde_json::from_slice(&output)?)
            }
            Trial::Stopped(_) => Err("stopped"),
            _ => Err("failed"),
        };
        let peer = |method| -> Result<Option<Run>, Failure> {
            Ok(serde_json::from_slice(&std::fs::read(
                folder.join(format!("peers/{name}.{method}.json")),
            )?)?)
        };
        print!("| {name} | {size} ");
        rows.push(row(own, peer("nuts")?, peer("pathfinder")?, peer("reference")?));
    }
    judge(&rows)
}

/// Prints the rest of a program's row.
fn row(
    own: Result<Run, &str>,
    nuts: Option<Run>,
    pathfinder: Option<Run>,
    reference: Option<Run>,
) -> Row {
    const FAILED: Score = Score { mean_error: f64::INFINITY, sd_error: f64::INFINITY };
    let reference = reference.filter(|run| run.has_converged(MIN_REFERENCE));
    let truth = reference.map(|run| Truth::from_summaries(run.parameters.iter()));
    let score = |run: Option<&Run>| {
        Some(truth.as_ref()?.score_summaries(&run?.parameters).unwrap_or(FAILED))
    };
    let errors = |run| {
        score(run)
            .map_or(String::new(), |own| format!("{:.2}, {:.2}", own.mean_error, own.sd_error))
    };
    let count = |run: Option<&Run>, of: fn(&Run) -> f64| {
        run.map_or(String::new(), |run| {
            format!("{:.*}k", usize::from(of(run) < 1e4), of(run) / 1000.0)
        })
    };
    let seconds = |run: Option<&Run>| {
        run.map_or(String::new(), |run| {
            format!("{:.*}", if run.seconds < 1.0 { 3 } else { 1 }, run.seconds)
        })
    };

    let verdict = own.as_ref().map_or_else(
        |&end| end.to_owned(),
        |run| run.verdict.iter().map(Verdict::to_string).collect(),
    );
    let (own, nuts, pathfinder) = (own.as_ref().ok(), nuts.as_ref(), pathfinder.as_ref());
    let nuts_converged = nuts.is_some_and(|run| run.has_converged(MIN_EFFECTIVE));
    let nuts_errors = match nuts {
        None => "stopped".into(),
        Some(_) if nuts_converged => errors(nuts),
        Some(_) => format!("{} (not converged)", errors(nuts)).trim().into(),
    };
    let speed_up = own.zip(nuts).map(|(own, nuts)| nuts.seconds / own.seconds);
    let cells = [
        verdict,
        errors(own),
        count(own, |run| run.gradients),
        count(own, |run| run.values),
        seconds(own),
        nuts_errors,
        count(nuts, |run| run.gradients),
        seconds(nuts),
        speed_up.map_or(String::new(), |ratio| format!("{ratio:.1}")),
        errors(pathfinder),
        seconds(pathfinder),
    ];
    println!("| {} |", cells.join(" | "));
    Row {
        has_reference: truth.is_some(),
        nuts_converged,
        is_reliable: own.is_some_and(|run| run.verdict == Some(Verdict::Reliable)),
        score: score(own),
        pathfinder: score(pathfinder),
        speed_up: speed_up.unwrap_or(f64::NAN),
    }
}

fn judge(rows: &[Row]) -> Result<(), Failure> {
    let count = |is: fn(&Row) -> bool| rows.iter().filter(|row| is(row)).count();
    let wrong = count(|row| row.is_reliable && row.score.is_some_and(Score::is_wrong));
    let easy = Vec::from_iter(rows.iter().filter(|row| row.has_reference && row.nuts_converged));
    let right = easy.iter().filter(|row| row.is_reliable && row.score.is_some_and(Score::matches));
    let ratios = Vec::from_iter(right.map(|row| row.speed_up.ln()));
    let speed_up = (ratios.iter().sum::<f64>() / ratios.len() as f64).exp();
    let by_pathfinder =
        easy.iter().filter(|row| row.pathfinder.is_some_and(Score::matches)).count();
    let (scored, reliable) =
        (count(|row| row.has_reference), count(|row| row.has_reference && row.is_reliable));
    println!(
        "\n{scored} of {} have a sound reference. {reliable} of those are reliable, and {wrong} of these are wrong.",
        rows.len()
    );
    println!(
        "Default NUTS converges on {} of them. elbo matches and is reliable on {}, and Pathfinder matches on {by_pathfinder}.",
        easy.len(),
        ratios.len()
    );
    if !ratios.is_empty() {
        println!("There elbo is {speed_up:.1} times as fast as NUTS (geometric mean).");
    }
    let is_fast = ratios.is_empty() || speed_up >= 10.0;
    match wrong == 0 && 10 * ratios.len() >= 9 * easy.len() && is_fast {
        true => Ok(()),
        false => Err("a target is missed: none wrong, 90% matched, and 10 times as fast".into()),
    }
}
