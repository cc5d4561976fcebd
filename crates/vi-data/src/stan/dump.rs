//! The R dump format: assignments of scalars, vectors and column-major arrays.

use super::scanner::{Scanner, Variable};
use crate::cell::Cell;
use crate::cell::number::is_count;
use crate::text::{nfc, quote};
use crate::{Result, limits};

type Cells = Vec<Cell<'static>>;

pub fn is_recognised(text: &str) -> bool {
    let mut scanner = Scanner::new("", text);
    name(&mut scanner).is_ok() && scanner.eat("<-")
}

pub fn parse(mut scanner: Scanner) -> Result<Vec<Variable>> {
    // How many values ranges and the like have stood for.
    let (implied, mut variables) = (&mut 0, Vec::new());
    while !scanner.rest.is_empty() {
        let name = name(&mut scanner)?;
        if !scanner.eat("=") {
            scanner.expect("<-")?;
        }
        let (shape, cells) = match call(&mut scanner, "structure") {
            true => array(&mut scanner, implied, &name)?,
            false => vector(&mut scanner, implied)?,
        };
        variables.push(Variable { name, shape, cells });
        scanner.eat(";");
    }
    Ok(variables)
}

fn name(scanner: &mut Scanner) -> Result<String> {
    match scanner.string()? {
        Some(name) => Ok(name),
        None if scanner.rest.starts_with(|c: char| c.is_alphabetic() || c == '.') => {
            Ok(nfc(scanner.word()).into_owned())
        }
        None => Err(scanner.expected("a JSON object or an assignment such as `N <- 3`")),
    }
}

/// Passes `function(` if it is next.
fn call(scanner: &mut Scanner, function: &str) -> bool {
    let mut ahead = *scanner;
    let found = ahead.eat(function) && ahead.eat("(");
    if found {
        *scanner = ahead;
    }
    found
}

/// A scalar, a range, `c(...)` or `integer(n)`, with its shape.
fn vector(scanner: &mut Scanner, implied: &mut usize) -> Result<(Vec<usize>, Cells)> {
    let mut cells = Vec::new();
    if call(scanner, "c") {
        scanner.items(")", |scanner| element(scanner, implied, &mut cells).map(drop))?;
    } else if ["integer", "double", "numeric"].iter().any(|function| call(scanner, function)) {
        let start = *scanner;
        let length = match scanner.cell()? {
            Cell::Number(length) if is_count(length) => length,
            _ => return Err(start.expected("a length")),
        };
        cells.resize(imply(&start, implied, length)?, Cell::Number(0.0));
        scanner.expect(")")?;
    } else if call(scanner, "list") {
        let cause = "a list or data frame cannot be read; save it with write.csv";
        return Err(scanner.error(cause));
    } else if !element(scanner, implied, &mut cells)? {
        return Ok((Vec::new(), cells));
    }
    Ok((vec![cells.len()], cells))
}

/// The rest of `structure(values, .Dim = shape)`.
fn array(scanner: &mut Scanner, implied: &mut usize, name: &str) -> Result<(Vec<usize>, Cells)> {
    const PLAIN: &str = "only the dimensions of an array can be read; dump it without names \
                         or levels, or save it with write.csv";
    let (_, cells) = vector(scanner, implied)?;
    scanner.expect(",")?;
    let start = *scanner;
    if !matches!(scanner.word(), ".Dim" | "dim") {
        return Err(start.error(PLAIN));
    }
    scanner.expect("=")?;
    let length = |cell: &Cell| match *cell {
        Cell::Number(length) if is_count(length) => Some(length as usize),
        _ => None,
    };
    let fits = |shape: &Vec<usize>| {
        let size = shape.iter().try_fold(1_usize, |size, &length| size.checked_mul(length));
        (1..=limits::DIMENSIONS).contains(&shape.len()) && size == Some(cells.len())
    };
    let shape =
        vector(scanner, implied)?.1.iter().map(length).collect::<Option<Vec<_>>>().filter(fits);
    let shape = shape.ok_or_else(|| {
        let (name, size, limit) = (quote(name), cells.len(), limits::DIMENSIONS);
        start.error(&format!(
            "the dimensions of {name} do not fit its {size} values; give up to {limit} \
             lengths with that product"
        ))
    })?;
    if scanner.rest.starts_with(',') {
        return Err(scanner.error(PLAIN));
    }
    scanner.expect(")")?;
    // The digits of a row-major position, in reverse, are those of the column-major one.
    let by_row = (0..cells.len()).map(|mut position| {
        let at = shape.iter().rev().fold(0, |at, &length| {
            let index = position % length;
            position /= length;
            at * length + index
        });
        cells[at].clone()
    });
    let cells = by_row.collect();
    Ok((shape, cells))
}

/// Appends a value or a range, and tells whether it was a range.
fn element(scanner: &mut Scanner, implied: &mut usize, cells: &mut Cells) -> Result<bool> {
    let start = *scanner;
    let first = scanner.cell()?;
    if !scanner.eat(":") {
        cells.push(first);
        return Ok(false);
    }
    match (first, scanner.cell()?) {
        (Cell::Number(from), Cell::Number(to)) if is_count(from.abs()) && is_count(to.abs()) => {
            let length = imply(&start, implied, (to - from).abs() + 1.0)?;
            cells
                .extend((0..length).map(|at| Cell::Number(from + (at as f64).copysign(to - from))));
            Ok(true)
        }
        _ => Err(start.expected("a range of whole numbers")),
    }
}

/// Counts `length` values against the limit, since a few bytes can stand for any number.
fn imply(scanner: &Scanner, implied: &mut usize, length: f64) -> Result<usize> {
    *implied = implied.saturating_add(length as usize);
    if *implied > limits::IMPLIED_VALUES {
        let limit = limits::IMPLIED_VALUES;
        return Err(scanner.error(&format!("ranges pass the limit of {limit} values; use JSON")));
    }
    Ok(length as usize)
}
