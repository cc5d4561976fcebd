//! Whether a table is a long one, and which of its columns are the row, the column and the count.

use std::collections::{HashMap, HashSet};

use crate::cell::number::{is_count, parse};
use crate::corpus::{CorpusFormat, CorpusOptions};
use crate::text::{counted, quote};
use crate::{Error, Result, Table};

const ROW_NAMES: &str = "row i doc document docno text article id user customer cell barcode \
    sample site subject";
const COLUMN_NAMES: &str = "column col j term word token lemma feature variable item product movie \
    film book song track artist gene species taxon";
const COUNT_NAMES: &str = "count counts n freq frequency tf x v value val data weight rating \
    stars plays quantity qty abundance occurrences";
/// A long table may have a few more columns, which are ignored.
const MOST_COLUMNS: usize = 6;
/// The rows that are looked at.
const SAMPLE: usize = 10_000;
/// If chance would repeat this many pairs, and none is repeated, the pairs are keys: e^-10 is 5e-5.
const CONVINCING_REPEATS: f64 = 10.0;

/// Positions among a table's columns.
#[derive(Clone, Copy)]
pub struct Roles {
    pub row: usize,
    pub column: usize,
    /// Without one, each line counts once.
    pub count: Option<usize>,
}

impl Roles {
    /// `None` for a table that has a column for each term. `head` is the start of the file, and
    /// gets the warning about a guess.
    pub fn of(head: &mut Table, options: &CorpusOptions) -> Result<Option<Self>> {
        let (names, file) = (head.names(), head.file());
        let in_order = Self { row: 0, column: 1, count: Some(2).filter(|_| names.len() == 3) };
        let has_every_term = options.vocabulary.as_ref().is_some_and(|terms| {
            terms.iter().all(|term| names.contains(term))
                || (!head.has_header() && terms.len() == names.len())
        });
        match (options.format, Self::named(names)) {
            (CorpusFormat::Long, None) if matches!(names.len(), 2 | 3) => {
                return Ok(Some(in_order));
            }
            (CorpusFormat::Long, None) => {
                let cause = format!(
                    "has {}; give a long table three, or name them `row`, `column` and `count`",
                    counted(names.len(), "column")
                );
                return Err(Error::file(file, cause));
            }
            (CorpusFormat::Long, named) => return Ok(named),
            (format, _) if format != CorpusFormat::Auto || has_every_term => return Ok(None),
            (_, None) if names.len() == 3 => {}
            (_, named) => return Ok(named),
        }
        let [row, column, count] = [0, 1, 2].map(|at| quote(&names[at]));
        let likeness = likeness(head, options.vocabulary.is_some())?;
        let warning = match likeness {
            Likeness::Strong => format!(
                "read {file} as a long table, with {row} for the row, {column} for the column and \
                 {count} for the count; give `--format counts` if each column has counts, or \
                 `--format long` to confirm"
            ),
            Likeness::Weak => format!(
                "read {file} as three columns of counts; give `--format long` if each line is a \
                 row, a column and a count, or `--format counts` to confirm"
            ),
            Likeness::None => return Ok(None),
        };
        head.warn_first(&[warning]);
        Ok(matches!(likeness, Likeness::Strong).then_some(in_order))
    }

    /// By their names, of which one of three may be unusual.
    pub fn named(names: &[impl AsRef<str>]) -> Option<Self> {
        if names.len() > MOST_COLUMNS {
            return None;
        }
        let keys = Vec::from_iter(names.iter().map(|name| key(name.as_ref())));
        let find = |known: &str| {
            let is_known = |at: &usize| known.split(' ').any(|name| name == keys[*at]);
            Vec::from_iter((0..keys.len()).filter(is_known))
        };
        let (rows, columns, counts) = (find(ROW_NAMES), find(COLUMN_NAMES), find(COUNT_NAMES));
        let other = |first: usize, second: usize| 3 - first - second;
        let is_word = |at: usize| keys[at].len() > 2;
        let (row, column, count) = match (&rows[..], &columns[..], &counts[..], keys.len()) {
            (&[row], &[column], [], 2) => return Some(Self { row, column, count: None }),
            (&[row], &[column], &[count], _) => (row, column, count),
            (&[row], &[column], [], 3) if is_word(row) => (row, column, other(row, column)),
            ([], &[column], &[count], 3) if is_word(column) && count == 2 => {
                (other(column, count), column, count)
            }
            _ => return None,
        };
        Some(Self { row, column, count: Some(count) })
    }
}

/// `doc` for `doc_id`, `docID` and `Doc index`.
fn key(name: &str) -> String {
    let key = String::from_iter(name.chars().filter(|c| c.is_alphanumeric())).to_lowercase();
    let endings = ["id", "idx", "index", "ind", "name", "number"];
    let stem = endings.iter().find_map(|ending| key.strip_suffix(ending));
    stem.filter(|stem| !stem.is_empty()).unwrap_or(&key).to_owned()
}

enum Likeness {
    None,
    Weak,
    Strong,
}

/// How much the first two of three columns look like keys, whose values repeat but never as a pair.
fn likeness(head: &Table, is_in_vocabulary: bool) -> Result<Likeness> {
    let columns = head.columns(&[0, 1, 2])?;
    let [rows, terms] = [0, 1].map(|at| Vec::from_iter(columns[at].texts().take(SAMPLE)));
    let pairs = rows.iter().zip(&terms).map(|(row, term)| [row.as_ref(), term.as_ref()]);
    let pairs = Vec::from_iter(pairs.filter(|pair| *pair != ["", ""]));
    let [rows, terms] = [0, 1].map(|at| Key::of(pairs.iter().map(|pair| pair[at])));
    let repeats = pairs.len() - HashSet::<_>::from_iter(&pairs).len();
    let has_repeats = rows.distinct.min(terms.distinct) < pairs.len();
    if columns[2].has_names() || !has_repeats {
        return Ok(Likeness::None);
    }
    // Columns of counts have no words, beyond one name for each row.
    if columns[1].has_names()
        || (columns[0].has_names() && rows.distinct < pairs.len() && repeats == 0)
    {
        return Ok(Likeness::Strong);
    }
    let (Some(first_row), Some(first_term)) = (rows.least, terms.least) else {
        return Ok(Likeness::None);
    };
    let size = pairs.len() as f64;
    let expected_repeats = size * (size - 1.0) / 2.0 * rows.collision * terms.collision;
    let is_grouped = |key: &Key| key.runs == key.distinct && 2 * key.runs <= pairs.len();
    let is_listed = repeats == 0 && (is_grouped(&rows) || is_grouped(&terms));
    let is_numbered = pairs.len() > 3 && first_row.max(first_term) <= 1.0;
    Ok(
        if (is_listed && (is_numbered || is_in_vocabulary))
            || expected_repeats >= CONVINCING_REPEATS * (1 + 2 * repeats) as f64
        {
            Likeness::Strong
        } else if (is_listed && pairs.len() > 3)
            || (repeats == 0 && 2.0 * expected_repeats >= CONVINCING_REPEATS)
        {
            Likeness::Weak
        } else {
            Likeness::None
        },
    )
}

/// How the values of a column repeat.
struct Key {
    distinct: usize,
    /// Of equal neighbours.
    runs: usize,
    /// The chance that two rows have the same value.
    collision: f64,
    /// If all are whole numbers.
    least: Option<f64>,
}

impl Key {
    fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let (cells, mut counts) = (Vec::from_iter(cells), HashMap::new());
        cells.iter().for_each(|cell| *counts.entry(cell).or_insert(0) += 1);
        let pairs = |count: usize| count * count.saturating_sub(1);
        let number = |cell: &str| parse(cell, b'.').filter(|&value| is_count(value));
        Self {
            distinct: counts.len(),
            runs: cells.chunk_by(|a, b| a == b).count(),
            least: counts.keys().try_fold(f64::MAX, |least, cell| Some(least.min(number(cell)?))),
            collision: counts.into_values().map(pairs).sum::<usize>() as f64
                / pairs(cells.len()).max(1) as f64,
        }
    }
}
