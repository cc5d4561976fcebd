//! The left side of a formula.

use vi_design::Responses;

use super::syntax::{Function, Kind, Link, Node};
use super::variable::Variable;
use crate::{Error, Result};

/// Each row's trials or status, with the responses that have such.
pub type Companion = (Responses, Variable);

pub fn read(text: &str, left: &Node) -> Result<(Variable, Option<Companion>)> {
    let refuse = |cause: &str| Err(Error::formula(text, left.at, cause));
    let variable = |node: &Node| match Variable::new(text, node.bare())? {
        Variable { transform: Some(_), .. } => {
            let cause = "this is for predictors; in a response, write the numbers out, as in `I((y - 50)/10)`";
            Err(Error::formula(text, node.at, cause))
        }
        variable => Ok(variable),
    };
    match &left.bare().kind {
        Kind::Call(Function::Cbind, inner) => match inner.arguments() {
            (successes, Some(failures)) => Ok((
                variable(successes)?,
                Some((Responses::Successes, trials(text, successes, failures)?)),
            )),
            _ => refuse("`cbind` takes two columns; write `cbind(successes, failures)`"),
        },
        Kind::Call(Function::Surv, inner) => match inner.arguments() {
            (time, Some(status)) => {
                Ok((variable(time)?, Some((Responses::Times, variable(status)?))))
            }
            (time, None) => Ok((variable(time)?, None)),
        },
        Kind::Name(_) | Kind::Call(..) => Ok((variable(left)?, None)),
        _ => refuse(
            "the response must be one column or a function of columns; put arithmetic inside `I()`, and a name \
             that has signs in backquotes",
        ),
    }
}

/// In `cbind(y, n - y)` they are `n`, so that new rows need no `y`. That may be a constant.
fn trials(text: &str, successes: &Node, failures: &Node) -> Result<Variable> {
    let total = match failures.operands('-')[..] {
        [all, less] if less.bare().to_string() == successes.bare().to_string() => {
            all.bare().clone()
        }
        _ => {
            let link = Link { at: failures.at, operator: '+', operand: failures.clone() };
            Node { at: successes.at, kind: Kind::Chain(Box::new(successes.clone()), vec![link]) }
        }
    };
    Variable::number(text, &total, &total)
}
