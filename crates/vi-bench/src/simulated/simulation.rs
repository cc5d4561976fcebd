//! A model with the parameters that made its data.

use vi_core::prelude::*;
use vi_core::{Method, Rng};
use vi_stats::quantiles;

use crate::Failure;
use crate::case::Fitter;

/// Makes a new data set.
pub type Recipe = fn(&mut Rng) -> Result<Simulation, Failure>;

/// A model with the parameters that made its data.
pub struct Simulation {
    pub(super) fitter: Fitter,
    /// The true values of some of the fit's variables.
    pub(super) known: Vec<(String, Vec<f64>)>,
}

impl Simulation {
    pub(super) fn new(model: Model<'static>) -> Self {
        Self { fitter: Box::new(move |method| model.fit_with(method)), known: Vec::new() }
    }

    pub(super) fn knowing(mut self, variable: &str, values: impl Into<Vec<f64>>) -> Self {
        self.known.push((variable.into(), values.into()));
        self
    }

    /// Fits the model by `method`.
    pub fn fit(&self, method: &dyn Method) -> Result<Fit, Error> {
        (self.fitter)(method)
    }

    /// For each known variable, whether each element's central 90% interval holds its true value.
    pub fn covered(&self, fit: &Fit) -> Result<Vec<(String, Vec<bool>)>, Error> {
        let of_variable = |(name, truths): &(String, Vec<f64>)| {
            let variable = fit.draws().variable(name)?;
            let holds = truths.iter().enumerate().map(|(element, truth)| {
                let [lower, upper] = quantiles(&mut variable.column(element), [0.05, 0.95]);
                (lower..=upper).contains(truth)
            });
            Ok((name.clone(), holds.collect()))
        };
        self.known.iter().map(of_variable).collect()
    }
}
