//! The data sets and models that the examples, tests and benchmarks share.

pub mod autoencoder;
pub mod election88;
pub mod faces;
#[cfg(doctest)]
mod manual;
pub mod simulated;
pub mod studies;
mod table;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

pub use table::{DataError, Table, shared_file};

/// The contraception survey: 1,934 women in 60 districts of Bangladesh.
pub fn contraception() -> Result<Table, DataError> {
    Table::parse("contraception.csv", include_bytes!("../data/contraception.csv"))
}

/// Where an example draws: at its first argument, or else at `name` in the temporary folder.
pub fn picture_path(name: &str) -> PathBuf {
    std::env::args_os().nth(1).map_or_else(|| std::env::temp_dir().join(name), PathBuf::from)
}

/// The most bytes that this process has had resident, where Linux's `/proc` tells.
pub fn peak_memory() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}

/// Runs a program's body, and prints an error as a sentence rather than as a Rust value.
pub fn run(body: impl FnOnce() -> Result<(), Box<dyn Error>>) -> ExitCode {
    match body() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
