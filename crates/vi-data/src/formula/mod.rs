//! Model formulas in the notation of R and lme4.

mod group;
mod parser;
mod response;
mod syntax;
mod terms;
#[cfg(test)]
mod tests;
mod token;
mod variable;

pub(crate) use group::Grouping;
use response::Companion;
use syntax::Node;
pub(crate) use terms::Terms;
pub(crate) use variable::{Meaning, Transform, Variable};
use vi_design::Responses;

use crate::{Error, Result, limits};

/// A model such as `y ~ age * sex + log(dose) + (1|subject)`, not yet tied to a table.
///
/// It may use `+ - : * / ^ .`, `- 1` or `0 +`, names in backquotes, `log`, `sqrt`, `exp`, `factor`,
/// `offset`, `I`, `scale`, `poly` and `s`; group terms such as `(1|a/b)`, `(x|g)` and `(x||g)`; and the
/// responses `cbind(successes, failures)` and `Surv(time, status)`.
///
/// ```
/// use vi_data::Formula;
///
/// assert_eq!(Formula::parse("y ~ x + (1|g)")?.to_string(), "y ~ x + (1|g)");
/// let power = Formula::parse("y ~ x + z^2").unwrap_err();
/// assert!(power.to_string().starts_with("position 10 of the formula"));
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Formula {
    text: String,
    response: Variable,
    companion: Option<Companion>,
    right: Node,
    pub(crate) weights: Option<String>,
    pub(crate) levels: Vec<String>,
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
        let ((response, companion), text) = (response::read(text, &left)?, text.to_owned());
        let formula = Self { text, response, companion, right, weights: None, levels: Vec::new() };
        // A stand-in for the table's columns lets the terms be checked before any file is read.
        formula.terms(&[String::new()])?;
        Ok(formula)
    }

    /// Has each row count as many times as this column says.
    #[must_use]
    pub fn with_weights(self, column: &str) -> Self {
        Self { weights: Some(crate::text::nfc(column).into()), ..self }
    }

    /// Sets the order of the response's levels, which are otherwise sorted. The first is the lowest, or
    /// the baseline.
    #[must_use]
    pub fn with_levels(self, levels: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { levels: levels.into_iter().map(|level| level.to_string()).collect(), ..self }
    }

    /// The responses that its `cbind` or `Surv` is for.
    pub(crate) fn companion(&self) -> Option<Responses> {
        self.companion.as_ref().map(|companion| companion.0)
    }

    /// The columns that `.` leaves out.
    pub(crate) fn taken(&self) -> Vec<&str> {
        let companion = self.companion.iter().flat_map(|companion| companion.1.columns());
        self.response
            .columns()
            .into_iter()
            .chain(companion)
            .chain(self.weights.as_deref())
            .collect()
    }

    pub(crate) fn response(&self) -> &Variable {
        &self.response
    }

    /// The right side multiplied out, with `.` standing for the columns `dot`.
    pub(crate) fn terms(&self, dot: &[String]) -> Result<Terms> {
        let (companion, weights) =
            (self.companion.clone(), self.weights.as_deref().map(Variable::column));
        Ok(Terms {
            companion,
            weights,
            ..terms::expand(&self.text, &self.response, &self.right, dot)?
        })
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
