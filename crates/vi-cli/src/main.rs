//! The `elbo` command. `docs/command.md` is its reference.

mod args;
mod commands;
mod console;
mod signals;
mod terminal;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use elbo::internal::{Launcher, agree};
use elbo::{Error, ErrorKind, Team};

use args::{Cli, Command};

fn main() -> ExitCode {
    signals::survive_size_limits();
    let command = Cli::parse().command;
    let is_fit = matches!(
        command,
        Command::Regress(_) | Command::Mixture(_) | Command::Factor(_) | Command::Topics(_)
    );
    if !is_fit
        && let Some(Launcher { variable, size, rank: Some(rank @ 1..) }) =
            Launcher::of_this_process()
    {
        let note = format!("rank {rank} of {size} (by `{variable}`) leaves this command to rank 0");
        console::say("note", &note);
        return ExitCode::SUCCESS;
    }
    // The team lasts until the message is out: a launcher kills the rest when one rank ends.
    #[cfg(feature = "mpi")]
    let launched = || Team::launched_by(vi_mpi::start);
    #[cfg(not(feature = "mpi"))]
    let launched = Team::launched;
    let (team, result) = match if is_fit { launched() } else { Ok(Team::default()) } {
        Ok(team) => {
            console::speak_for(&team);
            let result = agree(&team, run(command, &team));
            (team, result)
        }
        Err(error) => (Team::default(), Err(Error::usage(error.to_string()))),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    console::say("error", error.in_flags());
    ExitCode::from(match error.kind() {
        // A launcher reports the code of a rank that failed, so the others leave it to that one.
        ErrorKind::Rank(rank) if rank != team.rank() => 0,
        ErrorKind::Failure => 1,
        _ => 2,
    })
}

fn run(command: Command, team: &Team) -> Result<(), Error> {
    match command {
        Command::Regress(args) => commands::regress(&args, team),
        Command::Mixture(args) => commands::mixture(&args, team),
        Command::Topics(args) => commands::topics(&args, team),
        Command::Factor(args) => commands::factor(&args, team),
        Command::Stan(args) => commands::stan(&args, team),
        Command::Predict(args) => commands::predict(&args),
        Command::Effects(args) => commands::effects(&args),
        Command::Compare(args) => commands::compare(&args),
        Command::Report(args) => commands::report(&args),
        Command::Devices => commands::devices(),
        Command::Completions { shell } => {
            // In memory first, since the generator panics on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "elbo", &mut script);
            console::print(|out| out.write_all(&script))
        }
    }
}
