//! Fitted factors on other cells and rows.

use serde::{Deserialize, Serialize};
use vi_core::Advi;
use vi_core::guides::MeanField;
use vi_data::Table;
use vi_models::{FactorPrior, Factorisation};
use vi_stats::{Fit, Matrix};

use crate::error::{Error, Result};
use crate::layout::{Layout, Theme};
use crate::memory;
use crate::predictions::Predictions;
use crate::rows::fitted_columns;
use crate::sampling::posterior_means;
use crate::scores::RowScores;

pub const TOP_COLUMNS: usize = 8;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub columns: Vec<String>,
    pub rank: usize,
    pub prior: Prior,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Prior {
    /// The defaults.
    ScaledGammaPoisson,
    ScaledDirichletExponential,
    /// With each row of θ increasing.
    GammaPoisson {
        rate: f64,
    },
    DirichletExponential {
        concentration: f64,
        rate: f64,
    },
}

/// The counts to score.
pub enum Holdout {
    /// Other cells of the fitted rows.
    Cells(Matrix),
    /// New rows: half of their cells give their weights, and the other half is scored.
    Rows { seen: Matrix, scored: Matrix },
}

impl Holdout {
    /// They are cells of the fitted rows if the shapes agree and the fit lacks all of them.
    pub fn new(cells: Matrix, fitted: &Matrix, seed: u64) -> Result<Self> {
        let is_empty = |cells: &Matrix| cells.values().iter().all(|x| x.is_nan());
        let mut pairs = cells.values().iter().zip(fitted.values());
        let is_masked = |cells: &Matrix| cells.values().iter().any(|x| x.is_nan());
        // The whole matrix, of which the fit saw a part: only the rest is held out.
        let is_same = pairs.all(|(held, seen)| held.is_nan() || seen.is_nan() || held == seen);
        let holdout = if cells.rows() == fitted.rows() && is_masked(fitted) && is_same {
            let unseen = |(&held, seen): (&f64, &f64)| if seen.is_nan() { held } else { f64::NAN };
            let values = cells.values().iter().zip(fitted.values()).map(unseen).collect();
            Self::Cells(Matrix::new(values, cells.columns())?)
        } else {
            let (seen, scored) = Factorisation::hold_out(&cells, 0.5, seed)?;
            Self::Rows { seen, scored }
        };
        match &holdout {
            Self::Cells(cells) if !is_empty(cells) => Ok(holdout),
            Self::Rows { seen, scored } if !is_empty(seen) && !is_empty(scored) => Ok(holdout),
            _ => Err(Error::usage("has too few cells that the fit does not see; give more")),
        }
    }
}

impl Predictor {
    pub fn model(&self) -> Factorisation {
        let prior = match self.prior {
            Prior::ScaledGammaPoisson => return Factorisation::gamma_poisson(self.rank),
            Prior::ScaledDirichletExponential => {
                return Factorisation::dirichlet_exponential(self.rank);
            }
            Prior::GammaPoisson { rate } => {
                FactorPrior::GammaPoisson { theta: (1.0, rate), beta: (1.0, rate) }
            }
            Prior::DirichletExponential { concentration, rate } => {
                FactorPrior::DirichletExponential { concentration, rate }
            }
        };
        Factorisation::new(self.rank, prior)
    }

    fn fit_rows(&self, fit: &Fit, counts: &Matrix) -> Result<Fit> {
        let draws = memory::predictions::draws_of_weights(fit, counts, self.rank)?;
        let method = Advi::new(MeanField).in_stages().draws(draws);
        Ok(self.model().fit_rows(fit, counts, method)?)
    }

    pub fn scores(&self, fit: &Fit, holdout: &Holdout) -> Result<RowScores> {
        let (Holdout::Cells(cells) | Holdout::Rows { scored: cells, .. }) = holdout;
        memory::predictions::scored_cells(cells)?;
        let scores = match holdout {
            Holdout::Cells(cells) => self.model().log_predictive(fit, cells)?,
            Holdout::Rows { seen, scored } => {
                self.model().log_predictive(&self.fit_rows(fit, seen)?, scored)?
            }
        };
        let cells = scores.pointwise("counts").map_or_else(|| vec![scores.mean()], Vec::from);
        Ok(RowScores { units: cells.len() as f64, rows: cells })
    }

    /// The expected count in every cell, the missing ones too, of each row that has a count.
    pub fn predict(&self, fit: &Fit, table: &Table) -> Result<Predictions> {
        let counts = require_counts(fitted_columns(table, &self.columns)?, table)?;
        let has_counts = |&row: &usize| counts.row(row).iter().any(|x| !x.is_nan());
        let (kept, mut values) =
            (Vec::from_iter((0..counts.rows()).filter(has_counts)), Vec::new());
        if !kept.is_empty() {
            let weights = self.fit_rows(fit, &counts.select(kept.iter().copied())?)?;
            values = self.model().predict(&weights)?.values().to_vec();
        }
        Ok(Predictions::new(self.columns.clone(), counts.rows(), kept, values))
    }

    pub fn layout(&self, fit: &Fit) -> Result<Layout> {
        let (names, factors) = (&self.columns, factors(fit, self.columns.len())?);
        let theta = posterior_means(&*Factorisation::weights(fit.draws())?);
        let mass = |(k, factor): (usize, &Vec<f64>)| {
            theta.iter().skip(k).step_by(factors.len()).sum::<f64>() * factor.iter().sum::<f64>()
        };
        let masses: Vec<f64> = factors.iter().enumerate().map(mass).collect();
        let theme = |(factor, mass): (&Vec<f64>, &f64)| {
            let mut order = Vec::from_iter(0..names.len());
            order.sort_by(|&a, &b| factor[b].total_cmp(&factor[a]));
            let top = order.iter().take(TOP_COLUMNS).map(|&column| names[column].clone()).collect();
            Theme { share: mass / masses.iter().sum::<f64>(), top }
        };
        let folded = fit.draws().variables().iter().map(|array| array.name().into()).collect();
        Ok(Layout {
            folded,
            noun: "factor",
            themes: factors.iter().zip(&masses).map(theme).collect(),
        })
    }
}

/// The posterior mean of each factor, a value for each column.
pub fn factors(fit: &Fit, columns: usize) -> Result<Vec<Vec<f64>>> {
    let beta = posterior_means(fit.draws().variable("beta")?);
    let rank = beta.len().checked_div(columns).unwrap_or(0);
    Ok((0..rank).map(|k| beta[k..].iter().step_by(rank).copied().collect()).collect())
}

/// The model would name a bad cell by its index, where a reader needs its line.
pub fn require_counts(cells: Matrix, table: &Table) -> Result<Matrix> {
    let is_bad = |x: &f64| !x.is_nan() && (*x < 0.0 || x.fract() != 0.0);
    let Some(at) = cells.values().iter().position(is_bad) else { return Ok(cells) };
    let (place, column) = (table.place(at / cells.columns()), &cells.names()[at % cells.columns()]);
    Err(Error::usage(format!(
        "{place}: `{column}` is {}, but `factor` needs counts: whole numbers, not negative; correct \
         it, leave the column out with `--columns`, or use `elbo mixture`",
        cells.values()[at]
    )))
}
