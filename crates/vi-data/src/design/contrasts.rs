//! The columns of the design matrix, coded and named as by R's `model.matrix`.

use std::collections::BTreeMap;

use crate::formula::Terms;
use crate::{Error, Result, limits};

/// A variable on the rows kept.
pub enum Values<'a> {
    Numbers(Vec<f64>),
    /// Several, which are numbered from 1.
    Columns(Vec<Vec<f64>>),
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
            Values::Columns(columns) => columns.len(),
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
            Values::Columns(columns) => {
                product
                    .iter_mut()
                    .zip(&columns[column])
                    .for_each(|(product, value)| *product *= value);
                format!("{}{}", self.name, column + 1)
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

/// The name and the values of each column of these `products`. `variables` are by position in `terms`.
pub fn columns<'a>(
    terms: &'a Terms,
    intercept: bool,
    products: &[Vec<usize>],
    variables: &'a BTreeMap<usize, Values>,
    rows: usize,
) -> impl Iterator<Item = (String, Vec<f64>)> {
    code(terms, intercept, products, variables)
        .into_iter()
        .flat_map(move |parts| multiplied(parts, rows))
}

/// The same of the fixed terms. A variable that is a column by itself becomes that, with no copy.
pub fn fixed_columns(
    terms: &Terms,
    mut variables: BTreeMap<usize, Values>,
    rows: usize,
) -> Vec<(String, Vec<f64>)> {
    let (mut columns, mut alone) = (Vec::new(), Vec::new());
    for (term, parts) in
        terms.fixed.iter().zip(code(terms, terms.intercept, &terms.fixed, &variables))
    {
        if let [Part { name, values: Values::Numbers(_), .. }] = parts[..] {
            alone.push((columns.len(), term[0]));
            columns.push((name.to_owned(), Vec::new()));
        } else {
            columns.extend(multiplied(parts, rows));
        }
    }
    for (column, position) in alone {
        if let Some(Values::Numbers(values)) = variables.remove(&position) {
            columns[column].1 = values;
        }
    }
    columns
}

/// The number of those that need no copy.
pub fn lone_columns(terms: &Terms, variables: &BTreeMap<usize, Values>) -> usize {
    let is_lone =
        |term: &&Vec<usize>| term.len() == 1 && matches!(variables[&term[0]], Values::Numbers(_));
    terms.fixed.iter().filter(is_lone).count()
}

/// The columns of one term.
fn multiplied(parts: Vec<Part>, rows: usize) -> impl Iterator<Item = (String, Vec<f64>)> {
    (0..width(&parts)).map(move |mut column| {
        let (mut names, mut values) = (Vec::new(), vec![1.0; rows]);
        // The first variable's levels vary fastest.
        for part in &parts {
            names.push(part.multiply(column % part.width(), &mut values));
            column /= part.width();
        }
        (names.join(":"), values)
    })
}

fn width(parts: &[Part]) -> usize {
    parts.iter().map(Part::width).fold(1, usize::saturating_mul)
}

/// A factor loses its baseline where the rest of its term is within an earlier term, which then
/// spans that column (Chambers and Hastie, 1992, chapter 2).
fn code<'a>(
    terms: &'a Terms,
    intercept: bool,
    products: &[Vec<usize>],
    variables: &'a BTreeMap<usize, Values>,
) -> Vec<Vec<Part<'a>>> {
    // With no intercept, the first factor of all keeps its baseline.
    let mut spans_constant = intercept;
    let mut coded = Vec::new();
    for (index, term) in products.iter().enumerate() {
        let part = |position: &usize| {
            let has_rest = |earlier: &Vec<usize>| {
                term.iter().all(|other| other == position || earlier.contains(other))
            };
            let values = &variables[position];
            let skips = matches!(values, Values::Factor(..))
                && std::mem::replace(&mut spans_constant, true)
                && (term.len() == 1 || products[..index].iter().any(has_rest));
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
    let slopes =
        terms.effects.iter().flat_map(|own| code(terms, own.intercept, &own.slopes, variables));
    let all = code(terms, terms.intercept, &terms.fixed, variables).into_iter().chain(slopes);
    let columns = all.map(|parts| width(&parts)).fold(0, usize::saturating_add);
    let correlated = terms.effects.iter().filter(|own| own.are_correlated).map(|own| {
        let slopes = code(terms, own.intercept, &own.slopes, variables);
        slopes
            .iter()
            .map(|parts| width(parts))
            .fold(usize::from(own.intercept), usize::saturating_add)
    });
    if let Some(width) = correlated.max().filter(|&width| width > limits::CORRELATED) {
        let cause = format!(
            "gives a group term {width} correlated columns, beyond the limit of {}; write `||` for `|`, or \
             for a factor `(1|group:factor)`",
            limits::CORRELATED
        );
        return Err(Error::file(file, cause));
    }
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
