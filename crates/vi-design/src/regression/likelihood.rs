//! A family's link and likelihood, one row at a time.

use vi_math::special::{ln_phi, sigmoid, softplus_and_sigmoid};

use super::Family;

impl Family {
    /// The expected response.
    pub(crate) fn mean(self, predictor: f64) -> f64 {
        match self {
            Self::Gaussian => predictor,
            Self::Logit => sigmoid(predictor),
            Self::Probit => ln_phi(predictor).0.exp(),
            Self::Poisson => predictor.exp(),
        }
    }

    /// The predictor that gives about this total over these rows. Half a count keeps it finite.
    pub(crate) fn link_of_total(self, total: f64, rows: f64) -> f64 {
        let mean = (total + 0.5) / (rows + 1.0);
        match self {
            Self::Gaussian => total / rows,
            Self::Logit => (mean / (1.0 - mean)).ln(),
            Self::Probit => vi_math::special::normal_quantile(mean),
            Self::Poisson => mean.ln(),
        }
    }

    /// The part that depends on the predictor, its slope, and minus its second derivative. A
    /// Gaussian's is at a `sigma` of 1.
    pub(crate) fn log_likelihood(self, y: f64, predictor: f64) -> [f64; 3] {
        let sign = 2.0 * y - 1.0;
        match self {
            Self::Gaussian => [-0.5 * (y - predictor).powi(2), y - predictor, 1.0],
            Self::Logit => {
                let (loss, miss) = softplus_and_sigmoid(-sign * predictor);
                [-loss, sign * miss, miss * (1.0 - miss)]
            }
            Self::Probit => {
                let (value, hazard) = ln_phi(sign * predictor);
                [value, sign * hazard, (hazard * (hazard + sign * predictor)).max(0.0)]
            }
            Self::Poisson => {
                let rate = predictor.exp();
                [y * predictor - rate, y - rate, rate]
            }
        }
    }
}
