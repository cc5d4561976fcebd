//! The `elbo` command. `docs/command.md` is its reference.

mod args;
mod console;
mod error;
mod factor;
mod input;
mod job;
mod mixture;
mod output;
mod predict;
mod regression;
mod sampling;
mod saved;
mod signals;
mod summary;
mod topics;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use args::{Cli, Command};
use error::Result;

fn main() -> ExitCode {
    signals::survive_size_limits();
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::say("error", &error.to_string());
            error.exit_code()
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Regress(args) => regression::run(&args),
        Command::Mixture(args) => mixture::run(&args),
        Command::Factor(args) => factor::run(&args),
        Command::Topics(args) => topics::run(&args),
        Command::Predict(args) => predict::run(&args),
        Command::Report(args) => output::report(&args),
        Command::Completions { shell } => {
            // In memory first, since the generator panics on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "elbo", &mut script);
            console::print(|out| out.write_all(&script))
        }
    }
}
