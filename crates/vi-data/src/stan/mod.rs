//! Stan's two data formats.

mod dump;
mod json;
mod scanner;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::path::Path;

use vi_runtime::Matrix;

use crate::cell::{Cell, truth};
use crate::text::{nfc, quote, suggest};
use crate::{Error, ReadOptions, Result, Source};
use scanner::Scanner;
pub(crate) use scanner::Variable;

/// Whether `text` starts as JSON or an R dump does.
pub(crate) fn is_recognised(text: &str) -> bool {
    json::is_recognised(text) || dump::is_recognised(text)
}

/// Whether `text` is sound Stan data. Prose, too, can start with a bracket.
pub(crate) fn is_sound(text: &str) -> bool {
    is_recognised(text) && variables("", text).is_ok()
}

pub(crate) fn variables(file: &str, text: &str) -> Result<Vec<Variable>> {
    let parse = if json::is_recognised(text) { json::parse } else { dump::parse };
    let (variables, mut seen) = (parse(Scanner::new(file, text))?, HashSet::new());
    if let Some(twice) = variables.iter().find(|variable| !seen.insert(&variable.name)) {
        return Err(Error::file(file, format!("defines {} twice; remove one", quote(&twice.name))));
    }
    Ok(variables)
}

/// The scalars and arrays of a Stan data file, in JSON or as an R dump, for a model of your own.
///
/// ```
/// use vi_data::{Source, StanData};
///
/// let file = Source::new("a.json", r#"{"N": 2, "X": [[1, 2, 3], [4, 5, 6]]}"#.into())?;
/// let data = StanData::read(&file)?;
/// assert_eq!(data.scalar("N")?, 2.0);
/// assert_eq!(data.shape("X")?, [2, 3]);
/// assert_eq!(data.matrix("X")?.row(1), [4.0, 5.0, 6.0]);
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StanData {
    file: String,
    variables: Vec<Variable>,
}

impl StanData {
    /// Reads the file at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(&Source::open(path)?)
    }

    /// Reads either format, told apart by content.
    pub fn read(source: &Source) -> Result<Self> {
        let (file, text) = (source.name().to_owned(), source.text(&ReadOptions::default())?);
        Ok(Self { variables: variables(&file, text.as_str())?, file })
    }

    /// The names of the variables, in the file's order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|variable| variable.name.as_str())
    }

    /// The length of each dimension. A scalar has none.
    pub fn shape(&self, name: &str) -> Result<&[usize]> {
        Ok(&self.variable(name)?.shape)
    }

    /// All of a variable's values, the last index varying fastest. Truth values give 0 and 1, and
    /// `NA` and `null` give NaN.
    pub fn values(&self, name: &str) -> Result<Vec<f64>> {
        let number = |cell: &Cell| match cell {
            Cell::Number(value) => Ok(*value),
            Cell::Text(text) => truth(text).map(f64::from).ok_or_else(|| {
                let (text, name) = (quote(text), quote(name));
                let cause = format!("has the text {text} in {name}; code it as a number");
                Error::file(&self.file, cause)
            }),
        };
        self.variable(name)?.cells.iter().map(number).collect()
    }

    /// A variable that has one value.
    pub fn scalar(&self, name: &str) -> Result<f64> {
        match self.values(name)?[..] {
            [value] => Ok(value),
            _ => Err(self.misshapen(name, "a scalar")),
        }
    }

    /// A variable of two dimensions.
    pub fn matrix(&self, name: &str) -> Result<Matrix> {
        match *self.shape(name)? {
            [rows, columns] if rows.min(columns) > 0 => {
                Ok(Matrix::new(self.values(name)?, columns)?)
            }
            _ => Err(self.misshapen(name, "a matrix")),
        }
    }

    fn misshapen(&self, name: &str, wanted: &str) -> Error {
        let (shape, name) = (self.shape(name).unwrap_or_default(), quote(name));
        let cause = format!("has {name} of shape {shape:?}, not {wanted}; read it with `values`");
        Error::file(&self.file, cause)
    }

    fn variable(&self, name: &str) -> Result<&Variable> {
        let name = nfc(name);
        self.variables.iter().find(|variable| variable.name == name).ok_or_else(|| Error::Unknown {
            file: self.file.clone(),
            kind: "variable",
            hint: suggest(&name, &self.names().collect::<Vec<_>>()),
            name: name.into_owned(),
        })
    }
}
