//! Effects that vary by group.

use std::collections::{HashMap, HashSet};

/// The effects of a grouping factor: lme4's `(1 + x || g)`, or `(1 + x | g)` if they are
/// [`correlated`](Self::correlated). Each level has one for each of the term's columns, and each column has an sd.
///
/// A fit calls the intercepts `g[level]` and their sd `sd(g)`; the slopes `x|g[level]` and `sd(x|g)`;
/// and their correlation `cor(1,x|g)`.
#[derive(Clone, Debug)]
#[must_use]
pub struct GroupTerm {
    factor: Group,
    /// Each one's name, and its values unless they are all 1.
    columns: Vec<(String, Option<Vec<f64>>)>,
    is_correlated: bool,
}

impl GroupTerm {
    /// With an intercept for each level. Levels are sorted, as numbers if they all are.
    pub fn new(name: &str, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        Self::of(Group::new(name, labels))
    }

    /// With the name and levels of `like`, and each row's position in them. Not part of the stable API.
    #[doc(hidden)]
    pub fn coded(like: &Group, codes: Vec<usize>) -> Self {
        Self::of(like.on_rows(codes, None))
    }

    fn of(factor: Group) -> Self {
        Self { factor, columns: vec![("1".to_owned(), None)], is_correlated: false }
    }

    /// Whether a level's effects are correlated (no).
    pub fn correlated(mut self, is_correlated: bool) -> Self {
        self.is_correlated = is_correlated;
        self
    }

    /// Drops the intercepts.
    pub fn without_intercept(mut self) -> Self {
        self.columns.retain(|(_, values)| values.is_some());
        self
    }

    /// Adds a slope on these values for each level. Its sd's default prior is scaled to them.
    pub fn slope(mut self, name: &str, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        let values = values.into_iter().map(Into::into).collect();
        self.columns.push((name.to_owned(), Some(values)));
        self
    }

    pub(super) fn into_groups(self) -> impl Iterator<Item = Group> {
        let factors = std::iter::repeat_n(self.factor, self.columns.len());
        factors.zip(self.columns).enumerate().map(move |(at, (factor, (column, slope)))| Group {
            name: if slope.is_some() {
                format!("{column}|{}", factor.name)
            } else {
                factor.name.clone()
            },
            column,
            follows: self.is_correlated && at > 0,
            slope,
            ..factor
        })
    }
}

/// A grouping factor of a [`RegressionData`](crate::RegressionData), with one column of its
/// [`GroupTerm`]: an effect for each level, all normal about 0 with one sd.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Group {
    /// Its name.
    pub name: String,
    /// Its distinct labels, sorted.
    pub levels: Vec<String>,
    /// Each row's position in `levels`.
    pub codes: Vec<usize>,
    /// What multiplies the effect in each row, unless that is 1.
    pub slope: Option<Vec<f64>>,
    /// The name of the factor alone, and that of the column, which is `1` for the intercepts.
    #[doc(hidden)]
    pub factor: String,
    #[doc(hidden)]
    pub column: String,
    /// Whether its effects are correlated with those of the group before it.
    pub(super) follows: bool,
}

impl Group {
    pub(super) fn new(name: &str, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        let labels: Vec<String> = labels.into_iter().map(|label| label.to_string()).collect();
        let mut levels: Vec<&String> = labels.iter().collect::<HashSet<_>>().into_iter().collect();
        levels.sort();
        if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
            let number = |level: &str| level.parse().unwrap_or(f64::NAN);
            levels.sort_by(|a, b| number(a).total_cmp(&number(b)));
        }
        let positions: HashMap<&String, usize> = levels.iter().copied().zip(0..).collect();
        let codes = labels.iter().map(|label| positions[label]).collect();
        Self {
            name: name.to_owned(),
            levels: levels.into_iter().cloned().collect(),
            codes,
            slope: None,
            factor: name.to_owned(),
            column: "1".to_owned(),
            follows: false,
        }
    }

    /// The same group, of other rows.
    pub(super) fn on_rows(&self, codes: Vec<usize>, slope: Option<Vec<f64>>) -> Self {
        let [name, factor, column] = [&self.name, &self.factor, &self.column].map(String::clone);
        let (levels, follows) = (self.levels.clone(), self.follows);
        Self { name, levels, codes, slope, factor, column, follows }
    }

    /// The same, with no rows and this `suffix` on its name.
    #[doc(hidden)]
    pub fn suffixed(&self, suffix: &str) -> Self {
        let mut group = self.on_rows(Vec::new(), self.slope.as_ref().map(|_| Vec::new()));
        group.name += suffix;
        group.factor += suffix;
        group
    }

    /// The runs of `groups` whose effects are correlated. Most have one member.
    #[doc(hidden)]
    pub fn blocks(groups: &[Self]) -> impl Iterator<Item = &[Self]> {
        groups.chunk_by(|_, next| next.follows)
    }

    /// The name of its correlation with a `later` group of its term.
    pub fn correlation_name(&self, later: &Self) -> String {
        format!("cor({},{}|{})", self.column, later.column, self.factor)
    }

    /// This row's entry of the design, in its level's column.
    #[inline]
    pub fn entry(&self, row: usize) -> f64 {
        self.slope.as_ref().map_or(1.0, |values| values[row])
    }

    /// The name of its sd in a fit.
    pub fn sd_name(&self) -> String {
        format!("sd({})", self.name)
    }

    /// The names of its effects in a fit.
    pub fn effect_names(&self) -> Vec<String> {
        self.levels.iter().map(|level| format!("{}[{level}]", self.name)).collect()
    }
}
