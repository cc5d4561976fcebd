//! The columns of the design matrix, coded and named as by R's `model.matrix`.

use std::collections::BTreeMap;

use vi_design::RegressionData;

use crate::formula::Terms;
use crate::{Error, Result, limits};

/// A variable on the rows kept.
pub enum Values<'a> {
    Numbers(Vec<f64>),
    /// The levels, and each row's position among them.
    Factor(&'a [String], Vec<usize>),
}

/// A variable within one term.
struct Part<'a> {
    name: &'a str,
    values: &'a Values<'a>,
    /// 1 if a factor's baseline gets no column, and otherwise 0.
    skipped: usize,
}

impl Part<'_> {
    fn width(&self) -> usize {
        match self.values {
            Values::Numbers(_) => 1,
            Values::Factor(levels, _) => levels.len() - self.skipped,
        }
    }

    /// Multiplies `product` by one of its columns, and returns that column's name.
    fn multiply(&self, column: usize, product: &mut [f64]) -> String {
        match self.values {
            Values::Numbers(values) => {
                product.iter_mut().zip(values).for_each(|(product, value)| *product *= value);
                self.name.to_owned()
            }
            Values::Factor(levels, codes) => {
                let level = column + self.skipped;
                let others = product.iter_mut().zip(codes).filter(|(_, code)| **code != level);
                others.for_each(|(product, _)| *product = 0.0);
                format!("{}{}", self.name, levels[level])
            }
        }
    }
}

/// Gives `data`, which has the response, its columns. `variables` are by position in `terms`.
pub fn add_columns(
    mut data: RegressionData,
    terms: &Terms,
    variables: &BTreeMap<usize, Values>,
) -> RegressionData {
    if !terms.intercept {
        data = data.without_intercept();
    }
    for parts in code(terms, variables) {
        for mut column in 0..width(&parts) {
            let (mut names, mut values) = (Vec::new(), vec![1.0; data.rows()]);
            // The first variable's levels vary fastest.
            for part in &parts {
                names.push(part.multiply(column % part.width(), &mut values));
                column /= part.width();
            }
            data = data.column(&names.join(":"), values);
        }
    }
    data
}

fn width(parts: &[Part]) -> usize {
    parts.iter().map(Part::width).fold(1, usize::saturating_mul)
}

/// A factor loses its baseline where the rest of its term is within an earlier term, which then
/// spans that column (Chambers and Hastie, 1992, chapter 2).
fn code<'a>(terms: &'a Terms, variables: &'a BTreeMap<usize, Values>) -> Vec<Vec<Part<'a>>> {
    // With no intercept, the first factor of all keeps its baseline.
    let mut spans_constant = terms.intercept;
    let mut coded = Vec::new();
    for (index, term) in terms.fixed.iter().enumerate() {
        let part = |position: &usize| {
            let has_rest = |earlier: &Vec<usize>| {
                term.iter().all(|other| other == position || earlier.contains(other))
            };
            let values = &variables[position];
            let skips = matches!(values, Values::Factor(..))
                && std::mem::replace(&mut spans_constant, true)
                && (term.len() == 1 || terms.fixed[..index].iter().any(has_rest));
            Part { name: &terms.variables[*position].name, values, skipped: usize::from(skips) }
        };
        coded.push(term.iter().map(part).collect());
    }
    coded
}

/// The number of columns, if this many `rows` of them are within the limits.
pub fn require_room(
    file: &str,
    rows: usize,
    terms: &Terms,
    variables: &BTreeMap<usize, Values>,
) -> Result<usize> {
    let columns =
        code(terms, variables).iter().map(|parts| width(parts)).fold(0, usize::saturating_add);
    let excess = if columns > limits::TERMS {
        format!("{columns} coefficients, beyond the limit of {}", limits::TERMS)
    } else if columns.saturating_mul(rows) > limits::DESIGN_CELLS {
        let limit = limits::DESIGN_CELLS;
        format!("{rows} rows of {columns} columns, beyond the limit of {limit} cells")
    } else {
        return Ok(columns);
    };
    let remedy = "use fewer terms, or make a factor of many levels a group with `(1|name)`";
    Err(Error::file(file, format!("gives this formula {excess}; {remedy}")))
}
