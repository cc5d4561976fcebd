//! A cache of documents.

use vi_runtime::Corpus;

use super::Cache;
use super::store::{Word, Writer};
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
    ) -> Result<Cache<Corpus>> {
        let documents = self.starts.words - 1;
        let width = 2 * self.entries.words / documents.max(1) + 2;
        let (entries, starts) = (self.entries.finish()?, self.starts.finish()?);
        let read = move |runs: &[std::ops::Range<usize>]| {
            let (mut spans, mut lengths) = (Vec::new(), Vec::new());
            for run in runs {
                let words = starts.read(Some(run.start..run.end + 1))?.into_iter();
                let starts = Vec::from_iter(words.map(|word| u64::from_le_bytes(word) as usize));
                spans.push(starts[0]..starts[run.len()]);
                lengths.extend(starts.windows(2).map(|pair| pair[1] - pair[0]));
            }
            let entry = |word: &Word| {
                let word = u64::from_le_bytes(*word);
                positions[(word >> 32) as usize].map(|term| (term, f64::from(word as u32)))
            };
            let mut rest = &entries.read(spans)?[..];
            let document =
                |length| rest.split_off(..length).unwrap_or_default().iter().filter_map(entry);
            Corpus::part(&vocabulary, lengths.into_iter().map(document))
        };
        Ok(Cache::new(documents, width, Box::new(read)))
    }
}
