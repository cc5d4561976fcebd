//! Time and memory at ten times the rows, columns, groups or components.

use std::process::{Command, Stdio};

use vi_examples::peak_memory;

use super::session::Session;
use super::table::figure;
use super::timing::{Runs, Trial, alternate, median};
use super::workloads::{self, Builder};
use crate::Failure;

/// The subcommand that measures one size. A process of its own has a peak memory of its own.
pub const PROBE: &str = "speed-probe";
pub const FACTOR: usize = 10;
/// The arithmetic grows at most tenfold. A quarter more allows for noise, and for leaving a cache.
pub const ALLOWED: f64 = 12.5;
const MODELS: [(&str, Builder, [usize; 3], [&str; 3]); 5] = [
    ("glm", workloads::glm, [20_000, 20, 200], ["rows", "columns", "groups"]),
    ("poisson_product", workloads::poisson_product, [500, 300, 10], ["rows", "columns", "factors"]),
    (
        "diagonal_mixture",
        workloads::diagonal_mixture,
        [1000, 32, 10],
        ["rows", "columns", "components"],
    ),
    ("cavi_mixture", workloads::cavi_mixture, [5000, 32, 10], ["rows", "columns", "components"]),
    ("lda", workloads::lda, [1000, 5000, 10], ["documents", "terms", "topics"]),
];
const HEADER: &[&str] = &[
    "model",
    "ten times the",
    "from",
    "ms before",
    "ms after",
    "growth of time",
    "growth of arithmetic",
    "MB before",
    "MB after",
    "growth of memory",
];

/// Prints the seconds, the bytes of peak memory and the operations of `model` at `size`, which is
/// three numbers parted by `x`.
pub fn probe(model: &str, size: &str) -> Result<(), Failure> {
    let (_, build, ..) = MODELS.iter().find(|each| each.0 == model).ok_or("no such model")?;
    let size =
        size.split('x').map(str::parse).collect::<Result<Vec<std::num::NonZeroUsize>, _>>()?;
    let size: [_; 3] = size.try_into().or(Err("give three sizes"))?;
    let memory = || peak_memory().ok_or("this system does not report its peak memory");
    let before = memory()?;
    let work = build(size.map(usize::from))?;
    let seconds = rayon::scope(|_| (work.time)())?;
    println!("{}", serde_json::json!([seconds, memory()? - before, work.operations]));
    Ok(())
}

fn measure(model: &str, size: [usize; 3]) -> Result<Trial<[f64; 2]>, Failure> {
    let size = size.map(|extent| extent.to_string()).join("x");
    let mut command = Command::new(std::env::current_exe()?);
    let output = command.args([PROBE, model, &size]).stderr(Stdio::inherit()).output()?;
    let figures = serde_json::from_slice(&output.stdout);
    let [seconds, bytes, operations]: [f64; 3] =
        figures.map_err(|_| format!("{model} failed at {size}"))?;
    Ok(Trial::Done(seconds, [bytes, operations]))
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("At ten times the size", HEADER);
    for (name, _, size, axes) in MODELS {
        if !session.wants(name) {
            continue;
        }
        let (mut time_growth, mut memory_growth) = (0.0_f64, 0.0_f64);
        for (position, axis) in axes.into_iter().enumerate() {
            let mut larger = size;
            larger[position] *= FACTOR;
            let [small, large] =
                alternate([&mut |_| measure(name, size), &mut |_| measure(name, larger)])?;
            let typical = |runs: &Runs<[f64; 2]>, at: usize| {
                median(runs.accuracies.iter().map(|each| each[at]).collect())
            };
            let [memory, arithmetic] = [0, 1].map(|at| typical(&large, at) / typical(&small, at));
            let time = large.over(&small);
            table.row(&[
                name.into(),
                axis.into(),
                size[position].to_string(),
                small.time_in(1e-3),
                large.time_in(1e-3),
                time.to_string(),
                figure(arithmetic),
                figure(typical(&small, 0) / 1e6),
                figure(typical(&large, 0) / 1e6),
                figure(memory),
            ])?;
            (time_growth, memory_growth) = (time_growth.max(time.value), memory_growth.max(memory));
        }
        let found = format!("time {}, memory {}", figure(time_growth), figure(memory_growth));
        let met = time_growth.max(memory_growth) <= ALLOWED;
        session.target(&format!("{name} grows at most {ALLOWED} times"), found, met);
    }
    Ok(())
}
