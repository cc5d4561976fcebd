//! From an expected response to a linear predictor, and back.

use vi_math::special::{ln_phi, normal_quantile, sigmoid};

/// The function of the expected response that the linear predictor is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// Itself, so that the predictor has the response's units.
    Identity,
    /// Its logarithm.
    Log,
    /// Its log odds.
    Logit,
    /// Its standard normal quantile.
    Probit,
}

impl Link {
    /// The expected response.
    #[inline]
    pub fn mean(self, predictor: f64) -> f64 {
        match self {
            Self::Identity => predictor,
            Self::Log => predictor.exp(),
            Self::Logit => sigmoid(predictor),
            Self::Probit => ln_phi(predictor).0.exp(),
        }
    }

    pub(crate) fn predictor(self, mean: f64) -> f64 {
        match self {
            Self::Identity => mean,
            Self::Log => mean.ln(),
            Self::Logit => (mean / (1.0 - mean)).ln(),
            Self::Probit => normal_quantile(mean),
        }
    }
}
