//! Documents as counts of terms, from plain text, LDA-C, a table or a sparse matrix.

mod cells;
mod counts;
mod format;
mod ldac;
mod options;
mod pieces;
mod plain;
mod sparse;
mod stop_words;
#[cfg(test)]
mod tests;
mod vocabulary;

use serde::{Deserialize, Serialize};
use vi_stats::Corpus;

pub use cells::read_counts;
pub use format::CorpusFormat;
pub use options::CorpusOptions;
pub use pieces::Corpora;
pub use vocabulary::read_vocabulary;

use crate::stream::Block;
use crate::text::counted;
use crate::{Error, Result, Source, Table};
use sparse::roles::Roles;
use sparse::{coordinates, long};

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

/// Reads documents in any [`CorpusFormat`].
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
    let mut bags = match Whole::read(source, options)? {
        Whole::Dense(table) => counts::read(&table, &table, options)?,
        Whole::Bags(bags) => bags,
    };
    bags.drop_rare(options.least_count());
    bags.finish(source.name(), options)
}

/// What a file in memory holds.
enum Whole {
    /// A table with a column for each term.
    Dense(Box<Table>),
    Bags(Bags),
}

impl Whole {
    fn read(source: &Source, options: &CorpusOptions) -> Result<Self> {
        options.read.validate()?;
        let source = &source.converted(&options.read)?;
        if options.format.is_table() || (options.format == CorpusFormat::Auto && source.is_npy()) {
            return Self::of_table(source, options);
        }
        let (file, text) = (source.name(), source.text(&options.read)?);
        crate::memory::require_for_corpus(file, text.as_str())?;
        let mut warnings = Vec::from_iter(text.warning.clone());
        let bags =
            match format::resolve(file, text.as_str(), &source.origin, options, &mut warnings) {
                CorpusFormat::Counts => return Self::of_table(source, options),
                CorpusFormat::LdaC => ldac::read(file, text.as_str(), options)?,
                CorpusFormat::Text => plain::read(file, text.as_str(), options)?,
                format => {
                    let blocks = [Ok(Block { text, line: 1 })].into_iter();
                    coordinates::read(file, format, blocks, options)?.into_bags()?
                }
            };
        Ok(Self::Bags(Bags { warnings: [warnings, bags.warnings].concat(), ..bags }))
    }

    fn of_table(source: &Source, options: &CorpusOptions) -> Result<Self> {
        let (mut table, mut warnings) = (Table::read(source, &options.read)?, Vec::new());
        let roles = Roles::of(&table, options, &mut warnings)?;
        table.warn_first(&warnings);
        let Some(roles) = roles else { return Ok(Self::Dense(Box::new(table))) };
        let sparse = long::read(source.name(), [Ok(table)].into_iter(), roles, options)?;
        Ok(Self::Bags(sparse.into_bags()?))
    }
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
