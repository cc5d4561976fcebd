//! Rows that sum up the others.

use super::layout::Layout;
use super::split::{Field, is_blank};
use crate::Result;
use crate::text::abridge;

const TOTALS: &str = "total|totals|grand total|totale|totaal|summe|gesamt|insgesamt|итого|всего|\
    合计|总计|合計";
const MEANS: &str = "mean|average|avg";
/// These are as often the names of categories.
const STATISTICS: &str = "sum|all|overall|median|sd|std|stdev|min|max";
/// The most rows of statistics under a table.
const FOOTER_ROWS: usize = 6;
/// A longer file is added up only if its last row has a label or stands out from `NEAR_ROWS` above.
const ALWAYS_ADDED_BYTES: u64 = 1 << 20;
pub(super) const NEAR_ROWS: usize = 1000;
/// Totals are often shown rounded.
const TOLERANCE: f64 = 1e-3;
/// In sds of the column.
const MEAN_TOLERANCE: f64 = 0.02;
/// One number is hardly the sum of this many others of its sign by chance.
const CONVINCING_TERMS: usize = 5;

/// Whether a cell is such as `Total`, `Subtotal` or `North Total`.
#[inline]
pub fn ends_in_total(cell: &str) -> bool {
    cell.as_bytes().last_chunk::<5>().is_some_and(|end| end.eq_ignore_ascii_case(b"total"))
}

fn is_among(cell: &str, labels: &str) -> bool {
    let cell = cell.trim_end_matches([':', '.', ' ']).to_lowercase();
    labels.split('|').any(|label| label == cell)
}

fn is_label(cell: &str) -> bool {
    is_among(cell, TOTALS)
        || is_among(cell, MEANS)
        || is_among(cell, STATISTICS)
        || ends_in_total(cell)
        || cell.split_once(' ').is_some_and(|(word, _)| is_among(word, TOTALS))
}

/// The numbers of one column in some rows.
#[derive(Clone, Default)]
struct Sum {
    total: f64,
    squares: f64,
    numbers: usize,
    positive: usize,
    negative: usize,
    largest: f64,
    filled: usize,
}

impl Sum {
    fn add(&mut self, cell: Entry) {
        self.filled += usize::from(!cell.is_empty);
        let Some(value) = cell.value else { return };
        self.total += value;
        self.squares += value * value;
        self.numbers += 1;
        self.positive += usize::from(value > 0.0);
        self.negative += usize::from(value < 0.0);
        self.largest = self.largest.max(value.abs());
    }

    fn is_near(&self, value: f64) -> bool {
        self.positive + self.negative > 1
            && (value - self.total).abs() < TOLERANCE * self.total.abs()
    }

    /// Whole numbers must add up exactly, or the powers of two would end in a total.
    fn is(&self, value: f64) -> bool {
        self.is_near(value) && (self.total.fract() != 0.0 || value == self.total)
    }

    fn has_mean(&self, value: f64) -> bool {
        let mean = self.total / self.numbers as f64;
        let sd = (self.squares / self.numbers as f64 - mean * mean).sqrt();
        self.largest > mean.abs() && (value - mean).abs() < MEAN_TOLERANCE * sd
    }

    fn is_convincing(&self) -> bool {
        self.positive.min(self.negative) == 0 && self.positive + self.negative >= CONVINCING_TERMS
    }
}

#[derive(Clone, Copy)]
struct Entry {
    value: Option<f64>,
    is_empty: bool,
}

/// A record's cell in each column.
fn entries<'a>(layout: &'a Layout, record: &'a [Field]) -> impl Iterator<Item = Entry> + 'a {
    layout.grid.fields.iter().zip(&layout.notations).map(|(&at, notation)| {
        let cell = record.get(at).map_or("", |field| field.raw);
        Entry { value: notation.amount(cell), is_empty: matches!(cell, "" | "NA") }
    })
}

fn add(sums: &mut [Sum], layout: &Layout, record: &[Field]) {
    sums.iter_mut().zip(entries(layout, record)).for_each(|(sum, cell)| sum.add(cell));
}

/// The last rows of a file, to be compared with all those above them.
pub struct Footer {
    /// Of the first of them, in its piece and in the file.
    row: usize,
    line: usize,
    last_line: usize,
    rows: Vec<Vec<Entry>>,
    /// The field that labels them, and the label of each.
    labels: Option<(usize, Vec<String>)>,
    /// Whether a row above has one of the labels, which is then a category.
    is_category: bool,
    sums: Vec<Sum>,
    rows_above: usize,
}

impl Footer {
    /// From the `last` piece of a file of this many bytes. `None` if it ends in an ordinary row.
    pub fn of(file: &str, last: &Layout, bytes: u64) -> Result<Option<Self>> {
        let mut upwards = Vec::new();
        for row in (0..last.grid.rows()).rev() {
            let record = last.grid.record(file, row)?;
            if !is_blank(&record) {
                upwards.push((row, record));
            }
            if upwards.len() > NEAR_ROWS.min(ALWAYS_ADDED_BYTES as usize / last.names.len()) {
                break;
            }
        }
        let Some((last_row, record)) = upwards.first() else { return Ok(None) };
        let labels = record.iter().position(|cell| is_label(cell.raw)).map(|at| {
            let mut labels = Vec::new();
            for (_, record) in upwards.iter().take(FOOTER_ROWS) {
                let label = record.get(at).map_or("", |cell| cell.raw).to_owned();
                if !is_label(&label) || labels.contains(&label) {
                    break;
                }
                labels.push(label);
            }
            (at, labels)
        });
        let (own, near) = upwards.split_at(labels.as_ref().map_or(1, |(_, labels)| labels.len()));
        let sums = vec![Sum::default(); last.names.len()];
        if labels.is_none() && bytes > ALWAYS_ADDED_BYTES {
            let mut sums = sums.clone();
            near.iter().for_each(|(_, record)| add(&mut sums, last, record));
            let stands_out = |(cell, sum): (Entry, &Sum)| {
                sum.largest > 0.0 && cell.value.is_some_and(|value| value.abs() > 2.0 * sum.largest)
            };
            if !near.is_empty() && !entries(last, record).zip(&sums).any(stands_out) {
                return Ok(None);
            }
        }
        let row = own[own.len() - 1].0;
        Ok(Some(Self {
            row,
            line: last.grid.line(row),
            last_line: last.grid.line(*last_row),
            rows: own.iter().map(|(_, record)| entries(last, record).collect()).collect(),
            labels,
            is_category: false,
            sums,
            rows_above: 0,
        }))
    }

    /// Adds up a piece of the file. Each must be given once, the last too.
    pub fn add(&mut self, file: &str, piece: &Layout) -> Result<()> {
        let above = piece.grid.rows.partition_point(|row| row.line < self.line);
        for row in 0..above {
            let record = piece.grid.record(file, row)?;
            if let Some((at, labels)) = &self.labels {
                let cell = record.get(*at).map_or("", |cell| cell.raw);
                self.is_category |= labels.iter().any(|label| label == cell);
            }
            if !is_blank(&record) && piece.called_totals.binary_search(&row).is_err() {
                add(&mut self.sums, piece, &record);
                self.rows_above += 1;
            }
        }
        Ok(())
    }

    /// Leaves the rows out of the `last` piece if they are surely no data, and warns if they may not be.
    pub fn settle(self, file: &str, last: &mut Layout) -> Result<()> {
        let (line, last_line) = (self.line, self.last_line);
        let pairs = || self.rows.iter().flat_map(|row| row.iter().zip(&self.sums));
        let numbers = || pairs().filter_map(|(cell, sum)| Some((cell.value?, sum)));
        let (is_sure, is_likely) = match &self.labels {
            _ if self.is_category || self.rows_above < 2 => (false, false),
            Some((_, labels)) => (
                numbers().any(|(value, sum)| sum.is_near(value) || sum.has_mean(value)),
                labels.iter().any(|label| is_among(label, TOTALS) || is_among(label, MEANS)),
            ),
            None => {
                let compared = numbers().filter(|(_, sum)| sum.positive + sum.negative > 1).count();
                let sums = Vec::from_iter(numbers().filter(|(value, sum)| sum.is(*value)));
                let is_most = sums.len() > 1 && 2 * sums.len() > compared;
                let is_convincing = sums.iter().any(|(_, sum)| sum.is_convincing());
                let lacks_name =
                    pairs().any(|(cell, sum)| cell.is_empty && sum.filled == self.rows_above);
                let is_likely = (is_most && (lacks_name || self.rows_above > 2))
                    || (is_convincing && (lacks_name || 2 * sums.len() >= compared))
                    || (lacks_name && sums.len() == 1 && compared == 1 && self.rows_above > 2);
                let are_means = compared > 1 && numbers().all(|(value, sum)| sum.has_mean(value));
                let is_sure = lacks_name && is_likely && 2 * sums.len() >= compared;
                (is_sure, is_likely || (lacks_name && are_means))
            }
        };
        if is_sure {
            last.leave_out_from(file, self.row)?;
            last.warnings.push(match line == last_line {
                true => format!("left out line {line} of {file}, which totals the rows above it"),
                false => format!(
                    "left out lines {line} to {last_line} of {file}, which sum up the rows above"
                ),
            });
        } else if is_likely {
            last.warnings.push(kept(file, &[last_line]));
        }
        Ok(())
    }
}

/// A warning if the first row, and no other of this first piece, is called a total.
pub fn leading_total(file: &str, first: &Layout) -> Option<String> {
    (first.called_totals == [0] && first.grid.rows() > 2).then(|| kept(file, &[first.grid.line(0)]))
}

/// A warning if most rows that are called totals add up the run of rows above or below them.
pub fn subtotals(file: &str, piece: &Layout) -> Result<Option<String>> {
    let (called, grid) = (&piece.called_totals, &piece.grid);
    if called.is_empty() {
        return Ok(None);
    }
    let run = |rows: std::ops::Range<usize>| -> Result<Vec<Sum>> {
        let mut sums = vec![Sum::default(); piece.names.len()];
        for row in rows {
            add(&mut sums, piece, &grid.record(file, row)?);
        }
        Ok(sums)
    };
    let (mut above, mut agreeing) = (run(0..called[0])?, [0; 2]);
    for (at, &row) in called.iter().enumerate() {
        let below = run(row + 1..called.get(at + 1).copied().unwrap_or(grid.rows()))?;
        let record = grid.record(file, row)?;
        for (agreeing, sums) in agreeing.iter_mut().zip([&above, &below]) {
            let agrees = |(cell, sum): (Entry, &Sum)| cell.value.is_some_and(|x| sum.is_near(x));
            *agreeing += usize::from(entries(piece, &record).zip(sums).any(agrees));
        }
        above = below;
    }
    let lines = Vec::from_iter(called.iter().map(|&row| grid.line(row)));
    Ok(agreeing.iter().any(|&count| 2 * count > called.len()).then(|| kept(file, &lines)))
}

fn kept(file: &str, lines: &[usize]) -> String {
    let listed = abridge(lines.iter().map(usize::to_string));
    match lines {
        [_] => format!(
            "line {listed} of {file} looks like a total or mean of other rows, but was read as data; if it \
             is one, delete it"
        ),
        _ => format!(
            "lines {listed} of {file} look like totals of other rows, but were read as data; if \
             they are totals, delete them"
        ),
    }
}
