//! A cache of documents.

use std::ops::Range;

use vi_stats::{BatchSource, Corpus, InputError};

use super::rows_in_window;
use super::store::{Store, Word, Writer};
use crate::Result;

/// An entry is a term and its count, of four bytes each.
pub struct DocumentWriter {
    entries: Writer,
    /// Where each document starts among the entries, and where the last one ends.
    starts: Writer,
}

impl DocumentWriter {
    pub fn new() -> Result<Self> {
        let mut starts = Writer::new()?;
        starts.push([0; 8])?;
        Ok(Self { entries: Writer::new()?, starts })
    }

    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) -> Result<()> {
        for (term, count) in entries {
            self.entries.push(((term as u64) << 32 | u64::from(count as u32)).to_le_bytes())?;
        }
        self.starts.push((self.entries.words as u64).to_le_bytes())
    }

    /// `positions` has the place in `vocabulary` of each term that was written, if it is kept.
    pub fn finish(
        self,
        vocabulary: Vec<String>,
        positions: Vec<Option<usize>>,
    ) -> Result<Documents> {
        let count = self.starts.words - 1;
        let at_once = rows_in_window(2 * self.entries.words / count.max(1) + 2);
        let (entries, starts) = (self.entries.finish()?, self.starts.finish()?);
        Ok(Documents { entries, starts, count, at_once, vocabulary, positions })
    }
}

pub struct Documents {
    entries: Store,
    starts: Store,
    count: usize,
    at_once: usize,
    vocabulary: Vec<String>,
    positions: Vec<Option<usize>>,
}

impl BatchSource for Documents {
    type Batch = Corpus;

    fn rows(&self) -> usize {
        self.count
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Corpus, InputError> {
        let (mut spans, mut lengths) = (Vec::new(), Vec::new());
        for run in runs {
            let starts = self.starts.read(Some(run.start..run.end + 1))?;
            let starts =
                Vec::from_iter(starts.into_iter().map(|word| u64::from_le_bytes(word) as usize));
            spans.push(starts[0]..starts[run.len()]);
            lengths.extend(starts.windows(2).map(|pair| pair[1] - pair[0]));
        }
        let entry = |word: &Word| {
            let word = u64::from_le_bytes(*word);
            self.positions[(word >> 32) as usize].map(|term| (term, f64::from(word as u32)))
        };
        let entries = self.entries.read(spans)?;
        let mut rest = &entries[..];
        let document =
            |length| rest.split_off(..length).unwrap_or_default().iter().filter_map(entry);
        Corpus::part(&self.vocabulary, lengths.into_iter().map(document))
    }

    fn rows_at_once(&self) -> usize {
        self.at_once
    }
}
