//! Documents as counts of terms, from plain text, LDA-C or a table.

mod counts;
mod format;
mod ldac;
mod options;
mod pieces;
mod plain;
mod stop_words;
#[cfg(test)]
mod tests;
mod vocabulary;

use serde::{Deserialize, Serialize};
use vi_stats::Corpus;

pub use format::CorpusFormat;
pub use options::CorpusOptions;
pub use pieces::Corpora;
pub use vocabulary::read_vocabulary;

use crate::text::counted;
use crate::{Error, Result, Source, Table};

/// A corpus with every document of its file, in order, even those left without words.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Documents {
    /// The counts and the vocabulary.
    pub corpus: Corpus,
    /// What was inferred or left out.
    pub warnings: Vec<String>,
}

/// What each format is read into.
#[derive(Default)]
struct Bags {
    vocabulary: Vec<String>,
    /// Positions in the vocabulary, and counts.
    documents: Vec<Vec<(usize, f64)>>,
    /// How many words were left out for not being in the given vocabulary.
    unknown: f64,
    warnings: Vec<String>,
}

/// Reads text with a document a line, LDA-C, or a table of counts with a document a row.
///
/// ```
/// use vi_data::{CorpusOptions, Source, read_corpus};
///
/// let file = Source::new("a.txt", "The cat chased the dog.\nDogs chase cats; a CAT hides.\n".into())?;
/// let corpus = read_corpus(&file, &CorpusOptions::default().min_count(2))?.corpus;
/// assert_eq!(corpus.documents(), 2);
/// assert_eq!(corpus.vocabulary(), ["cat"]);
/// # Ok::<(), vi_data::Error>(())
/// ```
pub fn read_corpus(source: &Source, options: &CorpusOptions) -> Result<Documents> {
    options.read.validate()?;
    let file = source.name();
    let table =
        || Table::read(source, &options.read).and_then(|all| counts::read(&all, &all, options));
    let is_table = options.format == CorpusFormat::Counts
        || (options.format == CorpusFormat::Auto && source.is_npy());
    let mut bags = if is_table {
        table()?
    } else {
        let text = source.text(&options.read)?;
        let mut warnings = Vec::from_iter(text.warning.clone());
        match options.format.resolve(file, text.as_str(), &mut warnings) {
            CorpusFormat::Counts => table()?,
            CorpusFormat::LdaC => Bags { warnings, ..ldac::read(file, text.as_str(), options)? },
            _ => Bags { warnings, ..plain::read(file, text.as_str(), options)? },
        }
    };
    bags.drop_rare(options.least_count());
    bags.finish(file, options)
}

impl Bags {
    fn totals(&self) -> Vec<f64> {
        let mut totals = vec![0.0; self.vocabulary.len()];
        self.documents.iter().flatten().for_each(|&(term, count)| totals[term] += count);
        totals
    }

    /// The vocabulary stays whole, since other files may refer to its terms by position.
    fn drop_rare(&mut self, least: f64) {
        let totals = self.totals();
        let keep = |&(term, count): &(usize, f64)| count > 0.0 && totals[term] >= least;
        self.documents.iter_mut().for_each(|document| document.retain(keep));
    }

    fn losses(&self) -> Losses {
        Losses {
            documents: self.documents.len(),
            empty: self.documents.iter().filter(|document| document.is_empty()).count(),
            first_empty: self.documents.iter().position(Vec::is_empty),
            unknown: self.unknown,
        }
    }

    fn finish(self, file: &str, options: &CorpusOptions) -> Result<Documents> {
        let losses = self.losses();
        if losses.empty == losses.documents && !options.is_for_new_documents() {
            return Err(no_words(file));
        }
        let warnings = [self.warnings, losses.warnings(file)].concat();
        Ok(Documents { corpus: Corpus::new(self.vocabulary, self.documents)?, warnings })
    }
}

/// The documents that have no words, and the words that were left out.
#[derive(Default, Serialize, Deserialize)]
struct Losses {
    documents: usize,
    empty: usize,
    first_empty: Option<usize>,
    unknown: f64,
}

impl Losses {
    fn add(&mut self, later: Self) {
        self.first_empty =
            self.first_empty.or(later.first_empty.map(|first| self.documents + first));
        self.documents += later.documents;
        self.empty += later.empty;
        self.unknown += later.unknown;
    }

    fn warnings(&self, file: &str) -> Vec<String> {
        let words = counted(self.unknown as usize, "word");
        let unknown = (self.unknown > 0.0)
            .then(|| format!("left out {words} of {file} that the vocabulary lacks"));
        let empty = self.first_empty.map(|first| {
            let documents = counted(self.empty, "document");
            format!(
                "{file} has {documents} with no words to count; the first is number {}",
                first + 1
            )
        });
        unknown.into_iter().chain(empty).collect()
    }
}

fn no_words(file: &str) -> Error {
    let cause = "has no words left to count; check the `--format` and any `--vocab`, lower \
                 `--min-count`, or give `--keep-stop-words`";
    Error::file(file, cause)
}

/// Whether a corpus can hold `value` as a count.
fn is_term_count(value: f64) -> bool {
    crate::cell::number::is_count(value) && value <= f64::from(u32::MAX)
}
