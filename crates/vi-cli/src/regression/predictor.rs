//! A fitted regression on rows, new or its own.

use serde::{Deserialize, Serialize};
use vi_cavi::RegressionPosterior;
use vi_data::{Design, Table};
use vi_models::Glmm;
use vi_report::{Check, Picture};
use vi_stats::{Family, Fit, Marginal, RegressionData, Rng};

use crate::error::Result;
use crate::predict::Predictions;
use crate::sampling::replicates;
use crate::saved::Parts;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub design: Design,
    pub family: Family,
    /// If present, it predicts exactly, in place of the draws.
    pub closed_form: Option<RegressionPosterior>,
}

impl Predictor {
    pub fn predict(&self, fit: &Fit, table: &Table) -> Result<Predictions> {
        let rows = self.design.predictors(table)?;
        let marginals = match rows.kept.is_empty() {
            true => Vec::new(),
            false => self.marginals(fit, &rows.data)?,
        };
        Ok(Predictions {
            columns: ["mean", "sd", "q2.5", "q97.5"].map(String::from).into(),
            rows: table.rows(),
            kept: rows.kept,
            values: marginals.iter().flat_map(|m| [m.mean, m.sd, m.lower, m.upper]).collect(),
        })
    }

    fn marginals(&self, fit: &Fit, data: &RegressionData) -> Result<Vec<Marginal>> {
        Ok(match &self.closed_form {
            Some(posterior) => posterior.predict(data)?,
            None => Glmm::new(self.family).predict(fit, data)?,
        })
    }

    pub fn score(&self, fit: &Fit, data: &RegressionData) -> Result<f64> {
        Ok(match &self.closed_form {
            Some(posterior) => posterior.score(data)?,
            None => Glmm::new(self.family).log_predictive(fit, data)?.mean(),
        })
    }

    /// Responses drawn from the fit beside the real ones, and those against their predictions.
    pub fn illustrate(&self, fit: &Fit, data: &RegressionData, seed: u64) -> Result<Parts> {
        let (response, count) = (data.response(), replicates(data.rows()));
        let few = Fit::builder("", fit.draws().thinned(count), 0.0).build();
        let replicated: Vec<Vec<f64>> = match &self.closed_form {
            Some(posterior) => {
                let mut rng = Rng::new(seed);
                (0..count).map(|_| posterior.replicate(data, &mut rng)).collect::<Result<_, _>>()?
            }
            None => {
                let draws = Glmm::new(self.family).posterior_predictive(&few, data, seed)?;
                let sets =
                    draws.variables().iter().flat_map(|site| site.values().chunks(data.rows()));
                sets.map(<[f64]>::to_vec).collect()
            }
        };
        let means: Vec<f64> = self.marginals(&few, data)?.iter().map(|row| row.mean).collect();
        Ok(Parts {
            checks: vec![Check::new(&response.name, &response.values, &replicated)],
            picture: Some(Picture::fitted(&response.name, &means, &response.values)),
            predictor: None,
        })
    }
}
