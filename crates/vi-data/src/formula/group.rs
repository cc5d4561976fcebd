//! lme4's group terms.

use super::syntax::{Function, Kind, Link, Node};
use crate::{Error, Result, limits};

/// A grouping factor, with a level for each combination of its columns that occurs.
#[derive(Clone, Debug)]
pub struct Grouping {
    pub columns: Vec<String>,
}

impl Grouping {
    pub fn name(&self) -> String {
        self.columns.join(":")
    }

    /// `a:b` and `b:a` divide the rows alike.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        let covers = |a: &Self, b: &Self| b.columns.iter().all(|name| a.columns.contains(name));
        covers(self, other) && covers(other, self)
    }
}

/// One term's effects on one grouping factor.
#[derive(Clone, Debug, PartialEq)]
pub struct Effects {
    /// The factor's position.
    pub group: usize,
    pub intercept: bool,
    /// Each has the positions of the variables that are multiplied.
    pub slopes: Vec<Vec<usize>>,
    pub are_correlated: bool,
}

/// The factors after the `bars`. As in lme4, `a/b` gives `b:a` and then `a`.
pub fn groupings(text: &str, bars: &[Link]) -> Result<Vec<Grouping>> {
    if let Some(second) = bars.get(1) {
        return Err(Error::formula(text, second.at, "a group term has one `|`; write `(1|group)`"));
    }
    let mut groupings: Vec<Grouping> = Vec::new();
    for level in bars.iter().flat_map(|bar| bar.operand.operands('/')) {
        let outer = groupings.first().map_or(Vec::new(), |outer| outer.columns.clone());
        let own = level.operands(':').into_iter().map(|node| column(text, node));
        let mut columns = Vec::new();
        for name in own.chain(outer.into_iter().map(Ok)) {
            let name = name?;
            if !columns.contains(&name) {
                columns.push(name);
            }
            if columns.len() > limits::INTERACTION {
                let limit = limits::INTERACTION;
                let cause = format!("the group passes the limit of {limit} columns; use fewer");
                return Err(Error::formula(text, level.at, cause));
            }
        }
        groupings.insert(0, Grouping { columns });
    }
    Ok(groupings)
}

fn column(text: &str, node: &Node) -> Result<String> {
    match &node.bare().kind {
        Kind::Name(name) => Ok(name.clone()),
        Kind::Call(Function::Factor, inner) => column(text, inner),
        _ => {
            let cause = "a group must be a column, `a:b` or `a/b`; for crossed groups, write \
                         `(1|a) + (1|b)`";
            Err(Error::formula(text, node.at, cause))
        }
    }
}
