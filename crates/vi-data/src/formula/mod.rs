//! Model formulas in the notation of R and lme4.

mod group;
mod parser;
mod syntax;
mod terms;
#[cfg(test)]
mod tests;
mod token;
mod variable;

pub(crate) use group::Grouping;
use syntax::Node;
pub(crate) use terms::Terms;
pub(crate) use variable::{Meaning, Variable};

use crate::{Error, Result, limits};

/// A model such as `y ~ age * sex + log(dose) + (1|subject)`, not yet tied to a table.
///
/// It may use `+ - : * / ^ .`, `- 1` or `0 +`, names in backquotes, `log`, `sqrt`, `exp`, `factor`,
/// `offset`, `I`, and the group terms `(1|g)`, `(1|a:b)` and `(1|a/b)`.
///
/// ```
/// use vi_data::Formula;
///
/// assert_eq!(Formula::parse("y ~ x + (1|g)")?.to_string(), "y ~ x + (1|g)");
/// let slopes = Formula::parse("y ~ x + (x|g)").unwrap_err();
/// assert!(slopes.to_string().starts_with("position 10 of the formula"));
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Formula {
    text: String,
    response: Variable,
    right: Node,
}

impl Formula {
    /// Reads a formula. Whatever is malformed or unsupported is an error with its position.
    pub fn parse(text: &str) -> Result<Self> {
        let limit = limits::FORMULA_CHARACTERS;
        if let Some((at, _)) = text.char_indices().nth(limit) {
            let cause = format!("the limit is {limit} characters; write `.` for all other columns");
            return Err(Error::formula(text, at, cause));
        }
        let (left, right) = parser::parse(text)?;
        let response = Variable::response(text, &left)?;
        let formula = Self { text: text.to_owned(), response, right };
        // A stand-in for the table's columns lets the terms be checked before any file is read.
        formula.terms(&[String::new()])?;
        Ok(formula)
    }

    pub(crate) fn response(&self) -> &Variable {
        &self.response
    }

    /// The right side multiplied out, with `.` standing for the columns `dot`.
    pub(crate) fn terms(&self, dot: &[String]) -> Result<Terms> {
        terms::expand(&self.text, &self.response, &self.right, dot)
    }
}

impl std::str::FromStr for Formula {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

/// The formula as it was written.
impl std::fmt::Display for Formula {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.text.trim())
    }
}
