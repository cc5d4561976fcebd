//! The `elbo` command. `docs/command.md` is its reference.

mod args;
mod console;
mod error;
mod factor;
mod input;
mod job;
mod memory;
mod mixture;
mod output;
mod predict;
mod regression;
mod rows;
mod sampling;
mod saved;
mod signals;
mod summary;
mod topics;
mod warnings;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use vi_stats::Team;
use vi_stats::internal::Launcher;

use args::{Cli, Command};
use error::{Error, Result};

fn main() -> ExitCode {
    signals::survive_size_limits();
    let command = Cli::parse().command;
    let is_fit =
        !matches!(command, Command::Predict(_) | Command::Report(_) | Command::Completions { .. });
    if !is_fit
        && let Some(Launcher { variable, size, rank: Some(rank @ 1..) }) =
            Launcher::of_this_process()
    {
        let note = format!("rank {rank} of {size} (by `{variable}`) leaves this command to rank 0");
        console::say("note", &note);
        return ExitCode::SUCCESS;
    }
    // The team lasts until the message is out: a launcher kills the rest when one rank ends.
    let (team, result) = match if is_fit { Team::launched() } else { Ok(Team::default()) } {
        Ok(team) => {
            console::speak_for(&team);
            let result = team.agree(run(command, &team));
            (team, result)
        }
        Err(error) => (Team::default(), Err(Error::usage(error.to_string()))),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::say("error", &error.to_string());
            error.exit_code(&team)
        }
    }
}

fn run(command: Command, team: &Team) -> Result<()> {
    match command {
        Command::Regress(args) => regression::run(&args, team),
        Command::Mixture(args) => mixture::run(&args, team),
        Command::Topics(args) => topics::run(&args, team),
        Command::Factor(_) if team.ranks() > 1 => Err(Error::usage(
            "`factor` has parameters for each row, which ranks cannot share; run it without mpirun",
        )),
        Command::Factor(args) => factor::run(&args),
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
