//! Which format a corpus is in.

use crate::cell::number::is_number;
use crate::text::{lines, trim};

/// How many lines are looked at.
const SAMPLE: usize = 50;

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
}

impl CorpusFormat {
    /// Never `Auto`. Most lines decide, so that a damaged one is reported and not read as prose.
    pub(super) fn resolve(self, file: &str, text: &str, warnings: &mut Vec<String>) -> Self {
        if self != Self::Auto {
            return self;
        }
        let filled = lines(text).map(trim).filter(|line| !line.is_empty() && *line != "0");
        let sample: Vec<&str> = filled.take(SAMPLE).collect();
        let most = |is: fn(&str) -> bool| {
            2 * sample.iter().filter(|line| is(line)).count() >= sample.len()
        };
        if most(is_entries) {
            return Self::LdaC;
        }
        if most(is_numbers) || crate::stan::is_sound(text) {
            return Self::Counts;
        }
        let name = file.trim_end_matches(".gz").to_lowercase();
        if [".csv", ".tsv", ".json", ".jsonl"].iter().any(|ending| name.ends_with(ending)) {
            warnings.push(format!(
                "read {file} as plain text, each whole line a document, any header too; give \
                 `--format counts` for a table of counts, or `--format text` to confirm"
            ));
        }
        Self::Text
    }
}

/// Whether most words after the first are like `12:3`.
fn is_entries(line: &str) -> bool {
    let is_entry = |word: &&str| {
        word.split_once(':').is_some_and(|(term, count)| is_number(term) && is_number(count))
    };
    let words: Vec<&str> = line.split_whitespace().take(SAMPLE).collect();
    let starts_well = words.first().is_some_and(|first| is_number(first) || is_entry(first));
    starts_well && 2 * words.iter().copied().filter(is_entry).count() >= words.len()
}

/// Whether a line is mostly numbers. Its first cell may name the document.
fn is_numbers(line: &str) -> bool {
    let separators: &[char] =
        if line.contains([',', ';', '\t', '|']) { &[',', ';', '\t', '|'] } else { &[' '] };
    let cells = line.split(separators).map(|cell| cell.trim_matches([' ', '"']));
    let cells: Vec<&str> = cells.filter(|cell| !cell.is_empty()).take(SAMPLE).collect();
    2 * cells.iter().filter(|cell| is_number(cell)).count() > cells.len()
}
