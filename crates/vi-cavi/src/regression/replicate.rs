//! New responses from a fitted regression.

use vi_design::{AnyFamily, Given, RegressionData};
use vi_math::simd::dot;
use vi_runtime::Rng;

use super::RegressionPosterior;
use super::predict::too_far;
use crate::Error;

impl RegressionPosterior {
    /// One joint draw of every row's response, whose given values are ignored. The rows share a draw
    /// of the parameters, and those of a level that the fit never saw share one new effect.
    #[doc(hidden)]
    pub fn replicate(&self, data: &RegressionData, rng: &mut Rng) -> Result<Vec<f64>, Error> {
        data.check_predictors()?;
        let (columns, drawn) = (self.fitted_columns(data)?, self.draw_parameters(rng));
        let coefficients = &drawn.dense[..columns.len()];
        let fixed = |row: usize| {
            let known = self.units.level + data.offset_at(row);
            known + dot(&self.regressors(&columns, row), coefficients)
        };
        let mut predictors: Vec<f64> = (0..data.rows()).map(fixed).collect();
        for (group, sd) in self.groups.iter().zip(&drawn.group_sds) {
            let Some((given, positions)) = group.find_in(data) else { continue };
            let seen = drawn.effects(group);
            let effect = |at: Option<usize>| at.map_or_else(|| sd * rng.normal(), |at| seen[at]);
            let effects: Vec<f64> = positions.into_iter().map(effect).collect();
            predictors.iter_mut().zip(&given.codes).for_each(|(sum, &code)| *sum += effects[code]);
        }
        let family = AnyFamily::from(self.family);
        let response = |(row, predictor): (usize, f64)| {
            let y = family.sample(Given::new(predictor, drawn.sigma.as_slice()), rng);
            if predictor.is_finite() && y.is_finite() { Ok(y) } else { Err(too_far(row)) }
        };
        predictors.into_iter().enumerate().map(response).collect()
    }
}
