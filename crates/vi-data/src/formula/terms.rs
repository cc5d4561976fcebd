//! Multiplies the right side out into terms, in R's order.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::group::{Effects, Grouping, groupings};
use super::response::Companion;
use super::syntax::{Function, Kind, Link, Node};
use super::token::DOUBLE_BAR;
use super::variable::{Transform, Variable, whole};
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
    /// The distinct grouping factors, and their terms.
    pub groups: Vec<Grouping>,
    pub effects: Vec<Effects>,
    /// Each one's variable, name and size. Its straight part is among the fixed terms.
    pub smooths: Vec<(usize, String, Transform)>,
    pub companion: Option<Companion>,
    pub weights: Option<Variable>,
}

/// The curves of a smooth, its constant and its straight part included, as in mgcv.
const CURVES: usize = 10;

impl Terms {
    /// The positions of the variables that some term reads, ascending.
    pub fn used(&self) -> BTreeSet<usize> {
        let slopes = self.effects.iter().flat_map(|effects| &effects.slopes);
        let multiplied = self.fixed.iter().chain(slopes).flatten().copied();
        multiplied.chain(self.smooths.iter().map(|smooth| smooth.0)).collect()
    }

    /// All that has constants from the fitted rows: its variable's position, its name and its kind.
    pub fn transformed(&self) -> Vec<(usize, &str, Transform)> {
        let own =
            |at: usize| Some((at, self.variables[at].name.as_str(), self.variables[at].transform?));
        let smooths =
            self.smooths.iter().map(|(at, name, transform)| (*at, name.as_str(), *transform));
        smooths.chain(self.used().into_iter().filter_map(own)).collect()
    }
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
    let terms = Terms { fixed, ..expander.terms };
    if let Some(&position) = expander.positions.get(&response.name)
        && terms.used().contains(&position)
    {
        let cause = format!("{} is the response; remove it here", quote(response.title()));
        return Err(Error::formula(text, expander.mentions[position], cause));
    }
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
            Kind::Call(Function::Offset | Function::Smooth, _) if role != Role::Added => {
                self.refuse(node.at, ALONE)
            }
            Kind::Call(Function::Smooth, inner) => self.add_smooth(inner).map(|term| vec![term]),
            Kind::Call(Function::Offset, inner) => {
                let offset = Variable::number(self.text, node, inner)?;
                if self.terms.offsets.iter().all(|other| other.name != offset.name) {
                    self.terms.offsets.push(offset);
                }
                Ok(Vec::new())
            }
            Kind::Name(_) | Kind::Call(..) => {
                Ok(vec![self.term(Variable::new(self.text, node)?, node.at)])
            }
            Kind::Parentheses(inner) => match &inner.kind {
                Kind::Chain(effects, bars) if matches!(bars[0].operator, '|' | DOUBLE_BAR) => {
                    match role {
                        Role::Added => self.add_groups(effects, bars).map(|()| Vec::new()),
                        _ => self.refuse(node.at, ALONE),
                    }
                }
                _ => self.expand(inner, role),
            },
            Kind::Signed('+', inner) => self.expand(inner, role),
            Kind::Signed(..) if role == Role::Multiplied => {
                self.refuse(node.at, "a removed term cannot be multiplied; remove it afterwards")
            }
            Kind::Signed(sign, inner) => self.expand(inner, role.after(*sign)).map(|_| Vec::new()),
            Kind::Chain(first, links) => match links[0].operator {
                '|' | DOUBLE_BAR => {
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

    /// Gives its straight part.
    fn add_smooth(&mut self, arguments: &Node) -> Result<Term> {
        let (argument, size) = arguments.arguments();
        if size.is_some_and(|size| matches!(size.bare().kind, Kind::Name(_))) {
            return self.refuse(argument.at, "a smooth takes one column; write `s(x) + s(z)`");
        }
        let size = whole(self.text, size, "`k`", 3..=limits::CURVES)?.unwrap_or(CURVES);
        let (name, term) = (
            format!("s({argument})"),
            self.term(Variable::new(self.text, argument.bare())?, argument.at),
        );
        if self.terms.smooths.iter().all(|known| known.1 != name) {
            self.terms.smooths.push((term[0], name, Transform::Spline(size)));
        }
        Ok(term)
    }

    /// Whether `effects` has an intercept, and its other terms.
    fn slopes(&mut self, effects: &Node) -> Result<(bool, Vec<Term>)> {
        let added = |terms: &Terms| [terms.offsets.len(), terms.effects.len(), terms.smooths.len()];
        let (before, outer) =
            (added(&self.terms), std::mem::replace(&mut self.terms.intercept, true));
        let mut slopes = self.expand(effects, Role::Added)?;
        slopes.sort_by_key(Vec::len);
        let intercept = std::mem::replace(&mut self.terms.intercept, outer);
        if added(&self.terms) != before {
            return self.refuse(
                effects.at,
                "offsets, smooths and groups cannot vary by group; write `(x|group)`",
            );
        } else if !intercept && slopes.is_empty() && !self.terms.has_dot {
            return self.refuse(
                effects.at,
                "nothing is left to vary by group; write `(1|group)` or `(0 + x|group)`",
            );
        }
        Ok((intercept, slopes))
    }

    fn add_groups(&mut self, node: &Node, bars: &[Link]) -> Result<()> {
        let (intercept, slopes) = self.slopes(node)?;
        let are_correlated = bars[0].operator == '|' || slopes.is_empty();
        for grouping in groupings(self.text, bars)? {
            let Terms { groups, effects, .. } = &mut self.terms;
            let (name, known) =
                (quote(&grouping.name()), groups.iter().position(|other| other.is_same(&grouping)));
            let own = Effects {
                group: known.unwrap_or(groups.len()),
                intercept,
                slopes: slopes.clone(),
                are_correlated,
            };
            groups.extend(known.is_none().then_some(grouping));
            let overlaps = |other: &Effects| {
                other.group == own.group
                    && ((other.intercept && intercept)
                        || slopes.iter().any(|slope| other.slopes.contains(slope)))
            };
            if effects.contains(&own) {
                continue;
            } else if effects.iter().any(overlaps) {
                let cause = format!(
                    "this repeats an effect of {name}, since a term has an intercept unless it starts with `0 +`; \
                     write `(x|group)` alone, or `(x||group)`"
                );
                return self.refuse(node.at, cause);
            }
            effects.push(own);
            if effects.len() > limits::GROUPS {
                return self.refuse(
                    node.at,
                    format!("the limit is {} group terms; use fewer", limits::GROUPS),
                );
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
