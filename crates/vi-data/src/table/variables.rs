//! The variables of Stan data as the columns of a table.

use std::collections::BTreeMap;

use crate::cell::Cell;
use crate::stan::Variable;
use crate::text::list;
use crate::{Error, Result, limits};

type Columns = (Vec<String>, Vec<Vec<Cell<'static>>>);

/// The vectors and matrices whose length is `N`, or else the commonest.
pub fn columns(
    file: &str,
    variables: Vec<Variable>,
    warnings: &mut Vec<String>,
) -> Result<Columns> {
    let length = |variable: &Variable| match variable.shape[..] {
        [rows] | [rows, _] if !variable.cells.is_empty() => Some(rows),
        _ => None,
    };
    let mut counts = BTreeMap::new();
    variables.iter().filter_map(length).for_each(|rows| *counts.entry(rows).or_insert(0) += 1);
    let declared = variables.iter().find_map(|variable| match variable.cells[..] {
        [Cell::Number(rows)] if variable.name == "N" => Some(rows),
        _ => None,
    });
    let rank = |&(rows, count): &(usize, usize)| (Some(rows as f64) == declared, count, rows);
    let Some((rows, _)) = counts.into_iter().max_by_key(rank) else {
        return Err(Error::file(file, "has no vectors; give each column as an array of values"));
    };

    let (mut names, mut columns, mut others) = (Vec::new(), Vec::new(), Vec::new());
    for variable in variables.into_iter().filter(|variable| !variable.shape.is_empty()) {
        if length(&variable) != Some(rows) {
            others.push(variable.name);
            continue;
        }
        let width = variable.cells.len() / rows;
        if names.len() + width > limits::COLUMNS {
            let cause =
                format!("has more columns than the limit of {}; use fewer", limits::COLUMNS);
            return Err(Error::file(file, cause));
        }
        if variable.shape.len() == 1 {
            names.push(variable.name);
            columns.push(variable.cells);
            continue;
        }
        for column in 0..width {
            names.push(format!("{}.{}", variable.name, column + 1));
            columns.push(variable.cells[column..].iter().step_by(width).cloned().collect());
        }
    }
    if !others.is_empty() {
        warnings.push(format!(
            "left out {} of {file}: only vectors and matrices of {rows} rows are columns",
            list(&others)
        ));
    }
    Ok((names, columns))
}
