//! A fitted mixture on rows, new or its own.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use vi_cavi::factors::{Gamma, Normal, NormalGamma};
use vi_cavi::{FullPosterior, MixturePosterior};
use vi_data::Table;
use vi_models::LogNormalMixture;
use vi_stats::{Fit, Matrix};

use crate::error::{Result, damaged};
use crate::layout::Layout;
use crate::memory;
use crate::predictions::Predictions;
use crate::rows::{complete, fitted_columns};

/// The table shows the means, sds and covariances if there are at most this many of each.
const MOST_SHOWN: usize = 40;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub columns: Vec<String>,
    pub components: Posterior,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Posterior {
    Diagonal(MixturePosterior<NormalGamma>),
    Normal(MixturePosterior<(Normal, Gamma)>),
    Unit(MixturePosterior<Normal>),
    Full(FullPosterior),
    /// The fit's draws are all there is.
    Lognormal,
}

impl Predictor {
    pub fn averages_draws(&self) -> bool {
        matches!(self.components, Posterior::Lognormal)
    }

    pub fn predict(&self, fit: &Fit, table: &Table) -> Result<Predictions> {
        let all_rows = fitted_columns(table, &self.columns)?;
        let (kept, mut values) = (complete(&all_rows), Vec::new());
        if !kept.is_empty() {
            let is_whole = kept.len() == all_rows.rows();
            let rows = if is_whole { all_rows } else { all_rows.select(kept.iter().copied())? };
            let assigned = self.assign(fit, &rows)?;
            values.extend(assigned.iter().flat_map(|&(density, k)| [density, k as f64 + 1.0]));
        }
        let columns = ["log_density", "component"].map(String::from).into();
        Ok(Predictions::new(columns, table.rows(), kept, values))
    }

    /// The rows that the Gaussians are meant to describe.
    pub fn without_wild_rows<'a>(&self, rows: Cow<'a, Matrix>) -> Result<Cow<'a, Matrix>> {
        let Posterior::Full(posterior) = &self.components else { return Ok(rows) };
        let shares = posterior.responsibilities(&rows)?;
        let kept = Vec::from_iter(
            (0..rows.rows()).filter(|&row| shares.row(row).iter().sum::<f64>() > 0.5),
        );
        Ok(if kept.is_empty() { rows } else { Cow::Owned(rows.select(kept)?) })
    }

    /// Each row's log predictive density, and its likeliest component, from 0.
    pub fn assign(&self, fit: &Fit, rows: &Matrix) -> Result<Vec<(f64, usize)>> {
        let held = if matches!(self.components, Posterior::Lognormal) {
            fit.draws().variable("weight").map_err(damaged)?.size()
        } else {
            0
        };
        memory::predictions::shares(rows.rows(), held)?;
        let assignments = match &self.components {
            Posterior::Diagonal(posterior) => posterior.predict(rows)?,
            Posterior::Normal(posterior) => posterior.predict(rows)?,
            Posterior::Unit(posterior) => posterior.predict(rows)?,
            Posterior::Full(posterior) => posterior.predict(rows)?,
            Posterior::Lognormal => {
                // The number of components is read from the fit.
                let model = LogNormalMixture::new(1);
                let scores = model.log_predictive(fit, rows)?;
                let densities = scores.pointwise("points").unwrap_or_default().iter().copied();
                return Ok(densities.zip(model.predict(fit, rows)?).collect());
            }
        };
        Ok(assignments.iter().map(|row| (row.log_density, row.component)).collect())
    }
}

pub fn layout(fit: &Fit) -> Result<Layout> {
    fit.draws().variable("mean")?;
    let arrays = fit.draws().variables().iter().filter(|own| own.name() != "weight");
    let folded =
        arrays.filter(|own| own.size() > MOST_SHOWN).map(|own| own.name().into()).collect();
    Ok(Layout { folded, ..Layout::default() })
}
