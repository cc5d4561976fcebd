//! Stan's JSON: one object of scalars and rectangular arrays. It allows a bare `NaN` and
//! `Infinity`, which a general JSON parser refuses.

use super::scanner::{Scanner, Variable};
use crate::cell::Cell;
use crate::text::quote;
use crate::{Result, limits};

const SHAPE: &str = r#"write one object with an array for each column, as {"x": [1, 2]}, or CSV"#;

pub fn is_recognised(text: &str) -> bool {
    let mut scanner = Scanner::new("", text);
    // A header may start with a bracket too, as `[id],x` does.
    let starts_value = |c: char| c.is_ascii_digit() || "{[\"-".contains(c);
    scanner.eat("{") || (scanner.eat("[") && scanner.rest.starts_with(starts_value))
}

pub fn parse(mut scanner: Scanner) -> Result<Vec<Variable>> {
    if !scanner.eat("{") {
        return Err(scanner.error(&format!("the JSON is a list; {SHAPE}")));
    }
    let mut variables = Vec::new();
    scanner.items("}", |scanner| {
        let name = scanner.string()?.ok_or_else(|| scanner.expected("a name in quotes"))?;
        scanner.expect(":")?;
        let mut cells = Vec::new();
        let shape = value(scanner, &name, 0, &mut cells)?;
        variables.push(Variable { name, shape, cells });
        Ok(())
    })?;
    if !scanner.rest.is_empty() {
        return Err(scanner.error(&format!("text follows the object; {SHAPE}")));
    }
    Ok(variables)
}

/// Appends a value's cells, and returns its shape.
fn value(
    scanner: &mut Scanner,
    name: &str,
    depth: usize,
    cells: &mut Vec<Cell<'static>>,
) -> Result<Vec<usize>> {
    if scanner.rest.starts_with('{') {
        return Err(scanner.error(&format!("{} holds an object; {SHAPE}", quote(name))));
    }
    if !scanner.eat("[") {
        cells.push(scanner.cell()?);
        return Ok(Vec::new());
    }
    if depth == limits::DIMENSIONS {
        let cause = format!("{} has more dimensions than the limit of {depth}", quote(name));
        return Err(scanner.error(&(cause + "; flatten it")));
    }
    let (mut length, mut inner) = (0, Vec::new());
    scanner.items("]", |scanner| {
        let start = *scanner;
        let shape = value(scanner, name, depth + 1, cells)?;
        if length > 0 && shape != inner {
            let cause = format!("the rows of {} differ in length; make them equal", quote(name));
            return Err(start.error(&cause));
        }
        (length, inner) = (length + 1, shape);
        Ok(())
    })?;
    inner.insert(0, length);
    Ok(inner)
}
