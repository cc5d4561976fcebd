//! The flags that several commands share.

use std::path::PathBuf;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use elbo::data::{CorpusFormat, DateOrder, Header, ReadOptions};
use elbo::{Device, Input};
use serde::{Serialize, Serializer};

use super::choice::{Choice, Choices, chosen, one_of};

const MOST_THREADS: usize = 1024;
const MOST_DRAWS: usize = 100_000;
const MOST_RESTARTS: usize = 10_000;

#[derive(Args, Serialize)]
#[command(next_help_heading = "Fitting")]
pub struct Fitting {
    /// One seed gives one result, on any number of threads
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The number of threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = threads)]
    #[serde(skip)]
    pub threads: Option<usize>,
    /// Where the densities are evaluated; ndarray and wgpu need a build with that Cargo feature
    #[arg(long, default_value = "cpu", value_parser = devices())]
    #[serde(serialize_with = "by_name")]
    pub device: Device,
    /// The adapter for --device wgpu, by its number or part of its name in `elbo devices`
    #[arg(long, value_name = "N|NAME")]
    #[serde(skip)]
    pub adapter: Option<String>,
    /// Score the fit on this file, which is not fitted
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub holdout: Option<PathBuf>,
    /// Fit on batches of this many rows, and stream a large file
    #[arg(long, value_name = "N", value_parser = positive)]
    pub batch_size: Option<usize>,
    /// Stop after this many steps, as not converged
    #[arg(long, value_name = "N", value_parser = positive)]
    pub max_iterations: Option<usize>,
    /// Fit from this many starts, and keep the highest ELBO [default: 1]
    #[arg(long, value_name = "N", value_parser = restarts)]
    pub restarts: Option<usize>,
    /// The number of posterior draws to keep; summaries use all that were made [default: 4000; fewer for a large model]
    #[arg(long, value_name = "N", value_parser = draws)]
    pub draws: Option<usize>,
    /// Print one JSON object in place of the table
    #[arg(long, help_heading = "Output")]
    #[serde(skip)]
    pub json: bool,
    /// Show every parameter in the table, group effects and long arrays too
    #[arg(long, help_heading = "Output")]
    #[serde(skip)]
    pub all: bool,
    /// Write fit.json, draws.csv and elbo.csv there, and a checkpoint while the fit runs
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    #[serde(skip)]
    pub out: Option<PathBuf>,
    /// Go on from the checkpoint in --out, if there is one
    #[arg(long, requires = "out", help_heading = "Output")]
    #[serde(skip)]
    pub resume: bool,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Reading (worked out from the file unless given)")]
pub struct Reading {
    /// What separates cells: a mark such as , ; or |, or tab, or space
    #[arg(long, value_name = "MARK", value_parser = mark)]
    delimiter: Option<char>,
    /// The decimal mark: . or ,
    #[arg(long, value_name = "MARK", value_parser = mark)]
    decimal: Option<char>,
    /// The text's encoding, such as utf-8, windows-1252 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The line that names the columns, counting from 1, or none
    #[arg(long, value_name = "LINE", value_parser = header_line)]
    header: Option<usize>,
    /// A word or number that marks a missing value, besides NA, NaN and nothing; may be repeated
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Which comes first in dates such as 1/9/2020
    #[arg(long, value_name = "ORDER", value_parser = one_of(DATE_ORDERS))]
    #[serde(skip_serializing_if = "Option::is_none")]
    date_order: Option<Choice<DateOrder>>,
    /// The sheet of an .xlsx workbook, by name or by number from 1 [default: the first]
    #[arg(long, value_name = "SHEET")]
    #[serde(skip_serializing_if = "Option::is_none")]
    sheet: Option<String>,
    /// With minibatches, and in predict, a larger file stays on the disk [default: 32]
    #[arg(long, value_name = "MEGABYTES")]
    stream_above: Option<u32>,
}

const DATE_ORDERS: Choices<DateOrder> =
    &[("dmy", DateOrder::DayFirst, "The day"), ("mdy", DateOrder::MonthFirst, "The month")];

impl Reading {
    pub fn input(&self, path: &PathBuf) -> Input<'static> {
        let bytes = self.stream_above.map(|megabytes| u64::from(megabytes) * 1_000_000);
        bytes.into_iter().fold(Input::from(path).read_options(self.options()), Input::stream_above)
    }

    fn options(&self) -> ReadOptions {
        let header = match self.header {
            None => Header::Auto,
            Some(0) => Header::None,
            Some(line) => Header::Line(line),
        };
        let options = ReadOptions::default().header(header).missing(&self.missing);
        let options = self.delimiter.into_iter().fold(options, ReadOptions::delimiter);
        let options = self.decimal.into_iter().fold(options, ReadOptions::decimal);
        let options = chosen(self.date_order).into_iter().fold(options, ReadOptions::date_order);
        let options = self.sheet.iter().fold(options, ReadOptions::sheet);
        self.encoding.iter().fold(options, ReadOptions::encoding)
    }
}

#[derive(Args, Serialize)]
pub struct CorpusReading {
    /// How the documents or counts are written [default: worked out from the file]
    #[arg(long, value_parser = one_of(FORMATS))]
    format: Option<Choice<CorpusFormat>>,
}

const FORMATS: Choices<CorpusFormat> = &[
    (
        "ldac lda-c",
        CorpusFormat::LdaC,
        "A document a line, as the number of terms and then term:count pairs",
    ),
    ("text", CorpusFormat::Text, "A document a line, as words"),
    (
        "counts dense",
        CorpusFormat::Counts,
        "A table with a row for each document and a column for each term",
    ),
    (
        "matrix-market mtx",
        CorpusFormat::MatrixMarket,
        "Matrix Market, with a row for each document",
    ),
    (
        "uci",
        CorpusFormat::Uci,
        "UCI's bag of words: three sizes, then a document, a term and a count on each line",
    ),
    ("long", CorpusFormat::Long, "A table with a row, a column and a count on each line"),
];

impl CorpusReading {
    pub fn is_unset(&self) -> bool {
        self.format.is_none()
    }

    pub fn format(&self) -> CorpusFormat {
        chosen(self.format).unwrap_or_default()
    }
}

fn up_to(text: &str, most: usize) -> Result<usize, String> {
    let number = text.parse().ok().filter(|number| (1..=most).contains(number));
    number.ok_or_else(|| format!("give a whole number from 1 to {most}"))
}

pub(super) fn positive(text: &str) -> Result<usize, String> {
    up_to(text, u32::MAX as usize)
}

/// One number of components, factors or topics, or a range of them.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub first: usize,
    pub last: Option<usize>,
}

impl Serialize for Sizes {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self.last {
            Some(last) => [self.first, last].serialize(to),
            None => self.first.serialize(to),
        }
    }
}

pub(super) fn sizes(text: &str) -> Result<Sizes, String> {
    let number = |text: &str| positive(text).map_err(|advice| advice + ", or a range such as 2..8");
    Ok(match text.split_once("..") {
        Some((first, last)) => {
            Sizes { first: number(first)?, last: Some(number(last.trim_start_matches('='))?) }
        }
        None => Sizes { first: number(text)?, last: None },
    })
}

pub(super) fn threads(text: &str) -> Result<usize, String> {
    up_to(text, MOST_THREADS)
}

fn draws(text: &str) -> Result<usize, String> {
    up_to(text, MOST_DRAWS)
}

fn restarts(text: &str) -> Result<usize, String> {
    up_to(text, MOST_RESTARTS)
}

/// 0 stands for none.
fn header_line(text: &str) -> Result<usize, String> {
    if text == "none" { Ok(0) } else { positive(text).map_err(|advice| advice + ", or `none`") }
}

fn mark(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        "comma" => Ok(','),
        "semicolon" => Ok(';'),
        "point" | "dot" => Ok('.'),
        _ => text.parse().map_err(|_| "give one character, or `tab` or `space`"),
    }
}

fn devices() -> impl TypedValueParser<Value = Device> {
    PossibleValuesParser::new(["cpu", "ndarray", "wgpu"]).try_map(|name| name.parse::<Device>())
}

fn by_name<S: Serializer>(device: &Device, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(device)
}
