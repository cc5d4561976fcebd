//! What a caller may settle about a corpus.

use crate::ReadOptions;

/// The layout of a corpus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CorpusFormat {
    /// Told from the content.
    #[default]
    Auto,
    /// A document a line: the number of entries, then each as `term:count`. Terms count from 0.
    LdaC,
    /// Plain text, a document a line.
    Text,
    /// A [`Table`](crate::Table) with a row for each document and a column for each term.
    Counts,
    /// Matrix Market, with a row for each document.
    MatrixMarket,
    /// UCI's bag of words: the numbers of documents, terms and entries, then a line for each entry.
    /// Documents and terms count from 1.
    Uci,
    /// A [`Table`](crate::Table) with a line for each entry: its document, its term and its count.
    /// Documents and terms are numbers or names.
    Long,
}

impl CorpusFormat {
    pub(super) fn is_table(self) -> bool {
        matches!(self, Self::Counts | Self::Long)
    }
}

/// How to read a corpus. To read new documents for a fitted model, give its
/// [`vocabulary`](Self::vocabulary) and set [`skip_unknown_terms`](Self::skip_unknown_terms).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CorpusOptions {
    pub(super) format: CorpusFormat,
    pub(super) vocabulary: Option<Vec<String>>,
    pub(super) keep_stop_words: bool,
    pub(super) min_count: usize,
    pub(super) read: ReadOptions,
    pub(super) skip_unknown_terms: bool,
    /// Whether the counts are to make a table, which may have missing cells and is never prose.
    pub(super) is_for_table: bool,
    /// Whether a count may have a fraction, as a rating does.
    pub(super) allows_fractions: bool,
}

impl CorpusOptions {
    /// The format, which is otherwise told from the content.
    pub fn format(mut self, format: CorpusFormat) -> Self {
        self.format = format;
        self
    }

    /// The terms, which the corpus then has exactly. They name the numbers of LDA-C and the columns
    /// of a table without a header; words and named columns are looked up among them.
    pub fn vocabulary(mut self, terms: Vec<String>) -> Self {
        self.vocabulary = Some(terms);
        self
    }

    /// Whether plain text keeps common English words and single letters. A given vocabulary
    /// decides this for itself.
    pub fn keep_stop_words(mut self, keep: bool) -> Self {
        self.keep_stop_words = keep;
        self
    }

    /// Leaves out terms that occur fewer times than this in the whole corpus. By default, none.
    pub fn min_count(mut self, count: usize) -> Self {
        self.min_count = count;
        self
    }

    /// The encoding, and the dialect of a table of counts.
    pub fn read_options(mut self, options: ReadOptions) -> Self {
        self.read = options;
        self
    }

    /// Whether a term number or column outside the vocabulary is left out with a warning, as a
    /// word of plain text always is, and not an error. This is for new documents, so
    /// [`min_count`](Self::min_count) then does not apply.
    pub fn skip_unknown_terms(mut self, skip: bool) -> Self {
        self.skip_unknown_terms = skip;
        self
    }

    pub(super) fn for_table(&self) -> Self {
        Self { is_for_table: true, ..self.clone() }
    }

    pub(super) fn for_cells(&self) -> Self {
        Self { allows_fractions: true, ..self.for_table() }
    }

    pub(super) fn is_for_new_documents(&self) -> bool {
        self.skip_unknown_terms && self.vocabulary.is_some()
    }

    pub(super) fn least_count(&self) -> f64 {
        if self.is_for_new_documents() { 0.0 } else { self.min_count as f64 }
    }
}
