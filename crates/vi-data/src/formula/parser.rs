//! From tokens to a tree, with R's precedence. What the operators mean is decided later.

use super::syntax::{Function, Kind, Link, Node};
use super::token::{Token, cut};
use crate::text::quote;
use crate::{Error, Result, limits};

/// The operators that chain, loosest first. Signs and `^` bind more tightly still.
const PRECEDENCE: [&str; 4] = ["|‖", "+-", "*/", ":"];
const SHAPE: &str = "write the response, `~` and the predictors, as in `y ~ x`";

/// Cuts tokens on demand, so that the first fault in reading order is the one reported.
struct Parser<'a> {
    text: &'a str,
    token: Token,
    /// The byte offsets of its start and its end.
    at: usize,
    end: usize,
    depth: usize,
}

/// The two sides of the `~`.
pub fn parse(text: &str) -> Result<(Node, Node)> {
    let mut parser = Parser { text, token: Token::End, at: 0, end: 0, depth: 0 };
    parser.advance()?;
    if matches!(parser.token, Token::End | Token::Sign('~')) {
        return Err(parser.error(format!("there is no response; {SHAPE}")));
    }
    let left = parser.chain(0)?;
    if parser.token == Token::End {
        return Err(parser.error(format!("there is no `~`; {SHAPE}")));
    }
    parser.expect(Token::Sign('~'))?;
    let right = parser.chain(0)?;
    parser.expect(Token::End)?;
    Ok((left, right))
}

impl Parser<'_> {
    fn error(&self, cause: impl Into<String>) -> Error {
        Error::formula(self.text, self.at, cause)
    }

    /// Moves on, and returns the token passed.
    fn advance(&mut self) -> Result<Token> {
        let rest = self.text[self.end..].trim_start();
        self.at = self.text.len() - rest.len();
        let (next, length) = cut(rest).map_err(|cause| self.error(cause))?;
        self.end = self.at + length;
        Ok(std::mem::replace(&mut self.token, next))
    }

    /// Passes the token that must follow a complete expression.
    fn expect(&mut self, wanted: Token) -> Result<()> {
        let cause = match self.token {
            _ if self.token == wanted => return self.advance().map(drop),
            Token::End => "a parenthesis is never closed; add `)`",
            Token::Sign(')') => "this parenthesis was never opened; remove it",
            Token::Sign('~') => "a formula has one `~`, outside any parentheses; remove this one",
            Token::Sign(',') => {
                "this comma has no meaning; join terms with `+`, and give the function fewer arguments"
            }
            _ => {
                "an operator is missing; join terms with `+`, and put a name that has spaces in \
                 backquotes"
            }
        };
        Err(self.error(cause))
    }

    fn chain(&mut self, level: usize) -> Result<Node> {
        let Some(operators) = PRECEDENCE.get(level) else { return self.signed() };
        let (first, mut links) = (self.chain(level + 1)?, Vec::new());
        while let Token::Sign(operator) = self.token
            && operators.contains(operator)
        {
            let at = self.at;
            self.advance()?;
            links.push(Link { at, operator, operand: self.chain(level + 1)? });
        }
        Ok(join(first, links))
    }

    /// Every recursion passes through here, so the depth is counted here.
    fn signed(&mut self) -> Result<Node> {
        if self.depth > limits::NESTING {
            let limit = limits::NESTING;
            return Err(self.error(format!("nesting passes the limit of {limit}; simplify it")));
        }
        self.depth += 1;
        let node = match (&self.token, self.at) {
            (&Token::Sign(sign @ ('+' | '-')), at) => {
                self.advance()?;
                Node { at, kind: Kind::Signed(sign, Box::new(self.signed()?)) }
            }
            _ => self.power()?,
        };
        self.depth -= 1;
        Ok(node)
    }

    fn power(&mut self) -> Result<Node> {
        let (base, at) = (self.atom()?, self.at);
        if self.token != Token::Sign('^') {
            return Ok(base);
        }
        self.advance()?;
        Ok(join(base, vec![Link { at, operator: '^', operand: self.signed()? }]))
    }

    fn atom(&mut self) -> Result<Node> {
        let (text, at) = (self.text, self.at);
        let kind = match self.advance()? {
            Token::Name(name) if self.token == Token::Sign('(') => {
                let function = Function::named(&name);
                let function = function.ok_or_else(|| Error::formula(text, at, refusal(&name)))?;
                self.advance()?;
                Kind::Call(function, self.arguments(function)?)
            }
            Token::Name(name) => Kind::Name(name),
            Token::Number(value) => Kind::Number(value),
            Token::Dot => Kind::Dot,
            Token::Sign('(') => Kind::Parentheses(self.enclosed()?),
            Token::Sign(_) | Token::End => {
                // Inside double quotes, a shell runs a backquoted name and leaves nothing of it.
                let cause = "a term is missing; write a column's name or `1` (in a shell, put a \
                             formula that has backquotes in single quotes)";
                return Err(Error::formula(text, at, cause));
            }
        };
        Ok(Node { at, kind })
    }

    fn arguments(&mut self, function: Function) -> Result<Box<Node>> {
        let (first, at, mut links) = (self.chain(0)?, self.at, Vec::new());
        if let (Token::Sign(','), Some(name)) = (&self.token, function.second_argument()) {
            let named = self.text[self.end..].trim_start().strip_prefix(name);
            if let Some(rest) = named.and_then(|rest| rest.trim_start().strip_prefix('=')) {
                self.end = self.text.len() - rest.len();
            }
            self.advance()?;
            links.push(Link { at, operator: ',', operand: self.chain(0)? });
        }
        self.expect(Token::Sign(')'))?;
        Ok(Box::new(join(first, links)))
    }

    fn enclosed(&mut self) -> Result<Box<Node>> {
        let inner = self.chain(0)?;
        self.expect(Token::Sign(')'))?;
        Ok(Box::new(inner))
    }
}

fn join(first: Node, links: Vec<Link>) -> Node {
    if links.is_empty() {
        return first;
    }
    Node { at: first.at, kind: Kind::Chain(Box::new(first), links) }
}

fn refusal(function: &str) -> String {
    let remedy = match function {
        "te" | "ti" | "t2" | "bs" | "ns" | "gp" => {
            "write `s(x)` or `poly(x, 3)`, or add the basis to the data as columns"
        }
        "as.factor" | "ordered" | "C" => "write `factor(x)`",
        "ln" => "write `log(x)`",
        "log1p" => "write `log(x + 1)`",
        "log2" | "log10" => "divide the natural log, as in `I(log(x)/log(10))`",
        _ => {
            "use log, sqrt, exp, factor, offset, I, scale, poly or s, add the result to the data as a \
             column, or put a name that has parentheses in backquotes"
        }
    };
    format!("the function {} is not supported; {remedy}", quote(function))
}
