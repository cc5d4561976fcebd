//! A formula as a tree, and the spelling that R gives its parts.

use std::fmt::{self, Display, Formatter};

use super::token::is_plain;

/// A part of a formula, with the byte offset of its start.
#[derive(Clone, Debug)]
pub struct Node {
    pub at: usize,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Name(String),
    Number(f64),
    Dot,
    /// Two arguments are a chain with a comma.
    Call(Function, Box<Node>),
    Parentheses(Box<Node>),
    /// After a lone `+` or `-`.
    Signed(char, Box<Node>),
    /// Operators of one precedence, applied from the left. A list keeps long sums off the stack.
    Chain(Box<Node>, Vec<Link>),
}

/// An operator and its right operand.
#[derive(Clone, Debug)]
pub struct Link {
    pub at: usize,
    pub operator: char,
    pub operand: Node,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Log,
    Sqrt,
    Exp,
    Identity,
    Factor,
    Offset,
    Scale,
    Poly,
    Smooth,
    Cbind,
    Surv,
}

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        let of_one = [
            Self::Log,
            Self::Sqrt,
            Self::Exp,
            Self::Identity,
            Self::Factor,
            Self::Offset,
            Self::Scale,
        ];
        let of_two = [Self::Poly, Self::Smooth, Self::Cbind, Self::Surv];
        of_one.into_iter().chain(of_two).find(|function| function.name() == name)
    }

    /// The name that its second argument may be given by, if it takes one.
    pub fn second_argument(self) -> Option<&'static str> {
        match self {
            Self::Poly => Some("degree"),
            Self::Smooth => Some("k"),
            Self::Cbind => Some("failures"),
            Self::Surv => Some("event"),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Sqrt => "sqrt",
            Self::Exp => "exp",
            Self::Identity => "I",
            Self::Factor => "factor",
            Self::Offset => "offset",
            Self::Scale => "scale",
            Self::Poly => "poly",
            Self::Smooth => "s",
            Self::Cbind => "cbind",
            Self::Surv => "Surv",
        }
    }
}

impl Node {
    /// What is inside any parentheses around the whole.
    pub fn bare(&self) -> &Self {
        if let Kind::Parentheses(inner) = &self.kind { inner.bare() } else { self }
    }

    /// The one or two arguments that this is, inside a call.
    pub fn arguments(&self) -> (&Self, Option<&Self>) {
        match &self.kind {
            Kind::Chain(first, links) if links[0].operator == ',' => {
                (first, Some(&links[0].operand))
            }
            _ => (self, None),
        }
    }

    /// The operands if this is a chain of `operator` alone, and otherwise itself.
    pub fn operands(&self, operator: char) -> Vec<&Self> {
        match &self.bare().kind {
            Kind::Chain(first, links) if links.iter().all(|link| link.operator == operator) => {
                [&**first].into_iter().chain(links.iter().map(|link| &link.operand)).collect()
            }
            _ => vec![self.bare()],
        }
    }
}

impl Display for Node {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Name(name) => f.write_str(&spell(name)),
            Kind::Number(value) => f.write_str(&spell_number(*value)),
            Kind::Dot => f.write_str("."),
            Kind::Call(function, inner) => write!(f, "{}({inner})", function.name()),
            Kind::Parentheses(inner) => write!(f, "({inner})"),
            Kind::Signed(sign, inner) => write!(f, "{sign}{inner}"),
            Kind::Chain(first, links) => {
                write!(f, "{first}")?;
                links.iter().try_for_each(|Link { operator, operand, .. }| match operator {
                    '/' | ':' | '^' => write!(f, "{operator}{operand}"),
                    ',' => write!(f, ", {operand}"),
                    _ => write!(f, " {operator} {operand}"),
                })
            }
        }
    }
}

/// A column's name as a formula must write it.
pub fn spell(name: &str) -> String {
    if is_plain(name) {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('\\', "\\\\").replace('`', "\\`"))
    }
}

/// R takes the shorter of `100000` and `1e+05`.
fn spell_number(value: f64) -> String {
    let (fixed, scientific) = (value.to_string(), format!("{value:e}"));
    let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
    let scientific = format!("{digits}e{:+03}", exponent.parse::<i32>().unwrap_or(0));
    if scientific.len() < fixed.len() { scientific } else { fixed }
}
