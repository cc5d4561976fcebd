//! Documents as bags of words, which every format is read into.

use serde::{Deserialize, Serialize};
use vi_runtime::Corpus;

use super::terms::renumber;
use crate::Error;
use crate::cell::number::{is_count, show};
use crate::text::counted;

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
pub struct Bags {
    pub vocabulary: Vec<String>,
    /// Positions in the vocabulary, and counts.
    pub documents: Vec<Vec<(usize, f64)>>,
    /// Of the documents, if a long table names them.
    pub row_names: Vec<String>,
    /// How many words were left out for not being in the given vocabulary.
    pub unknown: f64,
    pub warnings: Vec<String>,
}

impl Bags {
    pub fn totals(&self) -> Vec<f64> {
        let mut totals = vec![0.0; self.vocabulary.len()];
        self.documents.iter().flatten().for_each(|&(term, count)| totals[term] += count);
        totals
    }

    /// Leaves out the terms that occur fewer times than `least`, as [`renumber`] does.
    pub fn drop_rare(&mut self, least: f64, sort: bool) {
        let totals = self.totals();
        let positions = renumber(&mut self.vocabulary, &totals, least, sort);
        for document in &mut self.documents {
            document.retain_mut(|(term, count)| {
                *count > 0.0 && positions[*term].map(|position| *term = position).is_some()
            });
        }
    }

    pub fn losses(&self) -> Losses {
        Losses {
            documents: self.documents.len(),
            empty: self.documents.iter().filter(|document| document.is_empty()).count(),
            first_empty: self.documents.iter().position(Vec::is_empty),
            unknown: self.unknown,
        }
    }
}

/// The documents that have no words, and the words that were left out.
#[derive(Default, Serialize, Deserialize)]
pub struct Losses {
    pub documents: usize,
    pub empty: usize,
    pub first_empty: Option<usize>,
    pub unknown: f64,
}

impl Losses {
    pub fn add(&mut self, later: Self) {
        self.first_empty =
            self.first_empty.or(later.first_empty.map(|first| self.documents + first));
        self.documents += later.documents;
        self.empty += later.empty;
        self.unknown += later.unknown;
    }

    pub fn warnings(&self, file: &str) -> Vec<String> {
        let words = counted(self.unknown as usize, "word");
        let unknown = (self.unknown > 0.0)
            .then(|| format!("left out {words} of {file} that the vocabulary lacks"));
        let empty = self.first_empty.map(|first| {
            let documents = counted(self.empty, "document");
            let first = first + 1;
            format!("{file} has {documents} with no words to count; the first is number {first}")
        });
        unknown.into_iter().chain(empty).collect()
    }
}

pub fn no_words(file: &str) -> Error {
    let cause = "has no words left to count; check the `--format` and any `--vocab`, lower \
                 `--min-count`, or give `--keep-stop-words`";
    Error::file(file, cause)
}

/// Whether a corpus can hold `value` as a count.
pub fn is_term_count(value: f64) -> bool {
    is_count(value) && value <= f64::from(u32::MAX)
}

/// Continues a sentence about a `value` that a corpus cannot hold.
pub fn not_a_count(value: f64) -> String {
    format!("is {}; give counts: whole numbers from 0, below 2^32", show(value))
}
