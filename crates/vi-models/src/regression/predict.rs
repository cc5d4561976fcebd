//! A fitted mixed model on new rows.

use std::collections::HashMap;

use vi_core::prelude::*;
use vi_core::{Draws, LogPredictive, Rng, Variable};
use vi_design::{AnyFamily, RegressionData};

use super::family::likelihood;
use super::glmm::Glmm;
use super::terms::{COEFFICIENTS, design, response_site};

/// The coefficients and effects that new rows need, in their design's order.
const TERMS: &str = "terms of the predictor";

impl<F: Clone + Into<AnyFamily>> Glmm<F> {
    /// Scores rows, usually held-out ones, under `fit`. Columns and levels are matched by name,
    /// and the effect of a level that the fit never saw is drawn from its group's distribution.
    pub fn log_predictive(&self, fit: &Fit, data: &RegressionData) -> Result<LogPredictive, Error> {
        data.check(self.family.clone())?;
        let (model, draws) = self.on_new_rows(fit, data, &mut Rng::new(0))?;
        model.log_predictive(&draws)
    }

    /// Draws a new response for each row, whose own response is not read; see
    /// [`log_predictive`](Self::log_predictive).
    pub fn posterior_predictive(
        &self,
        fit: &Fit,
        data: &RegressionData,
        seed: u64,
    ) -> Result<Draws, Error> {
        data.check_predictors()?;
        let (model, draws) = self.on_new_rows(fit, data, &mut Rng::new(seed).fork())?;
        model.posterior_predictive(&draws, seed)
    }

    fn on_new_rows<'a>(
        &self,
        fit: &Fit,
        data: &'a RegressionData,
        rng: &mut Rng,
    ) -> Result<(Model<'a>, Draws), Error> {
        let posterior = fit.draws();
        let columns = terms(posterior, data, |_| rng.normals(posterior.count()))?;
        let values =
            (0..posterior.count()).flat_map(|draw| columns.iter().map(move |column| column[draw]));
        let mut variables = vec![Variable::new(TERMS, vec![columns.len()], values.collect())];
        let family = self.settings().family;
        let names = Vec::from_iter(family.parameters().into_iter().map(|own| own.name));
        for name in &names {
            variables.push(posterior.variable(name)?.clone());
        }

        let offsets = Vec::from_iter((0..data.rows()).map(|row| data.offset_at(row)));
        let (design, response) =
            (design(data, data.matrix(), &offsets)?, Data::from(&data.response().values));
        let model = Model::new(move |m| {
            let terms = m.sample_n(TERMS, design.width(), Flat::real());
            let parameters = names.iter().map(|name| m.sample(name, Flat::real())).collect();
            let likelihood = likelihood(&family, design.clone(), terms, parameters, None);
            m.observe(&response_site(data, &family), likelihood, &response);
        });
        Ok((model, Draws::new(posterior.count(), variables)?))
    }
}

fn require_same_terms(posterior: &Draws, data: &RegressionData) -> Result<(), Error> {
    let columns = posterior.variable(COEFFICIENTS).map(Variable::element_names).unwrap_or_default();
    let groups = posterior.variables().iter().map(Variable::name);
    let groups = groups.filter(|name| posterior.variable(&format!("sd({name})")).is_ok());
    Ok(data.require_terms(&columns, &groups.collect::<Vec<_>>())?)
}

fn by_name(variable: &Variable) -> HashMap<String, Vec<f64>> {
    let column = |element| variable.column(element);
    variable.element_names().into_iter().zip((0..variable.size()).map(column)).collect()
}

/// The draws of each coefficient and then of each level's effect, in the order of `data`. An unseen
/// level's are the sd's times what `noise` gives for the position of its group.
pub(super) fn terms(
    posterior: &Draws,
    data: &RegressionData,
    mut noise: impl FnMut(usize) -> Vec<f64>,
) -> Result<Vec<Vec<f64>>, Error> {
    require_same_terms(posterior, data)?;
    let mut terms = Vec::new();
    if !data.columns().is_empty() {
        let mut fitted = by_name(posterior.variable(COEFFICIENTS)?);
        terms.extend(data.columns().iter().filter_map(|column| fitted.remove(&column.name)));
    }
    for (position, group) in data.groups().iter().enumerate() {
        let mut seen = by_name(posterior.variable(&group.name)?);
        let sds = posterior.variable(&group.sd_name())?.column(0);
        let mut fresh = || sds.iter().zip(noise(position)).map(|(sd, z)| sd * z).collect();
        let effect = |name: String| seen.remove(&name).unwrap_or_else(&mut fresh);
        terms.extend(group.effect_names().into_iter().map(effect));
    }
    Ok(terms)
}
