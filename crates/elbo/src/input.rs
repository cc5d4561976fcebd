//! Where data come from, and how they are read.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use vi_data::{CorpusFormat, CorpusOptions, ReadOptions, Source, Table};
use vi_stats::Corpus;

use crate::error::{Error, Result};

/// In bytes. In memory, a file takes several times its size.
const STREAM_ABOVE: u64 = 32_000_000;

/// Data to fit, score or predict: a path, a [`Table`], a [`Corpus`], or a file's bytes as a
/// [`Source`]. Each converts to it; the path `-` is standard input. Name it only to say how a file is
/// read, which is otherwise worked out from the content.
///
/// ```
/// use elbo::{Input, data::ReadOptions};
///
/// let survey = Input::from("survey.csv").read_options(ReadOptions::default().missing(["-999"]));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Input<'a> {
    pub(crate) content: Content<'a>,
    pub(crate) reading: Reading,
}

#[derive(Clone, Debug)]
pub enum Content<'a> {
    File(PathBuf),
    Source(Source),
    Table(Box<Cow<'a, Table>>),
    Corpus(Cow<'a, Corpus>),
}

#[derive(Clone, Debug)]
pub struct Reading {
    pub options: ReadOptions,
    pub format: CorpusFormat,
    pub stream_above: u64,
}

impl Input<'_> {
    /// Sets the delimiter, header, encoding, marks of missing values and so on.
    pub fn read_options(mut self, options: ReadOptions) -> Self {
        self.reading.options = options;
        self
    }

    /// Sets how documents or counts are written.
    pub fn format(mut self, format: CorpusFormat) -> Self {
        self.reading.format = format;
        self
    }

    /// With minibatches, and in predictions, a file of more `bytes` stays on the disk: 32 MB.
    pub fn stream_above(mut self, bytes: u64) -> Self {
        self.reading.stream_above = bytes;
        self
    }

    /// What messages call it.
    pub(crate) fn name(&self) -> String {
        match &self.content {
            Content::File(path) => name_of(path),
            Content::Source(source) => source.name().into(),
            Content::Table(table) => table.name().into(),
            Content::Corpus(_) => "the corpus".into(),
        }
    }
}

impl Reading {
    /// A row of bare delimiters then stays, so that results line up with the file.
    pub fn keeping_every_row(self) -> Self {
        Self { options: self.options.keep_every_row(true), ..self }
    }

    pub fn counts(&self) -> CorpusOptions {
        CorpusOptions::default().format(self.format).read_options(self.options.clone())
    }

    /// For new rows in a fit's columns or `terms`; their other ones are skipped.
    pub fn new_counts(&self, terms: &[String]) -> CorpusOptions {
        self.counts().vocabulary(terms.to_vec()).skip_unknown_terms(true)
    }
}

macro_rules! conversions {
    ($($kind:ty => $content:expr),*) => {$(
        impl<'a> From<$kind> for Input<'a> {
            fn from(data: $kind) -> Self {
                let (options, format) = Default::default();
                let reading = Reading { options, format, stream_above: STREAM_ABOVE };
                Self { content: $content(data), reading }
            }
        }
    )*};
}

conversions!(
    &str => file, String => file, &String => file, &Path => file, PathBuf => file, &PathBuf => file,
    Source => Content::Source,
    Table => |table| Content::Table(Box::new(Cow::Owned(table))),
    &'a Table => |table| Content::Table(Box::new(Cow::Borrowed(table))),
    Corpus => |corpus| Content::Corpus(Cow::Owned(corpus)),
    &'a Corpus => |corpus| Content::Corpus(Cow::Borrowed(corpus))
);

fn file<'a>(path: impl Into<PathBuf>) -> Content<'a> {
    Content::File(path.into())
}

pub fn is_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn name_of(path: &Path) -> String {
    if is_stream(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn require_distinct(input: &Path, output: &Path) -> Result<()> {
    match (input.canonicalize(), output.canonicalize()) {
        (Ok(read), Ok(written)) if read == written && read.is_file() => Err(Error::usage(format!(
            "writing {} would overwrite an input; choose another place",
            output.display()
        ))),
        _ => Ok(()),
    }
}
