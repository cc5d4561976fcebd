use rand_distr::Distribution;
use serde::{Deserialize, Serialize};
use vi_math::special::{LN_SQRT_2PI, digamma, ln_gamma, ln_rising, x_ln_y};
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};
use vi_stats::Marginal;

use super::{Factor, blend, is_positive};
use crate::quadrature::Table;

/// The gamma distribution. On a precision, it is the inverse gamma with the same two numbers on the
/// variance.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gamma {
    /// The shape.
    pub shape: f64,
    /// The rate.
    pub rate: f64,
}

impl Gamma {
    /// By its shape and rate.
    pub fn new(shape: f64, rate: f64) -> Self {
        Self { shape, rate }
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        self.shape / self.rate
    }

    /// E[ln x].
    pub fn mean_ln(&self) -> f64 {
        digamma(self.shape) - self.rate.ln()
    }

    /// The posterior of a Poisson rate after `events` in `exposure`.
    #[must_use]
    pub fn updated(&self, events: f64, exposure: f64) -> Self {
        Self::new(self.shape + events, self.rate + exposure)
    }

    /// The posterior of a precision after `count` normal errors whose squares sum to `squares`.
    #[must_use]
    pub fn updated_by_errors(&self, count: f64, squares: f64) -> Self {
        self.updated(0.5 * count, 0.5 * squares)
    }

    /// The expected log density of those errors, when this is their precision.
    pub fn mean_ln_density_of_errors(&self, count: f64, squares: f64) -> f64 {
        count * (0.5 * self.mean_ln() - LN_SQRT_2PI) - 0.5 * self.mean() * squares
    }

    /// The mean, sd and interval.
    pub fn marginal(&self) -> Marginal {
        let table = Table::log_gamma(self.shape);
        let quantiles = Marginal::LEVELS.map(|level| table.quantile(level).exp() / self.rate);
        Marginal::new(self.mean(), self.shape.sqrt() / self.rate, quantiles)
    }

    /// The marginal of 1/√x: the sd that goes with this precision.
    pub fn sd_marginal(&self) -> Marginal {
        let (table, shape, scale) = (Table::log_gamma(self.shape), self.shape, self.rate.sqrt());
        let mean = if shape > 0.5 { (-ln_rising(shape - 0.5, 0.5)).exp() } else { f64::INFINITY };
        let variance = match shape {
            ..=1.0 => f64::INFINITY,
            // Beyond this the difference cancels, and its leading term is as accurate.
            1e7.. => 0.25 / (shape * shape),
            _ => 1.0 / (shape - 1.0) - mean * mean,
        };
        let quantile = |level: f64| scale * (-0.5 * table.quantile(1.0 - level)).exp();
        Marginal::new(scale * mean, scale * variance.sqrt(), Marginal::LEVELS.map(quantile))
    }
}

/// The log of a draw with rate 1, which for small shapes underflows unless it is made in logs.
pub(super) fn ln_draw(shape: f64, rng: &mut Rng) -> f64 {
    let (shape, correction) =
        if shape < 1.0 { (shape + 1.0, rng.uniform().ln() / shape) } else { (shape, 0.0) };
    rand_distr::Gamma::new(shape, 1.0).map_or(f64::NAN, |gamma| gamma.sample(rng)).ln() + correction
}

impl Factor for Gamma {
    type Value = f64;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        let Self { shape, rate } = *self;
        let cause = format_args!("has shape {shape} and rate {rate}; give finite ones above 0");
        require(is_positive(shape) && is_positive(rate), name, cause)
    }

    fn divergence(&self, prior: &Self) -> f64 {
        let (gain, rise) = (self.shape - prior.shape, self.rate - prior.rate);
        let ln_gammas = gain.signum() * ln_rising(self.shape.min(prior.shape), gain.abs());
        let ln_rates = if rise.abs() < 0.5 * prior.rate {
            (rise / prior.rate).ln_1p()
        } else {
            self.rate.ln() - prior.rate.ln()
        };
        gain * digamma(self.shape) - ln_gammas + prior.shape * ln_rates - self.mean() * rise
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        *self =
            Self::new(blend(self.shape, target.shape, step), blend(self.rate, target.rate, step));
    }

    fn ln_density(&self, &value: &f64) -> f64 {
        if value < 0.0 {
            return f64::NEG_INFINITY;
        }
        let scaled = self.rate * value;
        x_ln_y(self.shape - 1.0, scaled) - scaled + self.rate.ln() - ln_gamma(self.shape)
    }

    fn draw(&self, rng: &mut Rng) -> f64 {
        (ln_draw(self.shape, rng) - self.rate.ln()).exp().clamp(f64::MIN_POSITIVE, f64::MAX)
    }
}
