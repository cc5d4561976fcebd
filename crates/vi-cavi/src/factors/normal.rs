use serde::{Deserialize, Serialize};
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};
use vi_stats::Marginal;

use super::{Factor, blend, is_positive};

/// The normal distribution.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Normal {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
}

impl Normal {
    /// By its mean and standard deviation.
    pub fn new(mean: f64, sd: f64) -> Self {
        Self { mean, sd }
    }

    /// The variance.
    pub fn variance(&self) -> f64 {
        self.sd * self.sd
    }

    /// E[(x - `point`)²].
    pub fn mean_square_from(&self, point: f64) -> f64 {
        (self.mean - point).powi(2) + self.variance()
    }

    /// The posterior after seeing `value` with this precision.
    #[must_use]
    pub fn updated(&self, value: f64, precision: f64) -> Self {
        self.pooled(1.0 / self.variance(), value, precision)
    }

    /// The mean, sd and interval.
    pub fn marginal(&self) -> Marginal {
        Marginal::normal(self.mean, self.sd)
    }

    fn pooled(&self, own: f64, value: f64, precision: f64) -> Self {
        let total = own + precision;
        Self::new(blend(self.mean, value, precision / total), total.sqrt().recip())
    }
}

impl Factor for Normal {
    type Value = f64;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        let Self { mean, sd } = *self;
        let cause = format_args!("has mean {mean} and sd {sd}; give finite ones, the sd above 0");
        require(mean.is_finite() && sd > 0.0 && is_positive(sd * sd), name, cause)
    }

    fn divergence(&self, prior: &Self) -> f64 {
        0.5 * (self.mean_square_from(prior.mean) / prior.variance() - 1.0)
            + (prior.sd / self.sd).ln()
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        *self = self.pooled((1.0 - step) / self.variance(), target.mean, step / target.variance());
    }

    fn ln_density(&self, value: &f64) -> f64 {
        -0.5 * ((value - self.mean) / self.sd).powi(2) - self.sd.ln() - LN_SQRT_2PI
    }

    fn draw(&self, rng: &mut Rng) -> f64 {
        self.mean + self.sd * rng.normal()
    }
}
