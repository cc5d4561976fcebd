//! Documents as counts of terms, from plain text, LDA-C, a table or a sparse matrix.

mod bags;
mod cells;
mod counts;
mod format;
mod ldac;
mod lines;
mod options;
mod pieces;
mod plain;
mod sparse;
mod sparse_counts;
mod stop_words;
mod terms;
#[cfg(test)]
mod tests;
mod vocabulary;

pub use bags::Documents;
pub use cells::read_counts;
pub use options::{CorpusFormat, CorpusOptions};
pub use pieces::Corpora;
pub use sparse_counts::{CountPieces, Counts, SparseCounts};
pub use vocabulary::read_vocabulary;

use vi_runtime::Corpus;

use crate::stream::Block;
use crate::{Result, Source, Table};
use bags::{Bags, no_words};
use sparse::roles::Roles;
use sparse::{coordinates, long};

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
    bags.drop_rare(options.least_count(), false);
    let losses = bags.losses();
    if losses.empty == losses.documents && !options.is_for_new_documents() {
        return Err(no_words(source.name()));
    }
    let warnings = [bags.warnings, losses.warnings(source.name())].concat();
    Ok(Documents { corpus: Corpus::new(bags.vocabulary, bags.documents)?, warnings })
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
                    coordinates::read(file, format, blocks, options)?.next_bags()?
                }
            };
        Ok(Self::Bags(Bags { warnings: [warnings, bags.warnings].concat(), ..bags }))
    }

    fn of_table(source: &Source, options: &CorpusOptions) -> Result<Self> {
        let mut table = Table::read(source, &options.read)?;
        let Some(roles) = Roles::of(&mut table, options)? else {
            return Ok(Self::Dense(Box::new(table)));
        };
        let mut sparse = long::read(source.name(), [Ok(table)].into_iter(), roles, options)?;
        Ok(Self::Bags(sparse.next_bags()?))
    }
}
