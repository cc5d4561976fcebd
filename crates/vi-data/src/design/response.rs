//! The response, and whether it suits the family.

use std::cmp::Reverse;
use std::collections::HashMap;

use vi_design::{AnyFamily, Responses};

use super::factor;
use super::frame::Frame;
use crate::cell::label;
use crate::cell::number::show;
use crate::formula::{Formula, Meaning, Variable};
use crate::table::Labels;
use crate::text::{list, quote, trim};
use crate::{Error, Result, limits};

fn is_binary(family: &AnyFamily) -> bool {
    family.responses() == Responses::Binary
}

/// The column of a response that is read as labels.
pub fn labelled<'v>(
    frame: &Frame,
    response: &'v Variable,
    family: &AnyFamily,
) -> Result<Option<&'v str>> {
    match (&response.meaning, family.responses().has_levels()) {
        (Meaning::Computed(_), true) => {
            let cause = format!(
                "has no labels in {}; give this family a column as its response",
                quote(&response.name)
            );
            Err(Error::file(frame.table.file(), cause))
        }
        (Meaning::Column(name), true) => Ok(Some(name)),
        _ => Ok(frame.factor_column(response)),
    }
}

/// The levels of a response that is read as labels.
pub fn learn(
    frame: &mut Frame,
    formula: &Formula,
    family: &AnyFamily,
) -> Result<Option<Vec<String>>> {
    let Some(column) = labelled(frame, formula.response(), family)? else {
        return require_no_order(formula);
    };
    let labels = frame.coded(column);
    let found = labels.levels();
    ordered(&found, formula, family, &mut frame.warnings).map(Some).map_err(|fault| {
        let row = match &fault.example {
            Example::First => 0,
            Example::Rarest => rarest(&labels),
            Example::Label(label) => labels.rows().position(|own| own == label).unwrap_or(0),
        };
        fault.at(frame.table.place(frame.kept[row]), column, labels.of(row))
    })
}

/// For a response that is read as numbers.
pub fn require_no_order(formula: &Formula) -> Result<Option<Vec<String>>> {
    let cause =
        "this response is read as numbers; leave out `--levels`, or give `--family ordinal`";
    if formula.levels.is_empty() {
        Ok(None)
    } else {
        Err(Error::formula(&formula.to_string(), 0, cause))
    }
}

/// The label that best shows a fault.
pub enum Example {
    First,
    Rarest,
    Label(String),
}

/// Why a factor cannot be the response.
pub struct Fault {
    cause: String,
    pub example: Example,
}

impl Fault {
    pub fn at(self, place: String, column: &str, label: &str) -> Error {
        let cause = format!("is {}, {}", quote(label), self.cause);
        Error::Value { place, column: column.to_owned(), cause }
    }
}

/// The levels that were `found`, in the order that the formula or the family gives, if one does.
pub fn ordered(
    found: &[String],
    formula: &Formula,
    family: &AnyFamily,
    warnings: &mut Vec<String>,
) -> Result<Vec<String>, Fault> {
    let (name, given) = (
        quote(formula.response().title()),
        if formula.levels.is_empty() { family.levels() } else { &formula.levels },
    );
    if given.is_empty() {
        require_suits(found, family)?;
        if family.responses() == Responses::Ordered
            && found.iter().any(|level| level.parse::<f64>().is_err())
        {
            warnings.push(format!("the levels of {name} are taken in sorted order, {}; give their order with `--levels`", list(found)));
        }
        return Ok(found.to_vec());
    }
    let lookup = factor::Lookup::new(found);
    let spelt = |level: &String| {
        let level = label::canonical(trim(level), b'.');
        lookup.find(&level).map_or(level, |at| found[at].clone())
    };
    let levels = Vec::from_iter(given.iter().map(spelt));
    if let Some(stray) = found.iter().find(|label| !levels.contains(label)) {
        let cause = format!(
            "which is not among the levels that were given ({}); add it to `--levels`, or correct it",
            list(&levels)
        );
        return Err(Fault { cause, example: Example::Label(stray.clone()) });
    } else if let Some((_, twin)) =
        levels.iter().enumerate().find(|(at, level)| levels[..*at].contains(level))
    {
        let cause = format!("and `--levels` names {} twice; name each once", quote(twin));
        return Err(Fault { cause, example: Example::Label(twin.clone()) });
    }
    let unseen = Vec::from_iter(levels.iter().filter(|level| !found.contains(level)));
    if !unseen.is_empty() {
        warnings.push(format!(
            "no row of {name} is {}, so only the prior bounds its chance from below",
            list(&unseen)
        ));
    }
    require_suits(&levels, family).map(|()| levels)
}

fn require_suits(levels: &[String], family: &AnyFamily) -> Result<(), Fault> {
    let (has_levels, most) = (family.responses().has_levels(), limits::RESPONSE_LEVELS);
    let cause = match levels {
        [_, _] if is_binary(family) => return Ok(()),
        [_] if has_levels => "as in every row, but the response needs two levels or more; choose one that varies".to_owned(),
        _ if has_levels && levels.len() <= most => return Ok(()),
        _ if has_levels => format!("one of {} levels, beyond the limit of {most}; merge some, or give a family of numbers", levels.len()),
        [_] if is_binary(family) => {
            "as in every row, but the response needs two levels; code it as 0 or 1".to_owned()
        }
        _ if is_binary(family) => {
            let levels = format!("one of {} levels ({})", levels.len(), list(levels));
            format!("{levels}, but this family allows two; correct or merge them, or give `--family categorical`")
        }
        [_, _] => {
            "but this family needs numbers; for two levels, give `--family bernoulli`".to_owned()
        }
        _ => "but this family needs numbers; choose a numeric response, or give `--family categorical` or `ordinal`".to_owned(),
    };
    Err(Fault {
        cause,
        example: if is_binary(family) && levels.len() > 2 {
            Example::Rarest
        } else {
            Example::First
        },
    })
}

/// The row of the least common label, which is the likeliest to be a slip.
fn rarest(labels: &Labels) -> usize {
    let mut counts: HashMap<&str, (usize, usize)> = HashMap::new();
    for (row, label) in labels.rows().enumerate() {
        counts.entry(label).or_insert((0, row)).0 += 1;
    }
    counts.into_values().min_by_key(|&(count, row)| (count, Reverse(row))).map_or(0, |(_, row)| row)
}

pub fn values(
    frame: &Frame,
    response: &Variable,
    family: &AnyFamily,
    levels: Option<&[String]>,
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
            "write `factor(y) ~` if two other numbers are the codes, or `cbind(successes, failures) ~`, or give another `--family`"
        }
        _ => "or give another `--family`",
    };
    let cause = format!("is {}, but this family needs {allowed}; correct it, {remedy}", show(y));
    Err(frame.fault(row, response.title(), cause))
}

/// Each row's ln |d response / d its first column|. None unless the response rises, or falls, at a
/// finite rate in every row.
pub fn log_slopes(frame: &Frame, response: &Variable) -> Result<Option<Vec<f64>>> {
    let Meaning::Computed(arithmetic) = &response.meaning else {
        return Ok(Some(vec![0.0; frame.rows()]));
    };
    let (names, mut columns) = (response.columns(), HashMap::new());
    for &name in &names {
        columns.insert(name, frame.evaluate(&Variable::column(name), "")?);
    }
    let slope = |row: usize| {
        arithmetic.with_slope(&|name| (columns[name][row], f64::from(name == names[0]))).1
    };
    let slopes = Vec::from_iter((0..frame.rows()).map(slope));
    let logs = Vec::from_iter(slopes.iter().map(|slope| slope.abs().ln()));
    let is_monotone = slopes.windows(2).all(|pair| (pair[0] > 0.0) == (pair[1] > 0.0));
    Ok((is_monotone && logs.iter().all(|log| log.is_finite())).then_some(logs))
}
