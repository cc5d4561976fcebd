//! Equally weighted draws, by name.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{FittedRows, Learnt};
use crate::json::numbers;
use crate::{HeavyTail, Marginal, Summary};

/// A name or a shape that does not fit a set of [`Draws`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LookupError {
    /// Nothing has this name.
    #[error("there is no `{name}` among the draws; use one of: {}", known.join(", "))]
    #[non_exhaustive]
    Unknown {
        /// The name asked for.
        name: String,
        /// Names that exist.
        known: Vec<String>,
    },
    /// One number was asked of a variable that holds several.
    #[error("`{name}` has several elements; ask for one, such as `{example}`")]
    #[non_exhaustive]
    NotScalar {
        /// The variable.
        name: String,
        /// Its first element.
        example: String,
    },
    /// A variable's parts disagree with each other or with the other variables.
    #[error("the draws of `{name}` are malformed: {cause}")]
    #[non_exhaustive]
    Malformed {
        /// The variable.
        name: String,
        /// What disagrees.
        cause: String,
    },
}

impl LookupError {
    /// That `name` is not among the `known` ones. Not part of the stable API.
    #[doc(hidden)]
    pub fn unknown(name: &str, known: Vec<String>) -> Self {
        Self::Unknown { name: name.to_owned(), known }
    }
}

/// The draws of one scalar or array.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    name: String,
    shape: Vec<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    labels: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    marginals: Option<Vec<Marginal>>,
    /// By element, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    heavy_tails: Vec<(usize, HeavyTail)>,
    #[serde(with = "numbers")]
    values: Vec<f64>,
}

impl Variable {
    /// `values` holds draw after draw, each a row-major array of `shape` (empty for a scalar).
    pub fn new(name: impl Into<String>, shape: Vec<usize>, values: Vec<f64>) -> Self {
        Self {
            name: name.into(),
            shape,
            labels: None,
            marginals: None,
            heavy_tails: Vec::new(),
            values,
        }
    }

    /// Names the elements in full, in place of `name[1]`, `name[2]` and so on.
    #[must_use]
    pub fn with_labels(mut self, labels: Vec<String>) -> Self {
        self.labels = Some(labels);
        self
    }

    /// Gives each element's exact marginal, which summaries then report in place of the draws'.
    #[must_use]
    pub fn with_marginals(mut self, marginals: Vec<Marginal>) -> Self {
        self.marginals = Some(marginals);
        self
    }

    /// Marks these elements, which ascend. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_heavy_tails(mut self, heavy_tails: Vec<(usize, HeavyTail)>) -> Self {
        self.heavy_tails = heavy_tails;
        self
    }

    /// The variable's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The shape of one draw; empty for a scalar.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The number of elements in one draw.
    pub fn size(&self) -> usize {
        self.shape.iter().fold(1, |size, &n| size.saturating_mul(n))
    }

    /// Draw after draw, each row-major.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The name of each element. Indices in names start at 1.
    pub fn element_names(&self) -> Vec<String> {
        (0..self.size()).map(|element| self.element_name(element)).collect()
    }

    /// A summary of each element.
    pub fn summaries(&self) -> Vec<Summary> {
        let named = |(element, marginal)| self.named(element, marginal);
        self.all_marginals().into_iter().enumerate().map(named).collect()
    }

    pub(super) fn summary(&self, element: usize) -> Summary {
        let known = self.marginals.as_ref().and_then(|marginals| marginals.get(element));
        self.named(element, known.copied().unwrap_or_else(|| Marginal::of(self.column(element))))
    }

    fn named(&self, element: usize, marginal: Marginal) -> Summary {
        let name = self.element_name(element);
        let marked = self.heavy_tails.binary_search_by_key(&element, |mark| mark.0).ok();
        let heavy_tail = marked.map(|at| self.heavy_tails[at].1);
        Summary { heavy_tail, ..marginal.named(name) }
    }

    fn all_marginals(&self) -> Vec<Marginal> {
        let known = self.marginals.clone().filter(|known| known.len() == self.size());
        known.unwrap_or_else(|| self.map_columns(Marginal::of))
    }

    /// `function` of each element's draws, in parallel. Not part of the stable API.
    #[doc(hidden)]
    pub fn map_columns<T: Send>(&self, function: impl Fn(Vec<f64>) -> T + Sync) -> Vec<T> {
        /// Neighbours are gathered together, so that each cache line is read once.
        const STRIP: usize = 16;
        let (size, function) = (self.size(), &function);
        let strip = |first: usize| {
            let (rows, width) = (self.values.chunks_exact(size), STRIP.min(size - first));
            let mut columns = vec![vec![0.0; rows.len()]; width];
            for (draw, row) in rows.enumerate() {
                columns.iter_mut().zip(&row[first..]).for_each(|(column, &x)| column[draw] = x);
            }
            columns.into_par_iter().map(function)
        };
        (0..size.div_ceil(STRIP)).into_par_iter().flat_map(|at| strip(at * STRIP)).collect()
    }

    /// The draws of the element at this row-major position.
    pub fn column(&self, element: usize) -> Vec<f64> {
        let rows = self.values.get(element..).unwrap_or_default().chunks(self.size().max(1));
        rows.map(|row| row[0]).collect()
    }

    fn element_name(&self, element: usize) -> String {
        if let Some(label) = self.labels.as_ref().and_then(|labels| labels.get(element)) {
            return label.clone();
        }
        if self.shape.is_empty() {
            return self.name.clone();
        }
        let mut stride = self.size();
        let indices = self.shape.iter().map(|&length| {
            stride /= length;
            (element / stride % length + 1).to_string()
        });
        format!("{}[{}]", self.name, indices.collect::<Vec<_>>().join(","))
    }
}

/// Equally weighted joint draws of several variables.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedDraws")]
pub struct Draws {
    count: usize,
    pub(super) variables: Vec<Variable>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) fitted_rows: Option<FittedRows>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) learnt: Vec<Learnt>,
}

#[derive(Deserialize)]
struct UncheckedDraws {
    count: usize,
    variables: Vec<Variable>,
    fitted_rows: Option<FittedRows>,
    #[serde(default)]
    learnt: Vec<Learnt>,
}

impl TryFrom<UncheckedDraws> for Draws {
    type Error = LookupError;

    fn try_from(unchecked: UncheckedDraws) -> Result<Self, LookupError> {
        let draws = Self::new(unchecked.count, unchecked.variables)?;
        Ok(Self { fitted_rows: unchecked.fitted_rows, learnt: unchecked.learnt, ..draws })
    }
}

impl Draws {
    /// The rows that the latents belong to, if that is known. Not part of the stable API.
    #[doc(hidden)]
    pub fn fitted_rows(&self) -> Option<&FittedRows> {
        self.fitted_rows.as_ref()
    }

    /// The point parameters and modules that they were drawn under. Not part of the stable API.
    #[doc(hidden)]
    pub fn learnt(&self) -> &[Learnt] {
        &self.learnt
    }

    /// Checks that each variable holds `count` draws, at least one, and has a name of its own.
    pub fn new(count: usize, variables: Vec<Variable>) -> Result<Self, LookupError> {
        for (position, variable) in variables.iter().enumerate() {
            let (size, found) = (variable.size(), variable.values.len());
            let labels = variable.labels.as_ref().map_or(size, Vec::len);
            let cause = if count == 0 || count.checked_mul(size) != Some(found) {
                format!("{found} values do not make {count} draws of {size} elements")
            } else if labels != size {
                format!("{labels} labels for {size} elements; give one label an element")
            } else if variable.marginals.as_ref().is_some_and(|exact| exact.len() != size) {
                format!("the marginals are not {size}; give one marginal an element")
            } else if variables[..position].iter().any(|other| other.name == variable.name) {
                "two variables have this name; rename one".to_owned()
            } else {
                continue;
            };
            return Err(LookupError::Malformed { name: variable.name.clone(), cause });
        }
        Ok(Self { count, variables, fitted_rows: None, learnt: Vec::new() })
    }

    /// The number of draws.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Every variable, in the model's order.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The variable called `name`.
    pub fn variable(&self, name: &str) -> Result<&Variable, LookupError> {
        let found = self.variables.iter().find(|variable| variable.name == name);
        found.ok_or_else(|| LookupError::Unknown {
            name: name.to_owned(),
            known: self.variables.iter().map(|v| v.name.clone()).collect(),
        })
    }

    /// At most `count` of the draws, evenly spaced. Not part of the stable API.
    #[doc(hidden)]
    pub fn thinned(&self, count: usize) -> Self {
        let count = count.clamp(1, self.count);
        self.picked(count, |draw| draw * self.count / count)
    }

    /// The first `count` of the draws, at most. Not part of the stable API.
    #[doc(hidden)]
    pub fn first(&self, count: usize) -> Self {
        self.picked(count.clamp(1, self.count), |draw| draw)
    }

    fn picked(&self, count: usize, position: impl Fn(usize) -> usize) -> Self {
        let variables = self.variables.iter().map(|variable| {
            let size = variable.size();
            let draw = |draw: usize| &variable.values[position(draw) * size..][..size];
            Variable {
                name: variable.name.clone(),
                shape: variable.shape.clone(),
                labels: variable.labels.clone(),
                marginals: variable.marginals.clone(),
                heavy_tails: variable.heavy_tails.clone(),
                values: Vec::from_iter((0..count).map(draw)).concat(),
            }
        });
        Self {
            count,
            variables: variables.collect(),
            fitted_rows: self.fitted_rows.clone(),
            learnt: self.learnt.clone(),
        }
    }

    /// With each summary fixed, so that keeping fewer draws leaves it as it is. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn summarised(mut self) -> Self {
        for variable in &mut self.variables {
            variable.marginals = Some(variable.all_marginals());
        }
        self
    }

    /// Gives up the variables. Not part of the stable API.
    #[doc(hidden)]
    pub fn into_variables(self) -> Vec<Variable> {
        self.variables
    }

    /// The draws of one scalar, such as `tau` or `theta[3]`.
    pub fn column(&self, name: &str) -> Result<Vec<f64>, LookupError> {
        self.find(name).map(|(variable, element)| variable.column(element))
    }

    fn find(&self, name: &str) -> Result<(&Variable, usize), LookupError> {
        for variable in &self.variables {
            if variable.labels.is_none() && !name.starts_with(&variable.name) {
                continue;
            }
            if let Some(element) = (0..variable.size()).find(|&i| variable.element_name(i) == name)
            {
                return Ok((variable, element));
            }
        }
        let name = name.to_owned();
        match self.variable(&name) {
            Ok(variable) if variable.size() == 1 => Ok((variable, 0)),
            Ok(variable) if variable.size() > 1 => {
                Err(LookupError::NotScalar { name, example: variable.element_name(0) })
            }
            _ => Err(LookupError::Unknown { name, known: self.name_ranges() }),
        }
    }

    /// The summary of one scalar, such as `tau` or `theta[3]`.
    pub fn summary(&self, name: &str) -> Result<Summary, LookupError> {
        let (variable, element) = self.find(name)?;
        Ok(Summary { name: name.to_owned(), ..variable.summary(element) })
    }

    /// The summary of every element of every variable.
    pub fn summaries(&self) -> Vec<Summary> {
        self.variables.iter().flat_map(Variable::summaries).collect()
    }

    fn name_ranges(&self) -> Vec<String> {
        let ranges = self.variables.iter().map(|variable| match variable.size() {
            0..=8 => variable.element_names(),
            size => {
                let ends = [0, size - 1].map(|element| variable.element_name(element));
                vec![ends.join(" to ")]
            }
        });
        ranges.flatten().collect()
    }
}

impl AsRef<Draws> for Draws {
    fn as_ref(&self) -> &Draws {
        self
    }
}
