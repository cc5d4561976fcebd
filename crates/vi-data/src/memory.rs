//! Refusing to read what would not fit in memory.

use vi_runtime::internal::Shortage;

use crate::{Error, Result};

/// Beside its variables, a formula holds this many numbers a row: its place, and a column being coded.
const NUMBERS_PER_ROW: f64 = 3.0;
/// A text that is held takes this many numbers' room, with its value and its label.
const NUMBERS_PER_TEXT: f64 = 24.0;
const STREAM: &str =
    "read it in pieces with `--stream-above 0`, which in a fit needs `--batch-size`";

pub fn require_for_file(file: &str, bytes: u64) -> Result<()> {
    require(file, bytes as f64 / 8.0, || "is read whole, which".into(), STREAM)
}

/// A table keeps where each line starts, in a list that grows by doubling.
pub fn require_for_lines(file: &str, text: &str) -> Result<()> {
    let lines = text.bytes().filter(|&byte| byte == b'\n').count();
    require(file, 3.0 * lines as f64, || format!("has {lines} lines, whose index"), STREAM)
}

/// A word of about six bytes becomes a term and a count.
pub fn require_for_corpus(file: &str, text: &str) -> Result<()> {
    require(file, text.len() as f64 / 3.0, || "is read whole, which".into(), STREAM)
}

pub fn require_for_cells(file: &str, rows: usize, columns: usize) -> Result<()> {
    require_for_variables(file, rows, columns, rows as f64 * (columns as f64 + NUMBERS_PER_ROW))
}

/// Room for `more` distinct texts.
pub fn require_for_texts(file: &str, rows: usize, columns: usize, more: usize) -> Result<()> {
    require_for_variables(file, rows, columns, NUMBERS_PER_TEXT * more as f64)
}

fn require_for_variables(file: &str, rows: usize, columns: usize, numbers: f64) -> Result<()> {
    let shape = || format!("has {rows} rows of {columns} variables, and holding them");
    require(file, numbers, shape, STREAM)
}

pub fn require_for_matrix(file: &str, rows: usize, columns: usize) -> Result<()> {
    let remedy = "choose fewer with `--columns`, or for a mixture use `--batch-size` with \
                  `--stream-above 0`";
    let shape = || format!("has {rows} rows of {columns} columns, and holding them");
    require(file, rows as f64 * columns as f64, shape, remedy)
}

/// `held` of the columns are in memory already.
pub fn require_for_design(file: &str, rows: usize, columns: usize, held: usize) -> Result<()> {
    let shape = || {
        format!("gives this formula a design matrix of {rows} rows and {columns} columns, which")
    };
    let remedy = format!("make a factor of many levels a group with `(1|name)`, or {STREAM}");
    require(file, rows as f64 * columns.saturating_sub(held) as f64, shape, &remedy)
}

fn require(file: &str, numbers: f64, what: impl Fn() -> String, remedy: &str) -> Result<()> {
    Shortage::of(numbers).map_or(Ok(()), |shortage| {
        Err(Error::file(file, format!("{} alone needs {shortage}; {remedy}", what())))
    })
}
