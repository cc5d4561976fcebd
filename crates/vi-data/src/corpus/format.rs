//! Which format a corpus is in.

use std::collections::HashSet;

use super::sparse::roles::Roles;
use super::{CorpusFormat, CorpusOptions};
use crate::cell::number::is_number;
use crate::convert::Origin;
use crate::source::is_matrix_market;
use crate::text::{lines, trim};

/// How many lines are looked at.
const SAMPLE: usize = 50;
/// A header is among this many lines.
const TITLE_LINES: usize = 10;

/// Never `Auto`, and `Counts` for a long table too. Most lines decide, so that a damaged one is
/// reported and not read as prose.
pub fn resolve(
    file: &str,
    text: &str,
    origin: &Origin,
    options: &CorpusOptions,
    warnings: &mut Vec<String>,
) -> CorpusFormat {
    if options.format != CorpusFormat::Auto {
        return options.format;
    }
    if is_matrix_market(text) {
        return CorpusFormat::MatrixMarket;
    }
    let filled = || lines(text).map(trim).filter(|line| !line.is_empty());
    if is_uci(&Vec::from_iter(filled().filter(|line| !line.starts_with(['#', '%'])).take(SAMPLE))) {
        return CorpusFormat::Uci;
    }
    let sample: Vec<&str> = filled().filter(|line| *line != "0").take(SAMPLE).collect();
    let most =
        |is: fn(&str) -> bool| 2 * sample.iter().filter(|line| is(line)).count() >= sample.len();
    if most(is_entries) && !(options.is_for_table && sample.is_empty()) {
        return CorpusFormat::LdaC;
    }
    if options.is_for_table || most(is_numbers) || is_long(&sample) || crate::stan::is_sound(text) {
        return CorpusFormat::Counts;
    }
    let name = file.trim_end_matches(".gz").to_lowercase();
    let endings = [".csv", ".tsv", ".json", ".jsonl"];
    if origin.format.is_some() || endings.iter().any(|ending| name.ends_with(ending)) {
        warnings.push(format!(
            "read {file} as plain text, each whole line a document, any header too; give `--format \
             counts` or `--format long` for a table of counts, or `--format text` to confirm"
        ));
    }
    CorpusFormat::Text
}

/// Whether three lines have one number each, and most of the rest have three.
fn is_uci(sample: &[&str]) -> bool {
    let has_numbers = |line: &str, count: usize| {
        let cells = cells(line);
        cells.len() == count && cells.iter().all(|cell| cell.parse::<f64>().is_ok())
    };
    sample.split_at_checked(3).is_some_and(|(sizes, entries)| {
        sizes.iter().all(|line| has_numbers(line, 1))
            && 2 * entries.iter().filter(|line| has_numbers(line, 3)).count() > entries.len()
    })
}

/// Whether the lines are those of a long table whose documents or terms have names.
fn is_long(sample: &[&str]) -> bool {
    let rows = sample.iter().map(|line| cells(line));
    let rows = Vec::from_iter(rows.filter(|row| !row.is_empty()));
    let are_most = |count: usize| 4 * count >= 3 * rows.len().saturating_sub(1).max(1);
    if let Some(header) = rows.iter().take(TITLE_LINES).position(|row| Roles::named(row).is_some())
    {
        // Row names may have no name above them.
        let (width, body) = (rows[header].len(), &rows[header + 1..]);
        let fitting = body.iter().filter(|row| (width..=width + 1).contains(&row.len()));
        return 2 * fitting.count() >= body.len();
    }
    let entries = Vec::from_iter(rows.iter().filter_map(|row| {
        match row[..] {
            [document, term, count] | [_, document, term, count] => (count.parse::<f64>().is_ok()
                && term.split(' ').count() <= 3)
                .then_some([document, term]),
            _ => None,
        }
    }));
    let repeats = |at: usize| {
        HashSet::<_>::from_iter(entries.iter().map(|entry| entry[at])).len() < entries.len()
    };
    are_most(entries.len()) && (repeats(0) || repeats(1))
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
    let cells = cells(line);
    2 * cells.iter().filter(|cell| is_number(cell)).count() > cells.len()
}

/// The first cells of a line that are not empty, split roughly.
fn cells(line: &str) -> Vec<&str> {
    let separators: &[char] =
        if line.contains([',', ';', '\t', '|']) { &[',', ';', '\t', '|'] } else { &[' '] };
    let cells = line.split(separators).map(|cell| cell.trim_matches([' ', '"']));
    cells.filter(|cell| !cell.is_empty()).take(SAMPLE).collect()
}
