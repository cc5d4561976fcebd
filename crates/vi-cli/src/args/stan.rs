//! The command that fits a Stan program.

use std::path::PathBuf;

use clap::Args;
use elbo::{Algorithm, GuideKind};
use serde::Serialize;

use super::choice::{Choice, Choices, one_of};
use super::common::Fitting;
use super::fits::GUIDES;

#[derive(Args, Serialize)]
#[command(
    mut_arg("holdout", |flag| flag.hide(true)),
    mut_arg("batch_size", |flag| flag.hide(true)),
    mut_arg("device", |flag| flag.hide(true)),
    mut_arg("adapter", |flag| flag.hide(true)),
    after_help = "\
A .stan file needs `pip install stanli`, or a checkout of BridgeStan named by BRIDGESTAN.

Examples:
  elbo stan schools.stan schools.json --out schools
  elbo stan schools_model.so schools.json --method advi --guide full-rank"
)]
pub struct Stan {
    /// A .stan file, or a library that BridgeStan has compiled
    #[serde(skip)]
    pub model: PathBuf,
    /// Stan's JSON or an R dump; - for standard input [default: no data]
    #[serde(skip)]
    pub data: Option<PathBuf>,
    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = one_of(METHODS))]
    pub method: Choice<Algorithm>,
    /// The approximating family of ADVI [default: mean-field]
    #[arg(long, value_parser = one_of(GUIDES))]
    pub guide: Option<Choice<GuideKind>>,
    /// Multiply the time that the default fit may spend on its chains [default: 1]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    pub effort: Option<f64>,
    /// Start from the values of the parameters in this file, written as the data are
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub init: Option<PathBuf>,
    #[command(flatten)]
    pub fitting: Fitting,
}

const METHODS: Choices<Algorithm> = &[
    ("auto", Algorithm::Auto, "Checked against the exact posterior, and repaired if need be"),
    ("advi", Algorithm::Advi, "Stochastic gradients, unchecked"),
];
