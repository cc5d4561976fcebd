//! Fitted factors on rows that the fit never saw.

use vi_core::prelude::*;
use vi_core::{Draws, Method, Variable};
use vi_stats::Matrix;

use super::{BETA, Factorisation, Priors, Sizes, THETA, require_counts, start};
use crate::results::{fitted, matrix_shape, means};

impl Factorisation {
    /// Fits θ for new rows by `method`, with β held at its mean in `fit`. The result has their θ and
    /// the draws of β, and so serves [`predict`](Self::predict) and
    /// [`log_predictive`](Self::log_predictive) for those rows.
    pub fn fit_rows(&self, fit: &Fit, counts: &Matrix, method: impl Method) -> Result<Fit, Error> {
        self.priors.validate()?;
        require_counts(counts)?;
        let (theta, beta) = (fit.draws().variable(THETA)?, fit.draws().variable(BETA)?);
        let [columns, rank] = matrix_shape(beta)?;
        if columns != counts.columns() || matrix_shape(theta)?[1] != rank {
            let found = counts.columns();
            let cause = format!("has {found} columns but the fit has {columns}; give the fit's");
            return Err(Error::argument("counts", cause));
        }
        let (factors, fitted_rank) = (means(beta), Self { rank, ..*self });
        let share = match self.priors {
            Priors::Scaled(weights) => weights.total(rank) / rank as f64,
            Priors::Given(_) => 1.0,
        };
        let column_sizes = factors.chunks(rank).map(|column| share * column.iter().sum::<f64>());
        let sizes = Sizes::given(column_sizes.collect(), counts);
        let weights = match self.priors {
            Priors::Scaled(weights) => start::weights(counts, &factors, weights, &sizes),
            // The average row keeps the order, or the sum, that each row has.
            Priors::Given(_) => {
                let average = means(&Variable::new(THETA, vec![rank], theta.values().to_vec()));
                average.repeat(counts.rows())
            }
        };
        let factors = Data::new(factors, &[columns, rank]).map_err(|problem| problem.at(BETA))?;
        let model = fitted_rank.closure(counts, &sizes, Some(factors));
        let rows =
            fitted(&Team::default(), || Ok(fitted_rank.starting(model, weights)), method, &[])?;

        let count = rows.draws().count();
        let values = beta.values().iter().cycle().take(count * beta.size()).copied().collect();
        let mut variables = rows.draws().variables().to_vec();
        variables.push(Variable::new(BETA, vec![columns, rank], values));
        Ok(rows.into_builder().draws(Draws::new(count, variables)?).build())
    }
}
