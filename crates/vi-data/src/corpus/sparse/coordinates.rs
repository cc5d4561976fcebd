//! Matrix Market and UCI's bag of words: the sizes, and then entries that count from 1.

use std::collections::HashMap;

use super::entries::Entries;
use super::{Sparse, Terms, complaint};
use crate::corpus::lines::numbered_lines;
use crate::corpus::{CorpusFormat, CorpusOptions};
use crate::source::is_matrix_market;
use crate::stream::Block;
use crate::text::{counted, quote};
use crate::{Error, Result, limits};

const OTHER: &str = "correct it, or give the `--format`";

/// What a Matrix Market file's first line declares.
#[derive(Clone, Copy, Default)]
struct Banner {
    /// Every cell is listed, column after column, with no row or column before it.
    is_array: bool,
    /// Entries have no count, which is then 1.
    is_pattern: bool,
    /// Only one triangle is listed.
    is_symmetric: bool,
}

struct Reader<'a> {
    options: &'a CorpusOptions,
    banner: Banner,
    /// The rows, the columns and the entries, as far as they have been read.
    sizes: Vec<usize>,
    is_transposed: bool,
    entries: Entries,
    listed: usize,
    /// The row and column of an array's next cell.
    cursor: (usize, usize),
}

pub fn read(
    file: &str,
    format: CorpusFormat,
    blocks: impl Iterator<Item = Result<Block>>,
    options: &CorpusOptions,
) -> Result<Sparse> {
    let mut reader = Reader {
        options,
        banner: Banner::default(),
        sizes: Vec::new(),
        is_transposed: false,
        entries: Entries::new(),
        listed: 0,
        cursor: (0, 0),
    };
    for block in blocks {
        let Block { text, line: first } = block?;
        for line in numbered_lines(file, text.as_str()) {
            let (number, line) = line.map_err(|error| error.below(first - 1))?;
            let fault = |cause| Error::line(file, first - 1 + number, cause);
            if reader.sizes.is_empty() && is_matrix_market(line) {
                reader.banner = Banner::of(line).map_err(fault)?;
            } else if line.is_empty() || line.starts_with(['%', '#']) {
                continue;
            } else if reader.sizes.len() < 3 {
                reader.read_sizes(line, format).map_err(fault)?;
            } else {
                let (row, column, count) = reader.entry(line).map_err(fault)?;
                reader.push(row, column, count)?;
            }
        }
    }
    reader.finish(file)
}

impl Banner {
    fn of(line: &str) -> Result<Self, String> {
        let line = line.to_lowercase();
        let words = Vec::from_iter(line.split_whitespace().skip(1));
        let known = "matrix coordinate array integer unsigned-integer real double pattern general \
                     symmetric";
        if let Some(word) = words.iter().find(|word| !known.split(' ').any(|known| known == **word))
        {
            return Err(format!("the matrix is {}; give a general matrix of counts", quote(word)));
        }
        let has = |word| words.contains(&word);
        Ok(Self {
            is_array: has("array"),
            is_pattern: has("pattern"),
            is_symmetric: has("symmetric"),
        })
    }
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    // By bytes, which is several times as fast as by characters.
    let (bytes, mut end) = (line.as_bytes(), 0);
    let is_gap = move |at: usize| matches!(bytes[at], b' ' | b'\t' | b',');
    std::iter::from_fn(move || {
        while end < bytes.len() && is_gap(end) {
            end += 1;
        }
        let start = end;
        while end < bytes.len() && !is_gap(end) {
            end += 1;
        }
        (start < end).then(|| &line[start..end])
    })
}

/// R writes 100000 as `1e+05`.
fn whole(word: &str) -> Option<usize> {
    let float = || word.parse().ok().filter(|&value| crate::cell::number::is_count(value));
    word.parse().ok().or_else(|| float().map(|value| value as usize))
}

impl Reader<'_> {
    fn read_sizes(&mut self, line: &str, format: CorpusFormat) -> Result<(), String> {
        let (wanted, what) = match format {
            CorpusFormat::Uci => (1, "one of the numbers of documents, terms and entries"),
            _ if self.banner.is_array => (2, "the numbers of rows and columns"),
            _ => (3, "the numbers of rows, columns and entries"),
        };
        let sizes: Option<Vec<usize>> = words(line).map(whole).collect();
        let is_whole_header = |sizes: &Vec<usize>| sizes.len() == 3 && self.sizes.is_empty();
        let sizes = sizes.filter(|sizes| sizes.len() == wanted || is_whole_header(sizes));
        self.sizes.extend(sizes.ok_or_else(|| format!("{} is not {what}; {OTHER}", quote(line)))?);
        let [rows, columns, ..] = self.sizes[..] else { return Ok(()) };
        if self.banner.is_array {
            let cells = match self.banner.is_symmetric {
                true => rows.saturating_mul(rows.saturating_add(1)) / 2,
                false => rows.saturating_mul(columns),
            };
            self.sizes = vec![rows, columns, cells];
        }
        let Some(&entries) = self.sizes.get(2) else { return Ok(()) };
        // Genes by cells, and R's term-document matrices, have the terms in the rows.
        let terms = self.options.vocabulary.as_ref().map(Vec::len);
        self.is_transposed = terms == Some(rows) && rows != columns;
        let (documents, terms) = self.shape();
        let most = entries.saturating_add(limits::EMPTY_ROWS).min(u32::MAX as usize);
        if rows.min(columns) == 0 || (self.banner.is_symmetric && rows != columns) {
            Err(format!("such a matrix cannot have {rows} rows and {columns} columns; {OTHER}"))
        } else if terms > limits::VOCABULARY {
            Err(format!("{terms} terms are beyond the limit of {}; use fewer", limits::VOCABULARY))
        } else if documents > most {
            Err(format!(
                "{documents} rows are beyond the limit of {most} for {entries} entries; number \
                 them from 1 without gaps"
            ))
        } else {
            Ok(())
        }
    }

    /// The documents and the terms.
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = (self.sizes[0], self.sizes[1]);
        if self.is_transposed { (columns, rows) } else { (rows, columns) }
    }

    /// Counting from 0.
    fn entry(&mut self, line: &str) -> Result<(usize, usize, f64), String> {
        let Banner { is_array, is_pattern, is_symmetric } = self.banner;
        self.listed += 1;
        if self.listed > self.sizes[2] {
            let declared = self.sizes[2];
            return Err(format!(
                "the file declares {declared} entries but has more; correct its sizes"
            ));
        }
        let mut words = words(line);
        let malformed = || match (is_array, is_pattern) {
            (true, _) => format!("{} is not one count; {OTHER}", quote(line)),
            (_, true) => format!("{} is not a row and a column; {OTHER}", quote(line)),
            _ => format!("{} is not a row, a column and a count; {OTHER}", quote(line)),
        };
        let mut index = |noun: &str, size: usize| {
            let index = words.next().and_then(whole).ok_or_else(malformed)?;
            index.checked_sub(1).filter(|&index| index < size).ok_or_else(|| {
                format!(
                    "{noun} {index} is not from 1 to {size}; count from 1, or correct the sizes"
                )
            })
        };
        let (row, column) = match is_array {
            true => self.cursor,
            false => (index("row", self.sizes[0])?, index("column", self.sizes[1])?),
        };
        self.cursor = match row + 1 < self.sizes[0] {
            true => (row + 1, column),
            false => (if is_symmetric { column + 1 } else { 0 }, column + 1),
        };
        let number = |word: &str| if word == "NA" { Some(f64::NAN) } else { word.parse().ok() };
        let count = if is_pattern { Some(1.0) } else { words.next().and_then(number) };
        let count = count.filter(|_| words.next().is_none()).ok_or_else(malformed)?;
        match complaint(count, self.options) {
            Some(cause) => Err(format!("the count {cause}")),
            None => Ok((row, column, count)),
        }
    }

    fn push(&mut self, row: usize, column: usize, count: f64) -> Result<()> {
        let (row, column) = (row as u32, column as u32);
        let is_mirrored = self.banner.is_symmetric && row != column;
        if count != 0.0 && !self.is_transposed {
            self.entries.push(row, column, count)?;
        }
        if count != 0.0 && (self.is_transposed || is_mirrored) {
            self.entries.push(column, row, count)?;
        }
        Ok(())
    }

    fn finish(self, file: &str) -> Result<Sparse> {
        let incomplete =
            |cause: String| Error::file(file, cause + "; check that the file is complete");
        let [_, _, declared] = self.sizes[..] else {
            return Err(incomplete("ends before its sizes do".into()));
        };
        if declared != self.listed {
            return Err(incomplete(format!("declares {declared} entries but has {}", self.listed)));
        }
        let (rows, columns) = self.shape();
        let warnings = Vec::from_iter(self.is_transposed.then(|| {
            format!("took the rows of {file} for the terms, since the vocabulary has as many")
        }));
        let terms = terms(file, columns, self.options)?;
        Ok(Sparse::new(self.entries, rows, terms, warnings))
    }
}

fn terms(file: &str, columns: usize, options: &CorpusOptions) -> Result<Terms> {
    let numbers = || (1..=columns).map(|number| number.to_string()).collect();
    let vocabulary: Vec<String> = options.vocabulary.clone().unwrap_or_else(numbers);
    let size = vocabulary.len();
    if size != columns && !options.skip_unknown_terms {
        let cause = format!(
            "has {} but the vocabulary has {}; give the corpus's own `--vocab`",
            counted(columns, "column"),
            counted(size, "term")
        );
        return Err(Error::file(file, cause));
    }
    // A fit to a long table has only the numbers that occurred in it.
    let numbered = vocabulary.iter().zip(0..).map(|(term, at)| Some((term.parse().ok()?, at)));
    let numbered: Option<HashMap<usize, usize>> = numbered.collect();
    let position = |column: usize| match numbered.as_ref().filter(|_| size != columns) {
        Some(numbers) => numbers.get(&(column + usize::from(!numbers.contains_key(&0)))).copied(),
        None => (column < size).then_some(column),
    };
    Ok(Terms { positions: (0..columns).map(position).collect(), vocabulary })
}
