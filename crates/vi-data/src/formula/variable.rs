//! The things that terms are made of: a column, or arithmetic on columns.

use std::ops::RangeInclusive;

use super::syntax::{Function, Kind, Node, spell};
use crate::{Error, Result, limits};

/// One value for each row.
#[derive(Clone, Debug)]
pub struct Variable {
    /// As R spells it in the name of a coefficient.
    pub name: String,
    pub meaning: Meaning,
    pub transform: Option<Transform>,
}

/// What is made of a variable, with constants from the fitted rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Scale,
    /// By its degree.
    Poly(usize),
    /// By its number of curves.
    Spline(usize),
}

#[derive(Clone, Debug)]
pub enum Meaning {
    /// Numbers or categories, as its cells decide.
    Column(String),
    /// A column as categories, whatever its cells.
    Factor(String),
    Computed(Arithmetic),
}

#[derive(Clone, Debug)]
pub enum Arithmetic {
    Column(String),
    Constant(f64),
    Unary(Unary, Box<Self>),
    Chain(Box<Self>, Vec<(Operator, Self)>),
}

/// A function, and its derivative.
type Unary = [fn(f64) -> f64; 2];
/// An operation, and its derivatives in the left and the right operand.
type Operator = [fn(f64, f64) -> f64; 3];

impl Variable {
    pub(crate) fn column(name: &str) -> Self {
        Self { name: spell(name), meaning: Meaning::Column(name.to_owned()), transform: None }
    }

    /// From a name or a call.
    pub(super) fn new(text: &str, node: &Node) -> Result<Self> {
        let mut transform = None;
        let meaning = match &node.kind {
            Kind::Name(name) => Meaning::Column(name.clone()),
            Kind::Call(Function::Factor, inner) => match &inner.kind {
                Kind::Name(name) => Meaning::Factor(name.clone()),
                _ => {
                    let cause = "`factor` takes one column; write its name alone";
                    return Err(Error::formula(text, inner.at, cause));
                }
            },
            Kind::Call(function @ (Function::Scale | Function::Poly), inner) => {
                let (argument, degree) = inner.arguments();
                transform = Some(match function {
                    Function::Poly => Transform::Poly(
                        whole(text, degree, "the degree", 1..=limits::DEGREE)?.unwrap_or(1),
                    ),
                    _ => Transform::Scale,
                });
                Meaning::Computed(Arithmetic::new(text, argument)?)
            }
            _ => Meaning::Computed(Arithmetic::new(text, node)?),
        };
        let variable = Self { name: node.to_string(), meaning, transform };
        if variable.columns().is_empty() {
            return Err(Error::formula(text, node.at, "this is a constant; use a column in it"));
        }
        Ok(variable)
    }

    /// The value of `argument`, which may be a constant, under the name of `call`.
    pub(super) fn number(text: &str, call: &Node, argument: &Node) -> Result<Self> {
        let meaning = Meaning::Computed(Arithmetic::new(text, argument)?);
        Ok(Self { name: call.to_string(), meaning, transform: None })
    }

    /// The name for messages and predictions, where a lone column needs no backquotes.
    pub fn title(&self) -> &str {
        if let Meaning::Column(name) = &self.meaning { name } else { &self.name }
    }

    /// The columns that it reads, perhaps with repeats.
    pub fn columns(&self) -> Vec<&str> {
        match &self.meaning {
            Meaning::Column(name) | Meaning::Factor(name) => vec![name],
            Meaning::Computed(arithmetic) => arithmetic.columns(),
        }
    }
}

/// An `argument` that must be a whole number in this `range`, if there is one.
pub(super) fn whole(
    text: &str,
    argument: Option<&Node>,
    name: &str,
    range: RangeInclusive<usize>,
) -> Result<Option<usize>> {
    let Some(argument) = argument else { return Ok(None) };
    match argument.bare().kind {
        Kind::Number(value) if value.fract() == 0.0 && range.contains(&(value as usize)) => {
            Ok(Some(value as usize))
        }
        _ => {
            let cause =
                format!("give {name} as a whole number from {} to {}", range.start(), range.end());
            Err(Error::formula(text, argument.at, cause))
        }
    }
}

impl Arithmetic {
    fn new(text: &str, node: &Node) -> Result<Self> {
        let refuse = |at, cause: &str| Err(Error::formula(text, at, cause));
        let unary = |apply: Unary, inner| Ok(Self::Unary(apply, Box::new(Self::new(text, inner)?)));
        match &node.kind {
            Kind::Name(name) => Ok(Self::Column(name.clone())),
            Kind::Number(value) => Ok(Self::Constant(*value)),
            Kind::Dot => refuse(node.at, "`.` cannot be inside a function; name the column"),
            Kind::Call(Function::Cbind | Function::Surv, _) => {
                refuse(node.at, "this can only be the whole response; put it before the `~`")
            }
            Kind::Call(Function::Scale, _) => refuse(
                node.at,
                "`scale` must be outermost, in a predictor; write the numbers out, as in `I((x - 50)/10)`",
            ),
            Kind::Call(
                Function::Factor | Function::Offset | Function::Poly | Function::Smooth,
                _,
            ) => refuse(node.at, "this cannot be used as a number; add it to the terms with `+`"),
            Kind::Call(Function::Log, inner) => unary([f64::ln, f64::recip], inner),
            Kind::Call(Function::Sqrt, inner) => unary([f64::sqrt, |x| 0.5 / x.sqrt()], inner),
            Kind::Call(Function::Exp, inner) => unary([f64::exp, f64::exp], inner),
            Kind::Signed('-', inner) => unary([|x| -x, |_| -1.0], inner),
            Kind::Call(Function::Identity, inner)
            | Kind::Parentheses(inner)
            | Kind::Signed(_, inner) => Self::new(text, inner),
            Kind::Chain(first, links) => {
                let (first, mut steps) = (Self::new(text, first)?, Vec::new());
                for link in links {
                    let operator: Operator = match link.operator {
                        '+' => [|a, b| a + b, |_, _| 1.0, |_, _| 1.0],
                        '-' => [|a, b| a - b, |_, _| 1.0, |_, _| -1.0],
                        '*' => [|a, b| a * b, |_, b| b, |a, _| a],
                        '/' => [|a, b| a / b, |_, b| 1.0 / b, |a, b| -a / (b * b)],
                        '^' => [f64::powf, |a, b| b * a.powf(b - 1.0), |a, b| a.powf(b) * a.ln()],
                        _ => return refuse(link.at, "this is not arithmetic; use `+ - * / ^`"),
                    };
                    steps.push((operator, Self::new(text, &link.operand)?));
                }
                Ok(Self::Chain(Box::new(first), steps))
            }
        }
    }

    fn columns(&self) -> Vec<&str> {
        match self {
            Self::Column(name) => vec![name],
            Self::Constant(_) => Vec::new(),
            Self::Unary(_, inner) => inner.columns(),
            Self::Chain(first, steps) => {
                let rest = steps.iter().flat_map(|(_, operand)| operand.columns());
                first.columns().into_iter().chain(rest).collect()
            }
        }
    }

    /// Its value and its derivative in one row, given each column's value and derivative.
    pub fn with_slope(&self, column: &impl Fn(&str) -> (f64, f64)) -> (f64, f64) {
        // A constant adds nothing, even where the derivative in it is not finite.
        let times = |factor: f64, slope: f64| if slope == 0.0 { 0.0 } else { factor * slope };
        match self {
            Self::Column(name) => column(name),
            Self::Constant(value) => (*value, 0.0),
            Self::Unary([apply, derivative], inner) => {
                let (x, slope) = inner.with_slope(column);
                (apply(x), times(derivative(x), slope))
            }
            Self::Chain(first, steps) => {
                steps.iter().fold(first.with_slope(column), |(a, left), (operator, operand)| {
                    let (b, right) = operand.with_slope(column);
                    let [value, in_left, in_right] = operator.map(|part| part(a, b));
                    (value, times(in_left, left) + times(in_right, right))
                })
            }
        }
    }

    /// Its value in each of `rows` rows, given each column's.
    pub fn evaluate(
        &self,
        rows: usize,
        column: &impl Fn(&str) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        Ok(match self {
            Self::Column(name) => column(name)?,
            Self::Constant(value) => vec![*value; rows],
            Self::Unary([apply, _], inner) => {
                inner.evaluate(rows, column)?.into_iter().map(apply).collect()
            }
            Self::Chain(first, steps) => {
                let mut values = first.evaluate(rows, column)?;
                for ([operator, ..], operand) in steps {
                    let pairs = values.iter_mut().zip(operand.evaluate(rows, column)?);
                    pairs.for_each(|(left, right)| *left = operator(*left, right));
                }
                values
            }
        })
    }
}
