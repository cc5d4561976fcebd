//! The levels of grouping factors.

use std::collections::HashMap;

use vi_design::{AnyFamily, GroupTerm, RegressionData};

use super::factor::{self, Lookup};
use super::frame::Frame;
use crate::Result;
use crate::cell::label;
use crate::formula::{Grouping, Terms};
use crate::table::Labels;
use crate::text::{counted, list, quote};

/// The levels of each grouping factor on the rows kept.
pub fn learn(frame: &mut Frame, terms: &Terms, family: &AnyFamily) -> Result<Vec<Vec<String>>> {
    let learn_one = |grouping: &Grouping| {
        let levels = labels(frame, grouping).levels();
        review(frame, terms, grouping, &levels, frame.rows(), family).map(|()| levels)
    };
    terms.groups.iter().map(learn_one).collect()
}

/// Refuses or warns of the `levels` that were found on this many `rows`.
pub fn review(
    frame: &mut Frame,
    terms: &Terms,
    grouping: &Grouping,
    levels: &[String],
    rows: usize,
    family: &AnyFamily,
) -> Result<()> {
    let name = grouping.name();
    factor::require_two(frame, &name, levels)?;
    if !family.scales().is_empty() && levels.len() == rows {
        frame.warnings.push(format!(
            "the group {} has one row for each level, so the data cannot tell its sd from \
                 `sigma`; leave it out",
            quote(&name)
        ));
    }
    if let [column] = &grouping.columns[..] {
        frame.check_spelling(column, levels);
        let is_fixed = |term: &Vec<usize>| {
            let variable = &terms.variables[term[0]];
            term.len() == 1 && frame.factor_column(variable) == Some(column)
        };
        let has_intercepts = terms
            .effects
            .iter()
            .any(|own| own.intercept && terms.groups[own.group].columns == grouping.columns);
        if has_intercepts && terms.fixed.iter().any(is_fixed) {
            frame.warnings.push(format!(
                "{} is both a group and a fixed factor, which leaves the group nothing to \
                     explain; remove the factor with `- name`",
                quote(column)
            ));
        }
    }
    Ok(())
}

/// The intercepts of a grouping factor whose levels in the fit were `fitted`.
pub fn intercepts(frame: &mut Frame, grouping: &Grouping, fitted: &[String]) -> GroupTerm {
    let (name, labels, lookup) = (grouping.name(), labels(frame, grouping), Lookup::new(fitted));
    let unseen =
        labels.texts.iter().map(String::as_str).filter(|label| lookup.find(label).is_none());
    let unseen = label::levels(unseen);
    if !unseen.is_empty() {
        frame.warnings.push(format!(
            "the group {} has {} in {} that the fit has not seen: {}",
            quote(&name),
            counted(unseen.len(), "level"),
            frame.table.file(),
            list(&unseen)
        ));
    }
    let texts = labels.texts.iter().map(|label| lookup.find(label).map_or(label, |at| &fitted[at]));
    // The term of the texts alone sorts the levels, and places each text among them.
    let alone = RegressionData::new("", [0.0; 0]).term(GroupTerm::new(&name, texts));
    let group = &alone.groups()[0];
    GroupTerm::coded(group, labels.codes.iter().map(|&code| group.codes[code as usize]).collect())
}

/// Each row's level: its labels, joined by colons.
fn labels(frame: &Frame, grouping: &Grouping) -> Labels {
    if let [column] = &grouping.columns[..] {
        return frame.coded(column);
    }
    let columns = Vec::from_iter(grouping.columns.iter().map(|column| frame.coded(column)));
    let (mut known, mut texts) = (HashMap::new(), Vec::new());
    let code = |row: usize| {
        *known.entry(Vec::from_iter(columns.iter().map(|own| own.codes[row]))).or_insert_with(
            || {
                texts.push(joined(&Vec::from_iter(
                    columns.iter().map(|own| own.of(row).to_owned()),
                )));
                texts.len() as u32 - 1
            },
        )
    };
    let codes = (0..frame.rows()).map(code).collect();
    Labels { texts, codes }
}

pub fn joined(labels: &[String]) -> String {
    // Unquoted, `a:b` with `c` would be the same level as `a` with `b:c`.
    let part = |label: &String| match labels.len() > 1 && label.contains([':', '"']) {
        true => format!("\"{}\"", label.replace('"', "\"\"")),
        false => label.clone(),
    };
    Vec::from_iter(labels.iter().map(part)).join(":")
}
