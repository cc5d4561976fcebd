use serde::{Deserialize, Serialize};
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};
use vi_stats::Marginal;

use super::{Factor, Gamma, Normal, blend, is_positive};
use crate::quadrature::Table;

/// A mean and a precision together: τ is gamma, and given τ the mean has precision `count` × τ.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NormalGamma {
    /// The centre of the mean.
    pub mean: f64,
    /// How many observations that centre is worth.
    pub count: f64,
    /// The distribution of the precision.
    pub precision: Gamma,
}

impl NormalGamma {
    /// By the mean's centre and weight, and the precision's distribution.
    pub fn new(mean: f64, count: f64, precision: Gamma) -> Self {
        Self { mean, count, precision }
    }

    /// The posterior after `count` observations with this mean, and these squares about it.
    #[must_use]
    pub fn updated(&self, count: f64, mean: f64, squares: f64) -> Self {
        let share = count / (self.count + count);
        let surprise = self.count * share * (mean - self.mean).powi(2);
        let precision = self.precision.updated_by_errors(count, squares + surprise);
        Self::new(self.mean + share * (mean - self.mean), self.count + count, precision)
    }

    /// The expected log density of an observation.
    pub fn mean_ln_density(&self, x: f64) -> f64 {
        self.precision.mean_ln_density_of_errors(1.0, (x - self.mean).powi(2)) - 0.5 / self.count
    }

    /// The marginal of the mean, a Student-t.
    pub fn marginal(&self) -> Marginal {
        located(student_t(2.0 * self.precision.shape), self.mean, self.scale())
    }

    /// The scale of that Student-t.
    pub(crate) fn scale(&self) -> f64 {
        (self.count * self.precision.mean()).sqrt().recip()
    }

    fn given(&self, precision: f64) -> Normal {
        Normal::new(self.mean, 1.0 / (self.count.sqrt() * precision.sqrt()))
    }
}

/// The standard Student-t, which is √ν sinh(x / 2) for x the logit of a Beta(ν/2, ν/2). Its centre
/// stands for its mean even where ν ≤ 1.
pub(crate) fn student_t(freedom: f64) -> Marginal {
    let logit = Table::logit_beta(0.5 * freedom, 0.5 * freedom).quantile(Marginal::LEVELS[2]);
    let upper = freedom.sqrt() * (0.5 * logit).sinh();
    let sd = if freedom > 2.0 { (freedom / (freedom - 2.0)).sqrt() } else { f64::INFINITY };
    Marginal::new(0.0, sd, [-upper, 0.0, upper])
}

/// The marginal of `centre + scale × x`.
pub(crate) fn located(x: Marginal, centre: f64, scale: f64) -> Marginal {
    let at = |value: f64| centre + scale * value;
    Marginal::new(at(x.mean), scale * x.sd, [x.lower, x.median, x.upper].map(at))
}

impl Factor for NormalGamma {
    /// The mean and the precision.
    type Value = (f64, f64);

    fn validate(&self, name: &str) -> Result<(), InputError> {
        let Self { mean, count, precision } = *self;
        let cause =
            format_args!("has mean {mean} and count {count}; give finite ones, the count above 0");
        require(mean.is_finite() && is_positive(count), name, cause)?;
        precision.validate(name)
    }

    fn divergence(&self, prior: &Self) -> f64 {
        let ratio = prior.count / self.count;
        let distance = prior.count * self.precision.mean() * (self.mean - prior.mean).powi(2);
        self.precision.divergence(&prior.precision) + 0.5 * (ratio - 1.0 - ratio.ln() + distance)
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        let count = blend(self.count, target.count, step);
        let share = step * target.count / count;
        let between = (1.0 - step) * self.count * share * (target.mean - self.mean).powi(2);
        self.precision.step_toward(&target.precision, step);
        self.precision.rate += 0.5 * between;
        (self.mean, self.count) = (blend(self.mean, target.mean, share), count);
    }

    fn ln_density(&self, (mean, precision): &(f64, f64)) -> f64 {
        if *precision <= 0.0 {
            return f64::NEG_INFINITY;
        }
        self.precision.ln_density(precision) + self.given(*precision).ln_density(mean)
    }

    fn draw(&self, rng: &mut Rng) -> (f64, f64) {
        let precision = self.precision.draw(rng);
        (self.given(precision).draw(rng), precision)
    }
}
