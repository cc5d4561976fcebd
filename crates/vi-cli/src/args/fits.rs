//! The four commands that fit a model.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use serde::Serialize;

use super::common::positive;
use super::{CoefficientChoice, CorpusReading, Fitting, Reading, ScaleChoice, priors};

#[derive(Args, Serialize)]
#[command(after_help = "\
Examples:
  elbo regress 'distance ~ age + Sex + (1|Subject)' orthodont.csv
  elbo regress 'use ~ age + urban + (1|district)' contraception.csv --family bernoulli --out fit
  elbo regress 'y ~ lbase*trt + (1|subject)' epil.csv --family poisson --prior-coef normal:0,10
  elbo regress 'y ~ .' wide.csv --prior-coef ard --method cavi --holdout test.csv")]
pub struct Regress {
    /// As in R and lme4: + : * . - 1 log(x) factor(x) offset(x) (1|group) and `quoted names`
    pub formula: String,
    /// A table: CSV or TSV, perhaps gzipped, .xlsx, Parquet, .npy, or Stan's JSON or R dump; - for
    /// standard input
    #[serde(skip)]
    pub data: PathBuf,
    /// The distribution of the response
    #[arg(long, default_value = "gaussian")]
    pub family: Family,
    /// The algorithm
    #[arg(long, default_value = "auto")]
    pub method: RegressMethod,
    /// flat, normal:MEAN,SD or ard; in the data's units, intercept included [default: weak, and
    /// scaled to the data]
    #[arg(long, value_name = "PRIOR", value_parser = priors::coefficients)]
    pub prior_coef: Option<CoefficientChoice>,
    /// Of sigma and each group's sd: flat, uniform:LO,HI, half-normal:SD, half-cauchy:SCALE, or
    /// inv-gamma:A,B on their squares [default: weak, and scaled to the data]
    #[arg(long, value_name = "PRIOR", value_parser = priors::scales)]
    pub prior_scale: Option<ScaleChoice>,
    /// The approximating family of ADVI [default: mean-field]
    #[arg(long)]
    pub guide: Option<Guide>,
    /// Fit even if some columns determine another, so that only the prior tells them apart
    #[arg(long)]
    pub allow_collinear: bool,
    #[command(flatten)]
    pub fitting: Fitting,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Family {
    /// Any numbers
    Gaussian,
    /// Two values, with the logit link
    #[value(alias = "binomial", alias = "logit")]
    Bernoulli,
    /// Two values, with the probit link
    Probit,
    /// Counts, with the log link
    Poisson,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum RegressMethod {
    /// Checked against the exact posterior, and repaired if need be; ADVI with batches or a device
    Auto,
    /// Stochastic gradients, unchecked
    Advi,
    /// Closed-form updates, unchecked: gaussian, and bernoulli or probit without groups
    Cavi,
    /// A Gaussian approximation, unchecked: poisson with at most one grouping factor
    Gva,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Guide {
    /// Independent parameters
    MeanField,
    /// Correlations along ten directions
    LowRank,
    /// Every correlation
    FullRank,
}

#[derive(Args, Serialize)]
#[command(after_help = "\
Examples:
  elbo mixture geyser.csv -k 3 --out clusters
  elbo mixture geyser.csv -k 2 --columns duration --model normal
  elbo mixture images.npy -k 30 --method svi --batch-size 500 --holdout more.npy")]
pub struct Mixture {
    /// A table of numbers; - for standard input
    #[serde(skip)]
    pub data: PathBuf,
    /// The number of components
    #[arg(short, value_parser = positive)]
    pub k: usize,
    /// The columns to use [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// The components and their priors [default: diagonal; lognormal with --method advi]
    #[arg(long)]
    pub model: Option<MixtureModel>,
    /// The algorithm [default: cavi; svi with --batch-size; advi for --model lognormal]
    #[arg(long)]
    pub method: Option<MixtureMethod>,
    /// With --model lognormal, use the ADVI paper's strong priors
    #[arg(long)]
    pub paper_priors: bool,
    #[command(flatten)]
    pub fitting: Fitting,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum MixtureModel {
    /// A normal-gamma prior on each mean and precision
    Diagonal,
    /// Independent priors on each mean and precision
    Normal,
    /// Every sd is 1, and the weights are equal
    Unit,
    /// Log-normal priors on the sds
    Lognormal,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum MixtureMethod {
    /// Closed-form updates on all the rows
    Cavi,
    /// Closed-form updates on batches
    Svi,
    /// Stochastic gradients
    Advi,
}

#[derive(Args, Serialize)]
#[command(after_help = "\
A missing cell is left out, and its row is kept. --holdout takes either the same matrix with only the
cells to be scored filled in, or new rows.

Examples:
  elbo factor faces.csv -k 10 --out faces
  elbo factor counts.npy -k 5 --model dirichlet-exponential --batch-size 200")]
pub struct Factor {
    /// Counts: a table, Matrix Market, UCI or a long table; - for standard input
    #[serde(skip)]
    pub data: PathBuf,
    /// The number of factors
    #[arg(short, value_parser = positive)]
    pub k: usize,
    /// The priors of the rows' weights and of the factors
    #[arg(long, default_value = "gamma-poisson")]
    pub model: FactorModel,
    /// The columns to use [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// Use the ADVI paper's strong priors: gamma weights then increase along each row, and rows
    /// have no sizes
    #[arg(long)]
    pub paper_priors: bool,
    /// In the report, draw each factor as an image this many pixels wide [default: worked out]
    #[arg(long, value_name = "N", value_parser = positive)]
    #[serde(skip)]
    pub image_width: Option<usize>,
    #[command(flatten)]
    #[serde(skip_serializing_if = "CorpusReading::is_unset")]
    pub format: CorpusReading,
    #[command(flatten)]
    pub fitting: Fitting,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FactorModel {
    /// Gamma weights and gamma factors
    GammaPoisson,
    /// Weights that sum to 1 in each row, times the row's size, and exponential factors
    DirichletExponential,
}

#[derive(Args, Serialize)]
#[command(after_help = "\
Examples:
  elbo topics abstracts.txt -k 10 --min-count 3
  elbo topics ap.ldac -k 20 --vocab ap.vocab --method svi --out news")]
pub struct Topics {
    /// A document a line, as text or LDA-C, or counts: a table, Matrix Market, UCI or a long
    /// table; - for standard input
    #[serde(skip)]
    pub corpus: PathBuf,
    /// The number of topics
    #[arg(short, value_parser = positive)]
    pub k: usize,
    /// The terms, one a line
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub vocab: Option<PathBuf>,
    /// The algorithm [default: cavi; svi with --batch-size]
    #[arg(long)]
    pub method: Option<TopicsMethod>,
    #[command(flatten)]
    pub format: CorpusReading,
    /// In text, keep English words such as "the" and "of"
    #[arg(long)]
    pub keep_stop_words: bool,
    /// In text, drop the words that occur less often than this
    #[arg(long, value_name = "N", value_parser = positive)]
    pub min_count: Option<usize>,
    #[command(flatten)]
    pub fitting: Fitting,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum TopicsMethod {
    /// Closed-form updates on all the documents
    Cavi,
    /// Closed-form updates on batches
    Svi,
}
