//! The four commands that fit a model.

use std::path::PathBuf;

use clap::Args;
use elbo::{Algorithm, CoefficientChoice, Components, Factors, GuideKind, NamedPrior, ScaleChoice};
use serde::Serialize;

use super::choice::{Choice, Choices, one_of};
use super::common::{CorpusReading, Fitting, Reading, Sizes, positive, sizes};

#[derive(Args, Serialize)]
#[command(after_help = "\
Examples:
  elbo regress 'distance ~ age + Sex + (age|Subject)' orthodont.csv
  elbo regress 'use ~ age + urban + (1|district)' contraception.csv --family bernoulli --out fit
  elbo regress 'y ~ lbase*trt + (1|subject)' epil.csv --family negative-binomial --loo --out fit
  elbo regress 'Surv(time, status) ~ s(karno) + age' veteran.csv --family weibull --prior age=normal:0,1
  elbo regress 'y ~ .' wide.csv --prior-coef ard --method cavi --holdout test.csv")]
pub struct Regress {
    /// As in R and lme4: + : * . - 1 log(x) factor(x) offset(x) scale(x) poly(x, 2) s(x) (1|group)
    /// (x|group) (x||group) cbind(successes, failures) Surv(time, status) and `quoted names`
    pub formula: String,
    /// A table: CSV or TSV, perhaps gzipped, .xlsx, Parquet, .npy, or Stan's JSON or R dump; - for
    /// standard input
    #[serde(skip)]
    pub data: PathBuf,
    /// The distribution of the response
    #[arg(long, default_value = "gaussian", value_parser = one_of(FAMILIES))]
    pub family: Choice<&'static str>,
    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = one_of(REGRESS_METHODS))]
    pub method: Choice<Algorithm>,
    /// flat, normal:MEAN,SD or ard; in the data's units, intercept included [default: weak, and
    /// scaled to the data]
    #[arg(long, value_name = "PRIOR")]
    pub prior_coef: Option<CoefficientChoice>,
    /// Of sigma and each group's sd: flat, uniform:LO,HI, half-normal:SD, half-cauchy:SCALE, or
    /// inv-gamma:A,B on their squares [default: weak, and scaled to the data]
    #[arg(long, value_name = "PRIOR")]
    pub prior_scale: Option<ScaleChoice>,
    /// Of one coefficient, sd or parameter of the family, or of every correlation: age=normal:0,1,
    /// shape=gamma:2,0.1, zero=beta:1,1 or cor=lkj:2; may be repeated
    #[arg(long, value_name = "NAME=DIST")]
    pub prior: Vec<NamedPrior>,
    /// Count each row as many times as this column says
    #[arg(long, value_name = "COLUMN")]
    pub weights: Option<String>,
    /// The order of the response's levels; the first is the lowest, or the baseline [default: sorted]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', allow_hyphen_values = true)]
    pub levels: Vec<String>,
    /// Score each row as if it had been left out, for `elbo compare`
    #[arg(long)]
    #[serde(skip)]
    pub loo: bool,
    /// Give a fit by cavi, gva or advi a verdict, by comparing it with the default fit
    #[arg(long)]
    #[serde(skip)]
    pub check: bool,
    /// The approximating family of ADVI [default: mean-field]
    #[arg(long, value_parser = one_of(GUIDES))]
    pub guide: Option<Choice<GuideKind>>,
    /// Multiply the time that the default fit may spend on its chains: above 1 to let a hard one run
    /// on, below to cap it [default: 1]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    pub effort: Option<f64>,
    /// Fit even if some columns determine another, so that only the prior tells them apart
    #[arg(long)]
    pub allow_collinear: bool,
    #[command(flatten)]
    pub fitting: Fitting,
    #[command(flatten)]
    pub reading: Reading,
}

/// Each value is the name of a built-in family.
const FAMILIES: Choices<&str> = &[
    ("gaussian", "gaussian", "Any numbers"),
    (
        "bernoulli binomial logit",
        "logit",
        "Two values, or as binomial cbind(successes, failures); logit link",
    ),
    ("probit", "probit", "Two values, with the probit link"),
    ("poisson", "poisson", "Counts, with the log link"),
    ("negative-binomial", "negative-binomial", "Counts that vary more than Poisson ones"),
    ("zero-inflated-poisson", "zero-inflated-poisson", "Poisson counts, with extra zeros"),
    ("zero-inflated-negative-binomial", "zero-inflated-negative-binomial", "Both"),
    ("student", "student", "Any numbers, with heavy tails"),
    ("gamma", "gamma", "Positive numbers, by the log of their mean"),
    ("lognormal log-normal", "lognormal", "Positive numbers, by the log of their median"),
    ("beta", "beta", "Numbers between 0 and 1"),
    ("ordinal", "ordinal", "Levels that have an order"),
    ("categorical", "categorical", "Levels that have none"),
    ("weibull", "weibull", "Times, or Surv(time, status), where a status of 0 is censored"),
];

const REGRESS_METHODS: Choices<Algorithm> = &[
    (
        "auto",
        Algorithm::Auto,
        "Checked against the exact posterior, and repaired if need be; ADVI with batches",
    ),
    ("advi", Algorithm::Advi, "Stochastic gradients, unchecked"),
    (
        "cavi",
        Algorithm::Cavi,
        "Closed-form updates, unchecked: gaussian, and bernoulli or probit without groups",
    ),
    (
        "gva",
        Algorithm::Gva,
        "A Gaussian approximation, unchecked: poisson with at most one grouping factor",
    ),
];

pub(super) const GUIDES: Choices<GuideKind> = &[
    ("mean-field", GuideKind::MeanField, "Independent parameters"),
    ("low-rank", GuideKind::LowRank, "Correlations along ten directions"),
    ("full-rank", GuideKind::FullRank, "Every correlation"),
];

#[derive(Args, Serialize)]
#[command(after_help = "\
Examples:
  elbo mixture geyser.csv -k 3 --out clusters
  elbo mixture penguins.csv -k 2..8 --model full
  elbo mixture geyser.csv -k 2 --columns duration --model normal
  elbo mixture images.npy -k 30 --method svi --batch-size 500 --holdout more.npy")]
pub struct Mixture {
    /// A table of numbers; - for standard input
    #[serde(skip)]
    pub data: PathBuf,
    /// The number of components, or a range such as 2..8 to choose from, by the ELBO or on --holdout
    #[arg(short, value_parser = sizes)]
    pub k: Sizes,
    /// The columns to use [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// The components and their priors [default: diagonal; lognormal with --method advi]
    #[arg(long, value_parser = one_of(COMPONENTS))]
    pub model: Option<Choice<Components>>,
    /// The algorithm [default: cavi; svi with --batch-size; advi for --model lognormal]
    #[arg(long, value_parser = one_of(ROW_METHODS))]
    pub method: Option<Choice<Algorithm>>,
    /// With --model lognormal, use the ADVI paper's strong priors
    #[arg(long)]
    pub paper_priors: bool,
    #[command(flatten)]
    pub fitting: Fitting,
    #[command(flatten)]
    pub reading: Reading,
}

const COMPONENTS: Choices<Components> = &[
    ("diagonal", Components::Diagonal, "A normal-gamma prior on each mean and precision"),
    ("full", Components::Full, "Full covariances, with normal-Wishart priors"),
    ("normal", Components::Normal, "Independent priors on each mean and precision"),
    ("unit", Components::Unit, "Every sd is 1, and the weights are equal"),
    ("lognormal", Components::Lognormal, "Log-normal priors on the sds"),
];

const ROW_METHODS: Choices<Algorithm> = &[
    ("cavi", Algorithm::Cavi, "Closed-form updates on all the rows"),
    ("svi", Algorithm::Svi, "Closed-form updates on batches"),
    ("advi", Algorithm::Advi, "Stochastic gradients"),
];

#[derive(Args, Serialize)]
#[command(after_help = "\
A missing cell is left out, and its row is kept. --holdout takes either the same matrix with only the
cells to be scored filled in, other cells of the same rows in a sparse format, or new rows.

Examples:
  elbo factor faces.csv -k 10 --out faces
  elbo factor ratings.csv -k 20 --out films && elbo predict films ratings.csv --top 10
  elbo factor counts.npy -k 5 --model dirichlet-exponential --batch-size 200")]
pub struct Factor {
    /// Counts: a table, Matrix Market, UCI or a long table; - for standard input
    #[serde(skip)]
    pub data: PathBuf,
    /// The number of factors, or a range such as 2..8 to choose from, by the ELBO or on --holdout
    #[arg(short, value_parser = sizes)]
    pub k: Sizes,
    /// The priors of the rows' weights and of the factors
    #[arg(long, default_value = "gamma-poisson", value_parser = one_of(FACTORS))]
    pub model: Choice<Factors>,
    /// The algorithm [default: cavi; svi with --batch-size; advi for dirichlet-exponential,
    /// --paper-priors or a device]
    #[arg(long, value_parser = one_of(ROW_METHODS))]
    pub method: Option<Choice<Algorithm>>,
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

const FACTORS: Choices<Factors> = &[
    ("gamma-poisson", Factors::GammaPoisson, "Gamma weights and gamma factors"),
    (
        "dirichlet-exponential",
        Factors::DirichletExponential,
        "Weights that sum to 1 in each row, times the row's size, and exponential factors",
    ),
];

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
    /// The number of topics, or a range such as 2..8 to choose from, by the ELBO or on --holdout
    #[arg(short, value_parser = sizes)]
    pub k: Sizes,
    /// The terms, one a line
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub vocab: Option<PathBuf>,
    /// The algorithm [default: collapsed; svi with --batch-size]
    #[arg(long, value_parser = one_of(TOPICS_METHODS))]
    pub method: Option<Choice<Algorithm>>,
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

const TOPICS_METHODS: Choices<Algorithm> = &[
    ("collapsed", Algorithm::Collapsed, "With learnt priors; predicts held-out words best"),
    ("cavi", Algorithm::Cavi, "Mean-field updates on all the documents, as published"),
    ("svi", Algorithm::Svi, "Closed-form updates on batches"),
];
