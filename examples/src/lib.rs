//! The data sets and models that the examples, tests and benchmarks share.

pub mod election88;
mod table;

use std::error::Error;
use std::process::ExitCode;

pub use table::{DataError, Table, shared_file};

/// The contraception survey: 1,934 women in 60 districts of Bangladesh.
pub fn contraception() -> Result<Table, DataError> {
    Table::parse("contraception.csv", include_bytes!("../data/contraception.csv"))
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
