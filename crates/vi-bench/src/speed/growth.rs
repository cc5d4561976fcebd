//! The time and memory of a whole default fit, at ten times the levels or the time steps.

use std::process::{Command, Stdio};

use vi_core::{Auto, Rng, Verdict};
use vi_examples::peak_memory;

use super::cpu;
use super::scaling::{ALLOWED, FACTOR};
use super::session::Session;
use super::table::figure;
use super::timing::{Runs, Trial, alternate, median};
use crate::Failure;
use crate::simulated::{self, DATA_SEED, Simulation};

/// The subcommand that makes one fit. A process of its own has a peak memory of its own.
pub const GROWTH_PROBE: &str = "growth-probe";
const SMALLER: usize = 1000;
type Simulator = fn(usize, &mut Rng) -> Result<Simulation, Failure>;
const MODELS: [(&str, &str, Simulator); 4] = [
    ("nested_formula", "levels", simulated::nested_formula),
    ("crossed_formula", "levels", simulated::crossed_formula),
    ("nested_closure", "levels", |levels, rng| simulated::nested(levels, true, rng)),
    ("series_closure", "time steps", simulated::counts),
];
const HEADER: &[&str] = &[
    "model",
    "ten times the",
    "from",
    "seconds before",
    "seconds after",
    "growth of time",
    "MB before",
    "MB after",
    "growth of memory",
    "reliable",
];

/// The bytes of peak memory, and whether the fit is reliable.
type Outcome = (f64, bool);

/// Prints the CPU seconds and the outcome of one fit of `model`.
pub fn growth_probe(model: &str, size: &str, seed: &str) -> Result<(), Failure> {
    let (.., simulate) = MODELS.iter().find(|each| each.0 == model).ok_or("no such model")?;
    let (size, seed): (usize, u64) = (size.parse()?, seed.parse()?);
    if size < SMALLER {
        return Err(format!("the size must be at least {SMALLER}").into());
    }
    let memory = || peak_memory().ok_or("this system does not report its peak memory");
    let before = memory()?;
    let simulation = simulate(size, &mut Rng::new(DATA_SEED))?;
    let (seconds, verdict) =
        cpu::on_one_thread(|| simulation.fit(&Auto::new().seed(seed)).map(|fit| fit.verdict()))?;
    let outcome: Outcome = (memory()? - before, verdict == Verdict::Reliable);
    println!("{}", serde_json::json!([seconds, outcome]));
    Ok(())
}

fn measure(model: &str, size: usize, seed: u64) -> Result<Trial<Outcome>, Failure> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args([GROWTH_PROBE, model, &size.to_string(), &seed.to_string()]);
    let figures = serde_json::from_slice(&command.stderr(Stdio::inherit()).output()?.stdout);
    let (seconds, outcome) = figures.map_err(|_| format!("{model} failed at {size}"))?;
    Ok(Trial::Done(seconds, outcome))
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let title = "A whole fit at ten times the size, in CPU seconds on one thread";
    let mut table = session.table(title, HEADER);
    for (name, axis, _) in MODELS {
        if !session.wants(name) {
            continue;
        }
        let [small, large] = alternate([&mut |seed| measure(name, SMALLER, seed), &mut |seed| {
            measure(name, FACTOR * SMALLER, seed)
        }])?;
        let bytes =
            |runs: &Runs<Outcome>| median(runs.accuracies.iter().map(|own| own.0).collect());
        let (time, memory) = (large.over(&small).value, bytes(&large) / bytes(&small));
        let outcomes = || small.accuracies.iter().chain(&large.accuracies);
        let (fits, reliable) = (outcomes().count(), outcomes().filter(|own| own.1).count());
        table.row(&[
            name.into(),
            axis.into(),
            SMALLER.to_string(),
            small.time_in(1.0),
            large.time_in(1.0),
            figure(time),
            figure(bytes(&small) / 1e6),
            figure(bytes(&large) / 1e6),
            figure(memory),
            format!("{reliable} of {fits}"),
        ])?;
        let found = format!("time {}, memory {}", figure(time), figure(memory));
        let met = reliable == fits && time.max(memory) <= ALLOWED;
        session.target(
            &format!("{name} is reliable, and grows at most {ALLOWED} times"),
            found,
            met,
        );
    }
    Ok(())
}
