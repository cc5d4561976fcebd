//! A last row that totals the others.

use super::decimal::Notation;
use super::split::{Field, Position, Splitter};
use crate::Result;
use crate::cell::number;

const LABELS: [&str; 7] = ["total", "totals", "grand total", "sum", "all", "summe", "gesamt"];

/// The last row's fields, if one of them calls it a total, and does so in no other row.
pub fn ends_in_label<'a>(
    splitter: Splitter<'a>,
    rows: &[Position],
) -> Result<Option<Vec<Field<'a>>>> {
    let [above @ .., last] = rows else { return Ok(None) };
    let last = splitter.fields_at(*last)?;
    let is_label = |cell: &Field| {
        LABELS.iter().any(|label| cell.raw.trim_end_matches(':').eq_ignore_ascii_case(label))
    };
    let Some(label) = last.iter().position(is_label) else { return Ok(None) };
    for &position in above {
        if splitter.fields_at(position)?.get(label).is_some_and(is_label) {
            return Ok(None);
        }
    }
    Ok(Some(last))
}

/// Whether the last row is called a total, and in some column is one.
pub fn ends_in_totals(
    splitter: Splitter,
    rows: &[Position],
    columns: &[usize],
    notations: &[Notation],
) -> Result<bool> {
    let Some(last) = ends_in_label(splitter, rows)?.filter(|_| rows.len() > 2) else {
        return Ok(false);
    };
    let value = |fields: &[Field], column: usize| {
        number::parse(fields.get(columns[column])?.raw, notations[column].mark)
    };
    let mut sums = vec![0.0; columns.len()];
    for &position in &rows[..rows.len() - 1] {
        let fields = splitter.fields_at(position)?;
        sums.iter_mut().enumerate().for_each(|(at, sum)| *sum += value(&fields, at).unwrap_or(0.0));
    }
    // Totals are often shown rounded.
    let agrees = |(at, sum): (usize, &f64)| {
        value(&last, at).is_some_and(|total| (total - sum).abs() < 1e-3 * sum.abs())
    };
    Ok(sums.iter().enumerate().any(agrees))
}
