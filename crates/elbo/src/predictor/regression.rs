//! A fitted regression on rows, new or its own.

use serde::{Deserialize, Serialize};
use vi_cavi::RegressionPosterior;
use vi_data::{Design, Table};
use vi_design::internal::SavedFamily;
use vi_models::Glmm;
use vi_report::{Check, Picture};
use vi_stats::{Family, Fit, Marginal, RegressionData, Rng};

use crate::error::Result;
use crate::layout::Layout;
use crate::memory;
use crate::predictions::Predictions;
use crate::sampling::replicates;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub design: Design,
    /// For readers of the file; the design has it too.
    pub family: SavedFamily,
    /// If present, it predicts exactly, in place of the draws.
    pub closed_form: Option<RegressionPosterior>,
}

impl Predictor {
    /// What a reader must know if the response is computed.
    pub fn scale_note(&self) -> Option<String> {
        let [response, column] = self.design.computed_response()?;
        Some(format!("the predictions are on the scale of `{response}`, not of `{column}`"))
    }

    pub fn predict(&self, fit: &Fit, table: &Table) -> Result<Predictions> {
        let rows = self.design.predictors(table)?;
        let marginals = match rows.kept.is_empty() {
            true => Vec::new(),
            false => self.marginals(fit, &rows.data)?,
        };
        let columns = ["mean", "sd", "q2.5", "q97.5"].map(String::from).into();
        let values = marginals.iter().flat_map(|m| [m.mean, m.sd, m.lower, m.upper]).collect();
        Ok(Predictions::new(columns, table.rows(), rows.kept, values))
    }

    fn marginals(&self, fit: &Fit, data: &RegressionData) -> Result<Vec<Marginal>> {
        Ok(match &self.closed_form {
            Some(posterior) => posterior.predict(data)?,
            None => {
                memory::predictions::regression(fit, data, false)?;
                Glmm::new(self.design.family()?).predict(fit, data)?
            }
        })
    }

    pub fn score(&self, fit: &Fit, data: &RegressionData) -> Result<f64> {
        Ok(match &self.closed_form {
            Some(posterior) => posterior.score(data)?,
            None => {
                memory::predictions::regression(fit, data, true)?;
                Glmm::new(self.design.family()?).log_predictive(fit, data)?.mean()
            }
        })
    }

    /// Responses drawn from the fit beside the real ones.
    pub fn check(&self, fit: &Fit, data: &RegressionData, seed: u64) -> Result<Check> {
        let (response, count) = (data.response(), replicates(data.rows()));
        let replicated: Vec<Vec<f64>> = match &self.closed_form {
            Some(posterior) => {
                let mut rng = Rng::new(seed);
                (0..count).map(|_| posterior.replicate(data, &mut rng)).collect::<Result<_, _>>()?
            }
            None => {
                let draws = Glmm::new(self.design.family()?).posterior_predictive(
                    &few(fit, data),
                    data,
                    seed,
                )?;
                let sets =
                    draws.variables().iter().flat_map(|site| site.values().chunks(data.rows()));
                sets.map(<[f64]>::to_vec).collect()
            }
        };
        let is_poisson = self.design.family()?.kernel() == Some(Family::Poisson);
        let check = if is_poisson { Check::of_counts } else { Check::new };
        Ok(check(&response.name, &response.values, &replicated))
    }

    /// The responses against their predictions.
    pub fn picture(&self, fit: &Fit, data: &RegressionData) -> Result<Picture> {
        let means =
            Vec::from_iter(self.marginals(&few(fit, data), data)?.iter().map(|row| row.mean));
        Ok(Picture::fitted(&data.response().name, &means, &data.response().values))
    }
}

/// As many of the draws as a check of `data` can afford.
fn few(fit: &Fit, data: &RegressionData) -> Fit {
    Fit::builder("", fit.draws().thinned(replicates(data.rows())), 0.0).build()
}

/// It leaves out the effects of groups, which are the variables that have an sd.
pub fn layout(fit: &Fit) -> Layout {
    let names = fit.draws().variables().iter().map(|variable| variable.name().to_owned());
    let folded =
        names.filter(|name| fit.draws().variable(&format!("sd({name})")).is_ok()).collect();
    Layout { folded, ..Layout::default() }
}
