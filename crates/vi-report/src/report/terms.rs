//! Which of a fit's terms lead the page, which are folded away, and which are left out.

use vi_stats::{Draws, Summary, Variable};

use crate::sample::drawable;
use crate::text;

const MOST_LEADING: usize = 60;
/// An array with more elements than this is folded away.
const LONG_ARRAY: usize = 20;
/// Of each array, when there is nothing else to plot.
const SAMPLED: usize = 6;
const MOST_FOLDS: usize = 12;
const MOST_IN_FOLD: usize = 100;

pub struct Terms<'a> {
    /// Scalars, named coefficients and short arrays.
    pub leading: Vec<Term<'a>>,
    pub folds: Vec<Fold>,
    /// The terms of the variables that have no place at all.
    pub left_out: usize,
}

pub struct Term<'a> {
    pub summary: Summary,
    variable: &'a Variable,
    element: usize,
    /// The array it belongs to, if it is named by an index.
    pub array: Option<&'a str>,
}

pub struct Fold {
    pub name: String,
    pub total: usize,
    /// The first of its terms.
    pub rows: Vec<Summary>,
    /// For group effects: levels from all through the group, in the order of their medians.
    pub ranked: Vec<Summary>,
}

impl Term<'_> {
    pub fn draws(&self) -> Vec<f64> {
        self.variable.column(self.element)
    }
}

impl<'a> Terms<'a> {
    pub fn of(draws: &'a Draws) -> Self {
        let mut terms = Self { leading: Vec::new(), folds: Vec::new(), left_out: 0 };
        let mut overflow = Fold::new("Further parameters", Vec::new(), false);
        for variable in draws.variables() {
            let prefix = indexed_name(variable);
            let is_group = prefix.as_ref().is_some_and(|group| {
                variable.shape().len() == 1 && draws.variable(&format!("sd({group})")).is_ok()
            });
            match prefix {
                Some(name) if is_group || variable.size() > LONG_ARRAY => {
                    // A smooth's weights have an sd too, but are no levels.
                    let is_group = is_group && !name.starts_with("s(");
                    if terms.folds.len() < MOST_FOLDS {
                        terms.folds.push(Fold::new(&name, variable.summaries(), is_group));
                    } else {
                        terms.left_out += variable.size();
                    }
                }
                _ => terms.lead_with(variable, prefix.is_some(), &mut overflow),
            }
        }
        if overflow.total > 0 {
            terms.folds.insert(0, overflow);
        }
        terms
    }

    /// The first few terms of each array, for a fit that has nothing but long ones.
    pub fn sampled(draws: &'a Draws) -> Vec<Term<'a>> {
        let first = |variable: &'a Variable| {
            let array = Some(variable.name());
            let summaries = variable.summaries().into_iter().take(SAMPLED).enumerate();
            summaries.map(move |(element, summary)| Term { summary, variable, element, array })
        };
        draws.variables().iter().flat_map(first).take(MOST_LEADING).collect()
    }

    fn lead_with(&mut self, variable: &'a Variable, indexed: bool, overflow: &mut Fold) {
        let array = indexed.then(|| variable.name());
        for (element, summary) in variable.summaries().into_iter().enumerate() {
            // Some room is kept for the scales, which follow the coefficients.
            let room = if variable.size() > 1 { MOST_LEADING - 10 } else { MOST_LEADING };
            if self.leading.len() < room {
                self.leading.push(Term { summary, variable, element, array });
            } else {
                overflow.total += 1;
                overflow.rows.extend((overflow.total <= MOST_IN_FOLD).then_some(summary));
            }
        }
    }
}

impl Fold {
    fn new(name: &str, mut rows: Vec<Summary>, is_group: bool) -> Self {
        let mut levels: Vec<&Summary> =
            rows.iter().filter(|level| is_group && has_interval(level)).collect();
        levels.sort_by(|a, b| a.median.total_cmp(&b.median));
        // Evenly spaced ranks, with both extremes.
        let shown = levels.len().min(MOST_IN_FOLD);
        let rank = |at: usize| at * (levels.len() - 1) / (shown - 1).max(1);
        let ranked = (0..shown).map(|at| levels[rank(at)].clone()).collect();
        let total = rows.len();
        rows.truncate(MOST_IN_FOLD);
        Self { name: text::name(name), total, rows, ranked }
    }
}

/// Whether the interval and median can be drawn.
pub fn has_interval(summary: &Summary) -> bool {
    [summary.lower, summary.median, summary.upper].into_iter().all(drawable)
}

/// `theta` if every element is called `theta[..]`; `None` for scalars and named coefficients.
fn indexed_name(variable: &Variable) -> Option<String> {
    let names = variable.element_names();
    let own = format!("{}[", variable.name());
    let first = names.first()?;
    // The variable's own name first, as that may itself hold a bracket.
    let prefix = if first.starts_with(&own) { &own } else { &first[..=first.find('[')?] };
    let shared = names.iter().all(|name| name.starts_with(prefix) && name.ends_with(']'));
    shared.then(|| prefix[..prefix.len() - 1].to_owned())
}
