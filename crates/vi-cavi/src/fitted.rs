//! From variational parameters to the common [`Fit`].

use std::fmt;
use std::ops::Deref;

use rayon::prelude::*;
use vi_stats::internal::DrawBudget;
use vi_stats::{Draws, Fit, Marginal, Rng, Variable};

use crate::Error;

/// A [`Fit`], which it dereferences to, together with the model's variational parameters.
#[derive(Clone, Debug)]
pub struct Fitted<P> {
    pub(crate) fit: Fit,
    pub(crate) posterior: P,
}

impl<P> Fitted<P> {
    /// The variational parameters, which also predict.
    pub fn posterior(&self) -> &P {
        &self.posterior
    }

    /// The common fit and the variational parameters.
    pub fn into_parts(self) -> (Fit, P) {
        (self.fit, self.posterior)
    }
}

impl<P> Deref for Fitted<P> {
    type Target = Fit;

    fn deref(&self) -> &Fit {
        &self.fit
    }
}

impl<P> From<Fitted<P>> for Fit {
    fn from(fitted: Fitted<P>) -> Self {
        fitted.fit
    }
}

impl<P> fmt::Display for Fitted<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fit.fmt(f)
    }
}

/// A fitted approximation, as a [`Fit`] reports it.
pub trait Approximation: Sync {
    /// What the fit shows, each with its exact marginals.
    fn quantities(&self) -> Vec<Quantity>;

    /// One joint draw of all their elements, in order.
    fn draw(&self, rng: &mut Rng) -> Vec<f64>;

    /// What a reader should know about this fit; added to its reasons.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A named scalar or array of an [`Approximation`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Quantity {
    name: String,
    shape: Vec<usize>,
    labels: Option<Vec<String>>,
    marginals: Vec<Marginal>,
}

impl Quantity {
    /// One number.
    pub fn scalar(name: impl Into<String>, marginal: Marginal) -> Self {
        Self::array(name, [], [marginal])
    }

    /// A vector.
    pub fn vector(name: impl Into<String>, marginals: impl IntoIterator<Item = Marginal>) -> Self {
        let marginals: Vec<Marginal> = marginals.into_iter().collect();
        Self::array(name, [marginals.len()], marginals)
    }

    /// A row-major array.
    pub fn array(
        name: impl Into<String>,
        shape: impl Into<Vec<usize>>,
        marginals: impl Into<Vec<Marginal>>,
    ) -> Self {
        Self { name: name.into(), shape: shape.into(), labels: None, marginals: marginals.into() }
    }

    /// Names the elements in full, in place of `name[1]`, `name[2]` and so on.
    pub fn with_labels(mut self, labels: impl IntoIterator<Item = impl ToString>) -> Self {
        self.labels = Some(labels.into_iter().map(|label| label.to_string()).collect());
        self
    }
}

pub(crate) fn draws(
    approximation: &impl Approximation,
    count: Option<usize>,
    rng: &mut Rng,
) -> Result<Draws, Error> {
    let quantities = approximation.quantities();
    let width: usize = quantities.iter().map(|quantity| quantity.marginals.len()).sum();
    let count = count.unwrap_or(DrawBudget::CLOSED_FORM.count(width));
    let streams: Vec<Rng> = (0..count).map(|_| rng.fork()).collect();
    let rows: Vec<Vec<f64>> =
        streams.into_par_iter().map(|mut rng| approximation.draw(&mut rng)).collect();
    if let Some(row) = rows.iter().find(|row| row.len() != width) {
        let cause =
            format!("gave {} numbers for quantities of {width}; make them agree", row.len());
        return Err(Error::argument("draw", cause));
    }

    let mut end = 0;
    let variable = |Quantity { name, shape, labels, marginals }| {
        if marginals.iter().any(|m| (m.mean.is_nan() || m.sd.is_nan()) || m.median.is_nan()) {
            return Err(Error::breakdown(format!("the posterior of `{name}` is NaN")));
        }
        let range = end..end + marginals.len();
        end = range.end;
        let values = rows.iter().flat_map(|row| &row[range.clone()]).copied().collect();
        let variable = Variable::new(name, shape, values).with_marginals(marginals);
        Ok(labels.into_iter().fold(variable, Variable::with_labels))
    };
    Ok(Draws::new(count, quantities.into_iter().map(variable).collect::<Result<_, _>>()?)?)
}
