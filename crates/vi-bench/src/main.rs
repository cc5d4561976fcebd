//! The benchmarks of accuracy and speed. The exit code is 1 if a target is missed.

mod accuracy;
mod recovery;

use std::path::Path;
use std::process::ExitCode;

use vi_bench::{papers, speed};

const USAGE: &str = "usage: vi-bench accuracy [FILTER]\n       vi-bench hidden\n       vi-bench papers [FILTER [FOLDER]]\n       \
    vi-bench speed [FILTER [FOLDER]]\n       vi-bench stan [FILTER [FOLDER]]\n       \
    vi-bench devices [FILTER [ADAPTER [FOLDER]]]\n\
    FILTER keeps the sections, models or studies whose names contain it. FOLDER gets the tables and \
    plots (target/papers, target/speed, target/stan). ELBO_DATA names the data folder, and \
    ELBO_SEEDS lowers the number of seeds.";
const FOLDER: &str = "target/papers";
const SPEED_FOLDER: &str = "target/speed";
const DEVICES_FOLDER: &str = "target/device-benchmarks";
const STAN_FOLDER: &str = "target/stan";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    vi_examples::run(|| match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["accuracy"] => accuracy::run(""),
        ["accuracy", filter] => accuracy::run(filter),
        ["hidden"] => accuracy::hidden_mass(),
        ["papers"] => papers::run("", Path::new(FOLDER)),
        ["papers", filter] => papers::run(filter, Path::new(FOLDER)),
        ["papers", filter, folder] => papers::run(filter, Path::new(folder)),
        ["speed"] => speed::run("", Path::new(SPEED_FOLDER)),
        ["speed", filter] => speed::run(filter, Path::new(SPEED_FOLDER)),
        ["speed", filter, folder] => speed::run(filter, Path::new(folder)),
        ["stan"] => speed::programs("", Path::new(STAN_FOLDER)),
        ["stan", filter] => speed::programs(filter, Path::new(STAN_FOLDER)),
        ["stan", filter, folder] => speed::programs(filter, Path::new(folder)),
        ["devices"] => speed::devices("", None, Path::new(DEVICES_FOLDER)),
        ["devices", filter] => speed::devices(filter, None, Path::new(DEVICES_FOLDER)),
        ["devices", filter, adapter] => {
            speed::devices(filter, Some(adapter), Path::new(DEVICES_FOLDER))
        }
        ["devices", filter, adapter, folder] => {
            speed::devices(filter, Some(adapter), Path::new(folder))
        }
        [speed::PROGRAM_PROBE, program, data, seed] => speed::program_probe(program, data, seed),
        [speed::PROBE, model, size] => speed::probe(model, size),
        [speed::GROWTH_PROBE, model, size, seed] => speed::growth_probe(model, size, seed),
        _ => Err(USAGE.into()),
    })
}
