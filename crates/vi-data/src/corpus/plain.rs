//! Plain text with a document a line.

use std::collections::{BTreeMap, HashMap};

use unicode_normalization::char::is_combining_mark;

use super::bags::Bags;
use super::lines::numbered_lines;
use super::{CorpusOptions, stop_words};
use crate::limits::VOCABULARY;
use crate::text::nfc;
use crate::{Error, Result};

pub fn read(file: &str, text: &str, options: &CorpusOptions) -> Result<Bags> {
    let mut bags =
        Bags { vocabulary: options.vocabulary.clone().unwrap_or_default(), ..Bags::default() };
    // In reverse, so that the first of two terms that fold alike wins.
    let known = bags.vocabulary.iter().enumerate().rev();
    let mut positions: HashMap<String, usize> = known.map(|(at, term)| (fold(term), at)).collect();
    for line in numbered_lines(file, text) {
        let (number, line) = line?;
        let mut counts = BTreeMap::new();
        for word in words(&fold(line)) {
            let term = match positions.get(word) {
                Some(&term) => term,
                None if !word.contains(char::is_alphabetic) => continue,
                None if !options.keep_stop_words && stop_words::contains(word) => continue,
                None if options.vocabulary.is_some() => {
                    bags.unknown += 1.0;
                    continue;
                }
                None if positions.len() == VOCABULARY => {
                    let cause = format!(
                        "the text passes the limit of {VOCABULARY} distinct words; give a `--vocab`"
                    );
                    return Err(Error::line(file, number, cause));
                }
                None => {
                    positions.insert(word.to_owned(), bags.vocabulary.len());
                    bags.vocabulary.push(word.to_owned());
                    bags.vocabulary.len() - 1
                }
            };
            *counts.entry(term).or_insert(0.0) += 1.0;
        }
        bags.documents.push(counts.into_iter().collect());
    }
    if options.vocabulary.is_none() {
        // Sorted, so that the order of the documents does not number the terms.
        bags.drop_rare(options.least_count(), true);
    }
    Ok(bags)
}

/// One spelling whatever the case, the composition of accents and the kind of apostrophe.
fn fold(text: &str) -> String {
    nfc(&text.to_lowercase()).replace('\u{2019}', "'")
}

/// Runs of letters and digits, with any apostrophes and underscores inside them.
fn words(folded: &str) -> impl Iterator<Item = &str> {
    let is_part = |c: char| {
        c.is_alphanumeric() || matches!(c, '\'' | '_') || (!c.is_ascii() && is_combining_mark(c))
    };
    let runs = folded.split(move |c| !is_part(c));
    runs.map(|run| run.trim_matches(['\'', '_'])).filter(|word| !word.is_empty())
}
