//! Effects that vary by group.

use std::collections::{HashMap, HashSet};

/// The effects of a grouping factor: lme4's `(1 + x || g)`. Each level has one for each of the term's
/// columns, and each column's are independent, with an sd of their own.
///
/// A fit calls the intercepts `g[level]` and their sd `sd(g)`; and the slopes `x|g[level]` and `sd(x|g)`.
#[derive(Clone, Debug)]
#[must_use]
pub struct GroupTerm {
    factor: Group,
    /// Each one's name in the fit, and its values unless they are all 1.
    columns: Vec<(String, Option<Vec<f64>>)>,
}

impl GroupTerm {
    /// With an intercept for each level. Levels are sorted, as numbers if they all are.
    pub fn new(name: &str, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { factor: Group::new(name, labels), columns: vec![(name.to_owned(), None)] }
    }

    /// Drops the intercepts.
    pub fn without_intercept(mut self) -> Self {
        self.columns.retain(|(_, values)| values.is_some());
        self
    }

    /// Adds a slope on these values for each level. Its sd's default prior is scaled to them.
    pub fn slope(mut self, name: &str, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        let values = values.into_iter().map(Into::into).collect();
        self.columns.push((format!("{name}|{}", self.factor.name), Some(values)));
        self
    }

    pub(super) fn into_groups(self) -> impl Iterator<Item = Group> {
        let factors = std::iter::repeat_n(self.factor, self.columns.len());
        factors.zip(self.columns).map(|(factor, (name, slope))| Group { name, slope, ..factor })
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
        }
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
