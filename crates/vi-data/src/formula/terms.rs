//! Multiplies the right side out into terms, in R's order.

use std::collections::{HashMap, HashSet};

use super::group::{Grouping, groupings};
use super::syntax::{Function, Kind, Link, Node};
use super::variable::Variable;
use crate::text::quote;
use crate::{Error, Result, limits};

/// The positions of the variables that are multiplied, ascending.
pub type Term = Vec<usize>;

/// All that the right side asks for.
#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub intercept: bool,
    pub has_dot: bool,
    /// In order of first mention, with those that were only removed.
    pub variables: Vec<Variable>,
    /// Main effects first, then pairs, and so on.
    pub fixed: Vec<Term>,
    pub offsets: Vec<Variable>,
    pub groups: Vec<Grouping>,
}

/// How a part of the formula enters the model.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Added,
    Removed,
    Multiplied,
}

impl Role {
    fn after(self, sign: char) -> Self {
        match (self, sign) {
            (Self::Added, '-') => Self::Removed,
            (Self::Removed, '-') => Self::Added,
            _ => self,
        }
    }
}

struct Expander<'a> {
    text: &'a str,
    dot: &'a [String],
    terms: Terms,
    positions: HashMap<String, usize>,
    /// Where each variable is first mentioned.
    mentions: Vec<usize>,
    /// How many terms have been handled, repeats included.
    work: usize,
}

pub fn expand(text: &str, response: &Variable, right: &Node, dot: &[String]) -> Result<Terms> {
    let terms = Terms { intercept: true, ..Terms::default() };
    let (positions, mentions) = (HashMap::new(), Vec::new());
    let mut expander = Expander { text, dot, terms, positions, mentions, work: 0 };
    let mut fixed = expander.expand(right, Role::Added)?;
    fixed.sort_by_key(Vec::len);
    if let Some(&position) = expander.positions.get(&response.name)
        && fixed.iter().any(|term| term.contains(&position))
    {
        let cause = format!("{} is the response; remove it here", quote(response.title()));
        return Err(Error::formula(text, expander.mentions[position], cause));
    }
    let terms = Terms { fixed, ..expander.terms };
    if terms.fixed.is_empty() && terms.groups.is_empty() && !terms.intercept && !terms.has_dot {
        let cause = "nothing is left to estimate; keep the intercept or add a term";
        return Err(Error::formula(text, right.at, cause));
    }
    Ok(terms)
}

impl Expander<'_> {
    fn refuse<T>(&self, at: usize, cause: impl Into<String>) -> Result<T> {
        Err(Error::formula(self.text, at, cause))
    }

    fn expand(&mut self, node: &Node, role: Role) -> Result<Vec<Term>> {
        const ALONE: &str = "this cannot be multiplied or removed; add it on its own with `+`";
        match &node.kind {
            Kind::Number(value @ (0.0 | 1.0)) if role != Role::Multiplied => {
                self.terms.intercept = (*value == 1.0) == (role == Role::Added);
                Ok(Vec::new())
            }
            Kind::Number(_) => self.refuse(
                node.at,
                "a number is not a term; put arithmetic inside `I()`, and a name in backquotes",
            ),
            Kind::Dot => {
                self.terms.has_dot = true;
                // Counted first, so that a very wide table is refused at once.
                self.count(node.at, self.dot.len(), self.dot.len())?;
                Ok(self.dot.iter().map(|name| self.term(Variable::column(name), node.at)).collect())
            }
            Kind::Call(Function::Offset, _) if role != Role::Added => self.refuse(node.at, ALONE),
            Kind::Call(Function::Offset, inner) => {
                let offset = Variable::offset(self.text, node, inner)?;
                if self.terms.offsets.iter().all(|other| other.name != offset.name) {
                    self.terms.offsets.push(offset);
                }
                Ok(Vec::new())
            }
            Kind::Name(_) | Kind::Call(..) => {
                Ok(vec![self.term(Variable::new(self.text, node)?, node.at)])
            }
            Kind::Parentheses(inner) => match &inner.kind {
                Kind::Chain(effects, bars) if bars[0].operator == '|' => match role {
                    Role::Added => self.add_groups(effects, bars).map(|()| Vec::new()),
                    _ => self.refuse(node.at, ALONE),
                },
                _ => self.expand(inner, role),
            },
            Kind::Signed('+', inner) => self.expand(inner, role),
            Kind::Signed(..) if role == Role::Multiplied => {
                self.refuse(node.at, "a removed term cannot be multiplied; remove it afterwards")
            }
            Kind::Signed(sign, inner) => self.expand(inner, role.after(*sign)).map(|_| Vec::new()),
            Kind::Chain(first, links) => match links[0].operator {
                '|' => {
                    self.refuse(links[0].at, "a group term needs parentheses; write `(1|group)`")
                }
                '+' | '-' => self.sum(first, links, role),
                '^' => self.power(first, &links[0]),
                _ => self.product(first, links),
            },
        }
    }

    fn term(&mut self, variable: Variable, at: usize) -> Term {
        let next = self.terms.variables.len();
        let position = *self.positions.entry(variable.name.clone()).or_insert(next);
        if position == next {
            self.terms.variables.push(variable);
            self.mentions.push(at);
        }
        vec![position]
    }

    fn add_groups(&mut self, effects: &Node, bars: &[Link]) -> Result<()> {
        for grouping in groupings(self.text, effects, bars)? {
            if !self.terms.groups.iter().any(|other| other.is_same(&grouping)) {
                self.terms.groups.push(grouping);
            }
            if self.terms.groups.len() > limits::GROUPS {
                let cause = format!("the limit is {} group terms; use fewer", limits::GROUPS);
                return self.refuse(effects.at, cause);
            }
        }
        Ok(())
    }

    fn sum(&mut self, first: &Node, links: &[Link], role: Role) -> Result<Vec<Term>> {
        let mut terms = self.expand(first, role)?;
        let mut present: HashSet<Term> = terms.iter().cloned().collect();
        for link in links {
            let operand = self.expand(&link.operand, role.after(link.operator))?;
            let work = operand.len();
            if link.operator == '+' {
                terms.extend(operand.into_iter().filter(|term| present.insert(term.clone())));
            } else if operand.iter().filter(|&term| present.remove(term)).count() > 0 {
                terms.retain(|term| present.contains(term));
            }
            self.count(link.at, terms.len(), work)?;
        }
        Ok(terms)
    }

    fn product(&mut self, first: &Node, links: &[Link]) -> Result<Vec<Term>> {
        let mut left = self.expand(first, Role::Multiplied)?;
        for link in links {
            let right = self.expand(&link.operand, Role::Multiplied)?;
            let all = match link.operator {
                ':' => self.interact(link.at, &left, &right)?,
                '*' => {
                    let interactions = self.interact(link.at, &left, &right)?;
                    [left, right, interactions].concat()
                }
                _ => {
                    let nested = self.interact(link.at, &[union(left.concat())], &right)?;
                    [left, nested].concat()
                }
            };
            left = self.distinct(link.at, all)?;
        }
        Ok(left)
    }

    fn power(&mut self, base: &Node, link: &Link) -> Result<Vec<Term>> {
        let terms = self.expand(base, Role::Multiplied)?;
        // R would take `x^2` for `x`, which is never what was meant.
        if matches!(base.bare().kind, Kind::Name(_) | Kind::Call(..)) {
            let cause = "`^` crosses terms, as in `(a + b)^2`; for a power, write `I(x^2)`";
            return self.refuse(link.at, cause);
        }
        let order = match link.operand.kind {
            Kind::Number(order) if order >= 1.0 && order.fract() == 0.0 => order as usize,
            _ => return self.refuse(link.operand.at, "give `^` a whole number from 1, such as 2"),
        };
        let mut crossed = terms.clone();
        for _ in 1..order.min(terms.len()) {
            let all = self.interact(link.at, &terms, &crossed)?;
            crossed = self.distinct(link.at, all)?;
        }
        Ok(crossed)
    }

    fn interact(&mut self, at: usize, left: &[Term], right: &[Term]) -> Result<Vec<Term>> {
        self.count(at, 0, left.len() * right.len())?;
        let pairs = left.iter().flat_map(|a| right.iter().map(move |b| [&a[..], b].concat()));
        let within_limit = |term: Term| match limits::INTERACTION {
            limit if term.len() > limit => self.refuse(
                at,
                format!("an interaction passes the limit of {limit} variables; use fewer"),
            ),
            _ => Ok(term),
        };
        pairs.map(union).map(within_limit).collect()
    }

    fn distinct(&mut self, at: usize, mut terms: Vec<Term>) -> Result<Vec<Term>> {
        let (mut seen, work) = (HashSet::new(), terms.len());
        terms.retain(|term| seen.insert(term.clone()));
        self.count(at, terms.len(), work)?;
        Ok(terms)
    }

    fn count(&mut self, at: usize, terms: usize, work: usize) -> Result<()> {
        self.work = self.work.saturating_add(work);
        let passed = match (limits::TERMS, limits::EXPANSION) {
            (limit, _) if terms > limit => format!("{limit} terms"),
            (_, limit) if self.work > limit => format!("{limit} steps"),
            _ => return Ok(()),
        };
        self.refuse(at, format!("multiplying out passes the limit of {passed}; use fewer terms"))
    }
}

fn union(mut variables: Vec<usize>) -> Term {
    variables.sort_unstable();
    variables.dedup();
    variables
}
