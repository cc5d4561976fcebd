//! Blei's LDA-C format: `3 0:2 7:1 12:4` is a document with three distinct terms.

use super::CorpusOptions;
use super::bags::{Bags, is_term_count};
use super::lines::numbered_lines;
use crate::text::{counted, quote};
use crate::{Error, Result, limits};

pub fn read(file: &str, text: &str, options: &CorpusOptions) -> Result<Bags> {
    let mut bags = Bags::default();
    let size = options.vocabulary.as_ref().map_or(limits::VOCABULARY, Vec::len);
    for line in numbered_lines(file, text) {
        let (number, line) = line?;
        // An empty document is written `0`, so a blank line is none.
        if line.is_empty() {
            continue;
        }
        let mut entries = entries(line).map_err(|cause| Error::line(file, number, cause))?;
        let unknown = Vec::from_iter(entries.extract_if(.., |(term, _)| *term >= size));
        if let Some((term, _)) = unknown.first().filter(|_| !options.is_for_new_documents()) {
            let cause = match options.vocabulary {
                Some(_) => format!(
                    "term {term} is beyond the vocabulary of {}; give the corpus's own `--vocab`, \
                     and count terms from 0",
                    counted(size, "term")
                ),
                None => format!(
                    "term {term} is beyond the limit of {size} terms; number them from 0 without \
                     gaps"
                ),
            };
            return Err(Error::line(file, number, cause));
        }
        bags.unknown += unknown.iter().map(|(_, count)| count).sum::<f64>();
        bags.documents.push(entries);
    }
    bags.vocabulary = options.vocabulary.clone().unwrap_or_else(|| {
        let size = bags.documents.iter().flatten().map(|(term, _)| term + 1).max().unwrap_or(0);
        (0..size).map(|term| term.to_string()).collect()
    });
    Ok(bags)
}

fn entries(line: &str) -> Result<Vec<(usize, f64)>, String> {
    const OTHER: &str = "correct it, or give the `--format`";
    let mut words = line.split_whitespace();
    let first = words.next().unwrap_or_default();
    let declared: usize = first.parse().map_err(|_| {
        format!("LDA-C starts a line with its number of entries, not {}; {OTHER}", quote(first))
    })?;
    let entry = |word: &str| {
        let parts = word.split_once(':');
        let entry = parts.and_then(|(term, count)| term.parse().ok().zip(count.parse().ok()));
        entry.filter(|&(_, count)| is_term_count(count)).ok_or_else(|| {
            format!("{} is not `term:count` in whole numbers below 2^32; {OTHER}", quote(word))
        })
    };
    let entries = words.map(entry).collect::<Result<Vec<_>, _>>()?;
    if entries.len() != declared {
        return Err(format!(
            "the line gives its number of entries as {declared} but has {}; correct it, and check \
             that the file is complete",
            entries.len()
        ));
    }
    Ok(entries)
}
