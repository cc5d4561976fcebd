//! A fitted mixed model on new rows.

use vi_core::prelude::*;
use vi_core::{Draws, LogPredictive, Rng, Variable};
use vi_design::RegressionData;
use vi_math::simd::{dot, sum};

use super::family::Likelihood;
use super::glmm::Glmm;
use super::named::Specification;
use super::row_draws::RowDraws;
use super::terms::{design, response_site};

/// The coefficients and effects that new rows need, in their design's order, and then the family's parameters.
const TERMS: &str = "terms of the predictor";

impl<F: Clone + Into<Specification>> Glmm<F> {
    /// Scores rows, usually held-out ones, under `fit`. Columns and levels are matched by name,
    /// and the effect of a level that the fit never saw is drawn from its group's distribution.
    pub fn log_predictive(&self, fit: &Fit, data: &RegressionData) -> Result<LogPredictive, Error> {
        data.check(self.settings().family)?;
        let (model, draws) = self.on_new_rows(fit, data, &mut Rng::new(0))?;
        model.log_predictive(&draws)
    }

    /// The mean of those scores, by the rows' weights. Not part of the stable API.
    #[doc(hidden)]
    pub fn score(&self, fit: &Fit, data: &RegressionData) -> Result<f64, Error> {
        let (scores, counts) = (self.log_predictive(fit, data)?, data.counts());
        let each = scores.pointwise(&response_site(data, &self.settings().family));
        Ok(each
            .filter(|_| data.is_weighted())
            .map_or(scores.mean(), |each| dot(each, &counts) / sum(&counts)))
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
        let (count, family) = (fit.draws().count(), self.settings().family);
        let RowDraws { terms, parameters, .. } =
            RowDraws::new(family.clone(), fit.draws(), data, false, &mut |_, _| {
                rng.normals(count)
            })?;
        let (width, own) = (terms.len() * data.width(), family.parameters().len());
        let values = parameters.iter().enumerate().flat_map(|(draw, own)| {
            terms.iter().flatten().map(move |term| term[draw]).chain(own.iter().copied())
        });
        let variable = Variable::new(TERMS, vec![width + own], values.collect());

        let offsets = Vec::from_iter((0..data.rows()).map(|row| data.offset_at(row)));
        let (design, response) =
            (design(data, data.matrix().into(), &offsets)?, Data::from(&data.response().values));
        let model = Model::new(move |m| {
            let all: Tensor<2> = m.sample_n(TERMS, width + own, Flat::real());
            let part = |first: usize, length: usize| all.clone().narrow(1, first, length);
            let likelihood = Likelihood {
                family: family.clone(),
                design: design.clone(),
                terms: (0..width)
                    .step_by(design.width())
                    .map(|first| part(first, design.width()))
                    .collect(),
                parameters: (width..width + own).map(|at| part(at, 1)).collect(),
                companions: data.companions(),
                counts: None,
                total: None,
            };
            m.observe(&response_site(data, &family), likelihood.fused(), &response);
        });
        Ok((model, Draws::new(count, vec![variable])?))
    }
}
