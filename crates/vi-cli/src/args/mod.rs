//! The command line. What a fit's arguments serialise to is what identifies its checkpoint.

mod choice;
mod common;
mod fits;
mod stan;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use elbo::Quantity;

pub use choice::chosen;
use choice::{Choice, Choices, one_of};
pub use common::{CorpusReading, Fitting, Reading};
pub use fits::*;
pub use stan::Stan;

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
    /// Fit a Stan program
    Stan(Stan),
    /// Apply a saved fit to new rows, and print CSV
    Predict(Predict),
    /// Print as CSV how a regression's expected value changes with a column, on average
    Effects(Effects),
    /// Rank regressions that were fitted with --loo
    Compare(Compare),
    /// Write a saved fit as one self-contained HTML page
    Report(Report),
    /// List the devices and GPU adapters that a fit can use
    #[command(after_help = "Example:\n  elbo regress 'y ~ .' big.csv --device wgpu --adapter 2")]
    Devices,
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
  regress  mean,sd,q2.5,q97.5 of the posterior predictive, and P[level] for each of a response's levels
  mixture  log_density,component
  factor   the expected count in each column; with --top, row,top1,top2 and so on
  topics   the proportion of each topic

Example:
  elbo predict growth/fit.json new-children.csv > predictions.csv")]
pub struct Predict {
    /// A fit.json, or the folder that holds it
    pub fit: PathBuf,
    /// The new rows or documents; - for standard input
    pub data: PathBuf,
    /// What a regression predicts
    #[arg(long = "type", default_value = "response", value_parser = one_of(QUANTITIES))]
    pub quantity: Choice<Quantity>,
    /// Leave a regression's group effects out, so that no group's column is needed
    #[arg(long)]
    pub population: bool,
    /// Print a regression's draws, in place of their summaries
    #[arg(long)]
    pub all_draws: bool,
    /// Recommend to each row of a factorisation this many columns in which it has no count
    #[arg(long, value_name = "N", value_parser = common::positive)]
    pub top: Option<usize>,
    /// Print each row's weights on a factorisation's factors
    #[arg(long)]
    pub weights: bool,
    /// The number of threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = common::threads)]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub corpus: CorpusReading,
    #[command(flatten)]
    pub reading: Reading,
}

const QUANTITIES: Choices<Quantity> = &[
    ("response", Quantity::Response, "A new response, with its noise"),
    ("mean", Quantity::Mean, "The expected response"),
    ("link", Quantity::Link, "The linear predictor"),
];

#[derive(Args)]
#[command(after_help = "\
It prints term,mean,sd,q2.5,q97.5: the slope of the expected value, or for a factor each level's
contrast with the baseline, averaged over the rows.

Example:
  elbo effects fit contraception.csv --of urban --by livch")]
pub struct Effects {
    /// A fit.json, or the folder that holds it
    pub fit: PathBuf,
    /// The rows to average over; - for standard input
    pub data: PathBuf,
    /// The column that changes
    #[arg(long, value_name = "COLUMN")]
    pub of: String,
    /// Average apart over the rows of each of this column's values
    #[arg(long, value_name = "COLUMN")]
    pub by: Option<String>,
    /// Count each row as many times as this column says
    #[arg(long, value_name = "COLUMN")]
    pub weights: Option<String>,
    /// Leave the group effects out, so that no group's column is needed
    #[arg(long)]
    pub population: bool,
    /// The number of threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = common::threads)]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
#[command(after_help = "\
A difference of less than about twice its standard error could be chance.

Example:
  elbo compare poisson negative-binomial")]
pub struct Compare {
    /// Two or more of fit.json, or of the folders that hold them
    #[arg(value_name = "FIT", required = true, num_args = 2..)]
    pub fits: Vec<PathBuf>,
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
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
