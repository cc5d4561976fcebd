//! The bijector that a support picks.

use crate::bijectors::{self, Bijector};
use crate::{Problem, Support};

impl Support {
    /// The map onto this set from unconstrained numbers; none where nothing is constrained.
    pub(crate) fn bijector(&self) -> Result<Option<Box<dyn Bijector>>, Problem> {
        Ok(Some(match self {
            Self::Real | Self::RealVector(_) => return Ok(None),
            Self::Counts | Self::CountsUpTo(_) | Self::Integers(..) | Self::CountVector(..) => {
                return Err(Problem::DiscreteLatent);
            }
            Self::Positive | Self::NonNegative => Box::new(bijectors::Lower::new(0.0)),
            Self::Above(lower) => Box::new(bijectors::Lower::new(lower)),
            Self::Below(upper) => Box::new(bijectors::Upper::new(upper)),
            Self::Between(lower, upper) => Box::new(bijectors::Interval::new(lower, upper)),
            Self::Simplex(_) => Box::new(bijectors::Simplex),
            Self::Ordered(_) => Box::new(bijectors::Ordered),
            Self::PositiveOrdered(_) => Box::new(bijectors::PositiveOrdered),
            Self::Covariance(_) => Box::new(bijectors::Covariance),
            Self::Correlation(_) => Box::new(bijectors::Correlation),
            Self::CholeskyCovariance(_) => Box::new(bijectors::CholeskyCovariance),
            Self::CholeskyCorrelation(_) => Box::new(bijectors::CholeskyCorrelation),
        }))
    }
}
