//! The prior of the coefficients, on the standardised scale.

use vi_design::{CoefficientPrior, Family, RegressionData};
use vi_math::dense;
use vi_math::simd::dot;

use super::design::Design;
use super::identified;
use crate::Error;
use crate::factors::MultivariateNormal;

/// The prior as the caller gave it.
#[derive(Clone, Debug)]
pub enum Stated {
    Each(CoefficientPrior),
    Joint(MultivariateNormal),
}

impl Default for Stated {
    fn default() -> Self {
        Self::Each(CoefficientPrior::default())
    }
}

impl Stated {
    /// The rows in the coordinates that suit this prior. A flat one is refused unless the data alone
    /// identify the coefficients.
    pub fn design<'a>(
        &self,
        data: &'a RegressionData,
        family: Family,
    ) -> Result<Design<'a>, Error> {
        match self {
            Self::Each(CoefficientPrior::Flat) => identified::design(data, family),
            Self::Each(prior) => Design::new(data, family, Some(*prior)),
            Self::Joint(_) => Design::new(data, family, Some(CoefficientPrior::Standardised)),
        }
    }
}

/// The builder methods of a model that has a field `prior`.
macro_rules! prior_settings {
    () => {
        /// Sets the prior of every coefficient, the intercept included.
        pub fn coefficient_prior(mut self, prior: vi_stats::CoefficientPrior) -> Self {
            self.prior = Stated::Each(prior);
            self
        }

        /// Sets a joint prior for the coefficients, in the order and the units of the columns.
        pub fn joint_prior(mut self, prior: $crate::factors::MultivariateNormal) -> Self {
            self.prior = Stated::Joint(prior);
            self
        }
    };
}
pub(super) use prior_settings;

/// ln p(z) = `ln_peak` - (z - `mean`)ᵀ `precision` (z - `mean`) / 2.
pub struct Prior {
    pub mean: Vec<f64>,
    pub precision: Vec<f64>,
    ln_peak: f64,
}

impl Prior {
    pub fn new(stated: &Stated, design: &Design) -> Result<Self, Error> {
        let (order, units) = (design.width, &design.units);
        match stated {
            Stated::Each(prior) => {
                prior.validate()?;
                let prior = prior.in_units(units);
                let (precision, mean) = prior.standardised(units, 0.0);
                Ok(Self { mean, precision, ln_peak: prior.log_peak })
            }
            Stated::Joint(prior) if prior.mean().len() == order => Ok(Self {
                mean: units.standardised(prior.mean()),
                precision: units.standardised_precision(prior.precision()),
                ln_peak: prior.ln_peak() + units.log_determinant,
            }),
            Stated::Joint(prior) => {
                let found = prior.mean().len();
                let cause = format!(
                    "has {found} elements; give one for each of {order} columns, the intercept included"
                );
                Err(Error::argument("joint_prior", cause))
            }
        }
    }

    /// Precision times mean.
    pub fn pull(&self) -> Vec<f64> {
        dense::apply(&self.precision, &self.mean)
    }

    /// E[ln p], when the coefficients are the first elements of `terms`.
    pub fn mean_ln_density(&self, terms: &MultivariateNormal) -> f64 {
        let order = self.mean.len();
        let offsets: Vec<f64> = self.mean.iter().zip(terms.mean()).map(|(a, b)| a - b).collect();
        let rows = self.precision.chunks_exact(order.max(1));
        let rows =
            rows.zip(terms.covariance().chunks_exact(terms.mean().len().max(1))).zip(&offsets);
        let squares = rows.map(|((precision, covariance), offset)| {
            dot(precision, &covariance[..order]) + offset * dot(precision, &offsets)
        });
        self.ln_peak - 0.5 * squares.sum::<f64>()
    }
}
