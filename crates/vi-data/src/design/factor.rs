//! The levels of a fixed factor, and each row's place among them.

use std::collections::{HashMap, HashSet};

use super::frame::Frame;
use crate::cell::{truth, unit};
use crate::formula::{Meaning, Variable};
use crate::text::{quote, suggest};
use crate::{Error, Result, limits};

/// The levels on the rows kept, the baseline first.
pub fn learn(frame: &mut Frame, variable: &Variable) -> Result<Vec<String>> {
    let levels = frame.coded(variable.columns()[0]).levels();
    review(frame, variable, &levels, frame.rows()).map(|()| levels)
}

/// Refuses or warns of the `levels` that were found on this many `rows`.
pub fn review(
    frame: &mut Frame,
    variable: &Variable,
    levels: &[String],
    rows: usize,
) -> Result<()> {
    let column = variable.columns()[0];
    require_two(frame, column, levels)?;
    require_few(frame, column, levels.len())?;
    if levels.len() == rows && levels.len() > 2 {
        frame.warnings.push(format!(
            "{} has another level in every row; if it only names the rows, leave it out",
            quote(column)
        ));
    }
    let is_inferred = matches!(variable.meaning, Meaning::Column(_));
    if is_inferred && unit::amounts(levels.iter().map(String::as_str)) == levels.len() {
        frame.warnings.push(format!(
            "{} has amounts or times such as {}, and was read as categories; for a slope, write \
             plain numbers without the unit, or else confirm with `factor({})`",
            quote(column),
            quote(&levels[0]),
            variable.name
        ));
    }
    frame.check_spelling(column, levels);
    Ok(())
}

pub fn require_few(frame: &Frame, column: &str, levels: usize) -> Result<()> {
    if levels <= limits::LEVELS {
        return Ok(());
    }
    let cause = format!(
        "has {levels} levels of {}, beyond the limit of {}; make it a group with `(1|name)`, or \
         remove it with `- name`",
        quote(column),
        limits::LEVELS
    );
    Err(Error::file(frame.table.file(), cause))
}

pub fn require_two(frame: &Frame, name: &str, levels: &[String]) -> Result<()> {
    let [only] = levels else { return Ok(()) };
    let cause = format!(
        "has only the level {} of {} in the rows used; a factor needs two, so leave it out",
        quote(only),
        quote(name)
    );
    Err(Error::file(frame.table.file(), cause))
}

/// Whether stored levels could have been learnt.
pub fn are_sound(levels: &[String]) -> bool {
    levels.len() > 1 && levels.iter().collect::<HashSet<_>>().len() == levels.len()
}

/// Finds labels among fitted levels.
pub struct Lookup<'a> {
    positions: HashMap<&'a str, usize>,
    /// The levels that mean false and true, which new rows may spell otherwise.
    truths: [Option<usize>; 2],
}

impl<'a> Lookup<'a> {
    pub fn new(levels: &'a [String]) -> Self {
        let only = |meaning| {
            let mut found = (0..levels.len()).filter(|&at| truth(&levels[at]) == Some(meaning));
            found.next().filter(|_| found.next().is_none())
        };
        let positions = levels.iter().map(String::as_str).zip(0..).collect();
        Self { positions, truths: [false, true].map(only) }
    }

    pub fn find(&self, label: &str) -> Option<usize> {
        // A lone `F` may be a sex, so `no` does not match it; but a column of nothing except
        // truth values comes respelt as TRUE and FALSE.
        let may_match =
            self.truths.iter().all(Option::is_some) || matches!(label, "TRUE" | "FALSE");
        let by_meaning = || self.truths[usize::from(truth(label)?)].filter(|_| may_match);
        self.positions.get(label).copied().or_else(by_meaning)
    }
}

/// Each row's position in `levels`.
pub fn codes(frame: &Frame, variable: &Variable, levels: &[String]) -> Result<Vec<usize>> {
    let (column, lookup) = (variable.columns()[0], Lookup::new(levels));
    let labels = frame.coded(column);
    let found = Vec::from_iter(labels.texts.iter().map(|label| lookup.find(label)));
    let code = |(row, &code): (usize, &u32)| {
        found[code as usize].ok_or_else(|| {
            let label = labels.of(row);
            let (level, hint) = (quote(label), suggest(label, levels));
            let cause = format!("is {level}, a level that the fit has not seen; {hint}");
            frame.fault(row, column, cause)
        })
    };
    labels.codes.iter().enumerate().map(code).collect()
}
