//! The command line. What a fit's arguments serialise to is what identifies its checkpoint.

mod choice;
mod common;
mod fits;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

pub use choice::chosen;
pub use common::{CorpusReading, Fitting, Reading};
pub use fits::*;

/// Bayesian models fitted to files by variational inference, with a verdict on whether to trust them
#[derive(Parser)]
#[command(
    name = "elbo",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  elbo regress 'distance ~ age + Sex + (1|Subject)' orthodont.csv --out growth
  elbo predict growth/fit.json new-children.csv
  elbo report growth/fit.json -o growth.html
  elbo mixture geyser.csv -k 3

Verdicts:
  reliable       Converged, and checked against the exact posterior density
  unchecked      Converged, with no such check; intervals are often too narrow
  unreliable     The check failed; the reasons say where, and what to try
  not-converged  Stopped early; the best state so far is returned

Exit codes: 0 with a result, whatever its verdict; 2 for bad usage or input; 1 if no fit was made."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit a regression, with or without group effects
    Regress(Regress),
    /// Cluster rows with a Gaussian mixture
    Mixture(Mixture),
    /// Factorise a matrix of counts
    Factor(Factor),
    /// Find the topics of a corpus by latent Dirichlet allocation
    Topics(Topics),
    /// Apply a saved fit to new rows, and print CSV
    Predict(Predict),
    /// Write a saved fit as one self-contained HTML page
    Report(Report),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(elbo completions bash)")]
    Completions {
        /// The shell that is to run the script
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
#[command(after_help = "\
There is a line for each input row, with NA where a value that the model needs is missing:
  regress  mean,sd,q2.5,q97.5 of the posterior predictive
  mixture  log_density,component
  factor   the expected count in each column
  topics   the proportion of each topic

Example:
  elbo predict growth/fit.json new-children.csv > predictions.csv")]
pub struct Predict {
    /// A fit.json, or the folder that holds it
    pub fit: PathBuf,
    /// The new rows or documents; - for standard input
    pub data: PathBuf,
    /// The number of threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = common::threads)]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub corpus: CorpusReading,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
#[command(after_help = "Example:\n  elbo report growth/fit.json -o growth.html")]
pub struct Report {
    /// A fit.json, or the folder that holds it
    pub fit: PathBuf,
    /// The page to write; - for standard output
    #[arg(short, long, value_name = "REPORT.html")]
    pub output: PathBuf,
}
