//! Documents as sparse counts of terms.

use rand::seq::SliceRandom;
use rand_distr::{Binomial, Distribution};

use crate::error::{COUNT, is_count};
use crate::{InputError, Matrix, Rng};

/// Documents, each a bag of terms from one vocabulary.
///
/// ```
/// use vi_runtime::Corpus;
///
/// // Each document lists (term, count); terms count from 0.
/// let corpus = Corpus::new(["cat", "dog", "fish"], [vec![(0, 2.0), (1, 1.0)], vec![(2, 4.0)]])?;
/// assert_eq!((corpus.documents(), corpus.words()), (2, 7.0));
/// # Ok::<(), vi_runtime::InputError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Corpus {
    vocabulary: Vec<String>,
    /// Where each document starts in `terms` and `counts`, and where the last one ends.
    starts: Vec<usize>,
    terms: Vec<usize>,
    counts: Vec<f64>,
}

/// The distinct terms of one document, ascending, and how often each occurs.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Document<'a> {
    /// Positions in the vocabulary.
    pub terms: &'a [usize],
    /// Each above zero.
    pub counts: &'a [f64],
}

impl Corpus {
    /// From each document's terms and counts. A term that a document lists twice has its counts added.
    pub fn new(
        vocabulary: impl IntoIterator<Item = impl ToString>,
        documents: impl IntoIterator<Item = impl IntoIterator<Item = (usize, f64)>>,
    ) -> Result<Self, InputError> {
        let corpus = Self::part(vocabulary, documents)?;
        if corpus.documents() == 0 {
            return Err(InputError::empty("corpus", "documents"));
        }
        Ok(corpus)
    }

    /// As [`new`](Self::new), but there may be no documents, as in one rank's
    /// [`Share`](crate::Share).
    pub fn part(
        vocabulary: impl IntoIterator<Item = impl ToString>,
        documents: impl IntoIterator<Item = impl IntoIterator<Item = (usize, f64)>>,
    ) -> Result<Self, InputError> {
        let mut corpus = Self::over(vocabulary.into_iter().map(|term| term.to_string()).collect());
        for (position, document) in documents.into_iter().enumerate() {
            let mut entries: Vec<(usize, f64)> = document.into_iter().collect();
            for &(index, value) in &entries {
                let (name, size) = (|| format!("document {position}"), corpus.vocabulary.len());
                if !is_count(value) || value > f64::from(u32::MAX) {
                    let allowed = if is_count(value) { "a count below 2^32" } else { COUNT };
                    return Err(InputError::NotAllowed { name: name(), index, value, allowed });
                }
                if index >= size {
                    let cause = format!(
                        "has term {index}, beyond the vocabulary of {size}; count terms from 0"
                    );
                    return Err(InputError::argument(name(), cause));
                }
            }
            entries.sort_by_key(|entry| entry.0);
            let merged = entries.chunk_by(|a, b| a.0 == b.0);
            corpus.push(merged.map(|same| (same[0].0, same.iter().map(|entry| entry.1).sum())));
        }
        Ok(corpus)
    }

    /// From a table with a row for each document and a column for each term.
    pub fn from_counts(counts: &Matrix) -> Result<Self, InputError> {
        let documents = (0..counts.rows()).map(|row| counts.row(row).iter().copied().enumerate());
        Self::new(counts.names(), documents)
    }

    /// The documents at these positions, in this order.
    pub fn select(&self, documents: impl IntoIterator<Item = usize>) -> Result<Self, InputError> {
        let positions: Vec<usize> = documents.into_iter().collect();
        if let Some(position) = positions.iter().find(|&&position| position >= self.documents()) {
            let cause = format!("include {position}; give positions below {}", self.documents());
            return Err(InputError::argument("documents", cause));
        }
        Self::new(&self.vocabulary, positions.iter().map(|&at| self.document(at).entries()))
    }

    /// Splits each document's words at random into two halves, for scoring by document completion.
    /// A document's split depends on its words and `seed`, and not on the other documents.
    pub fn halves(&self, seed: u64) -> (Self, Self) {
        let mut halves = [(); 2].map(|()| Self::over(self.vocabulary.clone()));
        for document in (0..self.documents()).map(|at| self.document(at)) {
            let first = first_half(document.counts, &mut Rng::new(seed));
            let rest = document.entries().zip(&first);
            halves[1].push(rest.map(|((term, count), first)| (term, count - first)));
            halves[0].push(document.terms.iter().copied().zip(first));
        }
        halves.into()
    }

    /// The terms.
    pub fn vocabulary(&self) -> &[String] {
        &self.vocabulary
    }

    /// The number of documents.
    pub fn documents(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of words in all documents, repeats included.
    pub fn words(&self) -> f64 {
        self.counts.iter().sum()
    }

    /// One document. Like indexing, it panics beyond the last.
    pub fn document(&self, position: usize) -> Document<'_> {
        let range = self.starts[position]..self.starts[position + 1];
        Document { terms: &self.terms[range.clone()], counts: &self.counts[range] }
    }

    fn over(vocabulary: Vec<String>) -> Self {
        Self { vocabulary, starts: vec![0], terms: Vec::new(), counts: Vec::new() }
    }

    fn push(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        for (term, count) in entries.filter(|entry| entry.1 > 0.0) {
            self.terms.push(term);
            self.counts.push(count);
        }
        self.starts.push(self.terms.len());
    }
}

impl<'a> Document<'a> {
    /// Each term with its count.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        self.terms.iter().copied().zip(self.counts.iter().copied())
    }
}

/// How many of each term fall in a random half of the words, rounded down.
fn first_half(counts: &[f64], rng: &mut Rng) -> Vec<f64> {
    // Beyond this, a coin for each word gives nearly equal halves without listing the words.
    const LONGEST_SHUFFLED: f64 = 1e6;
    if counts.iter().sum::<f64>() > LONGEST_SHUFFLED {
        let heads = |&count: &f64| Binomial::new(count as u64, 0.5).map_or(0, |b| b.sample(rng));
        return counts.iter().map(heads).map(|heads| heads as f64).collect();
    }
    let repeated = |(entry, &count): (usize, &f64)| std::iter::repeat_n(entry, count as usize);
    let mut words: Vec<usize> = counts.iter().enumerate().flat_map(repeated).collect();
    words.shuffle(rng);
    let mut first = vec![0.0; counts.len()];
    words[..words.len() / 2].iter().for_each(|&entry| first[entry] += 1.0);
    first
}
