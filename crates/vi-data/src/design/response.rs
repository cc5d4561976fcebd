//! The response, and whether it suits the family.

use std::cmp::Reverse;
use std::collections::HashMap;

use vi_design::{AnyFamily, Responses};

use super::factor;
use super::frame::Frame;
use crate::cell::label;
use crate::cell::number::show;
use crate::formula::{Meaning, Variable};
use crate::text::{list, quote};
use crate::{Error, Result};

fn is_binary(family: &AnyFamily) -> bool {
    family.responses() == Responses::Binary
}

/// The two levels of a response that is a factor.
pub fn learn(
    frame: &Frame,
    response: &Variable,
    family: &AnyFamily,
) -> Result<Option<[String; 2]>> {
    let Some(column) = frame.factor_column(response) else { return Ok(None) };
    let labels = frame.labels(column);
    let levels = label::levels(labels.iter().map(String::as_str));
    two_levels(&levels, family).map(Some).map_err(|fault| {
        let row = if fault.shows_rarest { rarest(&labels) } else { 0 };
        fault.at(frame.table.place(frame.kept[row]), column, &labels[row])
    })
}

/// Why a factor cannot be the response.
pub struct Fault {
    cause: String,
    /// Whether the rarest label makes the best example, or else the first.
    pub shows_rarest: bool,
}

impl Fault {
    pub fn at(self, place: String, column: &str, label: &str) -> Error {
        let cause = format!("is {}, {}", quote(label), self.cause);
        Error::Value { place, column: column.to_owned(), cause }
    }
}

pub fn two_levels(levels: &[String], family: &AnyFamily) -> Result<[String; 2], Fault> {
    let cause = match levels {
        [zero, one] if is_binary(family) => return Ok([zero.clone(), one.clone()]),
        [_] if is_binary(family) => {
            "as in every row, but the response needs two levels; code it as 0 or 1".to_owned()
        }
        _ if is_binary(family) => {
            let levels = format!("one of {} levels ({})", levels.len(), list(levels));
            format!("{levels}, but this family allows two; correct or merge them")
        }
        [_, _] => {
            "but this family needs numbers; for two levels, give `--family bernoulli`".to_owned()
        }
        _ => "but this family needs numbers; choose a numeric response".to_owned(),
    };
    Err(Fault { cause, shows_rarest: is_binary(family) && levels.len() > 2 })
}

/// The row of the least common label, which is the likeliest to be a slip.
fn rarest(labels: &[String]) -> usize {
    let mut counts: HashMap<&str, (usize, usize)> = HashMap::new();
    for (row, label) in labels.iter().enumerate() {
        counts.entry(label).or_insert((0, row)).0 += 1;
    }
    counts.into_values().min_by_key(|&(count, row)| (count, Reverse(row))).map_or(0, |(_, row)| row)
}

pub fn values(
    frame: &Frame,
    response: &Variable,
    family: &AnyFamily,
    levels: Option<&[String; 2]>,
) -> Result<Vec<f64>> {
    if let Some(levels) = levels {
        return Ok(factor::codes(frame, response, levels)?
            .iter()
            .map(|&code| code as f64)
            .collect());
    }
    let values = frame.evaluate(response, "")?;
    let refused = |(row, &y): (usize, &f64)| Some((row, y, family.check(y).err()?));
    let Some((row, y, allowed)) = values.iter().enumerate().find_map(refused) else {
        return Ok(values);
    };
    let remedy = match (family.responses(), family.responses().check(y)) {
        (Responses::Counts, Err(_)) => {
            "or give `--family gaussian` (for a rate, model the count with `offset(log(exposure))`)"
        }
        (Responses::Binary, Err(_)) => {
            "write `factor(y) ~` if two other numbers are the codes, or give another `--family`"
        }
        _ => "or give another `--family`",
    };
    let cause = format!("is {}, but this family needs {allowed}; correct it, {remedy}", show(y));
    Err(frame.fault(row, response.title(), cause))
}

/// The mean over the rows of ln |d response / d its first column|. None unless the response rises,
/// or falls, at a finite rate in every row.
pub fn mean_log_slope(frame: &Frame, response: &Variable) -> Result<Option<f64>> {
    let Meaning::Computed(arithmetic) = &response.meaning else { return Ok(Some(0.0)) };
    let (names, mut columns) = (response.columns(), HashMap::new());
    for &name in &names {
        columns.insert(name, frame.evaluate(&Variable::column(name), "")?);
    }
    let slope = |row: usize| {
        arithmetic.with_slope(&|name| (columns[name][row], f64::from(name == names[0]))).1
    };
    let slopes = Vec::from_iter((0..frame.rows()).map(slope));
    let mean = slopes.iter().map(|slope| slope.abs().ln()).sum::<f64>() / slopes.len() as f64;
    let is_monotone = slopes.windows(2).all(|pair| (pair[0] > 0.0) == (pair[1] > 0.0));
    Ok((is_monotone && mean.is_finite()).then_some(mean))
}
