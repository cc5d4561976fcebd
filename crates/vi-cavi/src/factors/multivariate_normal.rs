use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::dot;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};
use vi_stats::Marginal;

use super::{Factor, blend};
use crate::snapshot::snapshot_fields;

/// The multivariate normal distribution. Matrices are row-major.
#[derive(Clone, Debug, PartialEq)]
pub struct MultivariateNormal {
    mean: Vec<f64>,
    precision: Vec<f64>,
    /// The precision's lower Cholesky factor.
    factor: Vec<f64>,
    covariance: Vec<f64>,
}

snapshot_fields!(MultivariateNormal: mean, precision, factor, covariance);

impl MultivariateNormal {
    /// By its mean and covariance.
    pub fn new(mean: impl Into<Vec<f64>>, covariance: &[f64]) -> Result<Self, InputError> {
        let mean = mean.into();
        let factor = factored("covariance", covariance, mean.len())?;
        let precision = dense::invert_factored(&factor, mean.len());
        Self::from_precision(mean, precision)
    }

    /// By its mean and the inverse of its covariance.
    pub fn from_precision(
        mean: impl Into<Vec<f64>>,
        precision: impl Into<Vec<f64>>,
    ) -> Result<Self, InputError> {
        let (mean, precision) = (mean.into(), precision.into());
        require(mean.iter().all(|x| x.is_finite()), "mean", "is not finite; correct it")?;
        let factor = factored("precision", &precision, mean.len())?;
        let covariance = dense::invert_factored(&factor, mean.len());
        Ok(Self { mean, precision, factor, covariance })
    }

    /// With a density in proportion to exp(-xᵀ `precision` x / 2 + `pull`ᵀx).
    pub fn from_natural(pull: Vec<f64>, precision: Vec<f64>) -> Result<Self, InputError> {
        let mut normal = Self::from_precision(pull, precision)?;
        normal.mean = dense::solve_factored(&normal.factor, normal.mean);
        Ok(normal)
    }

    /// The posterior after a likelihood in proportion to exp(-xᵀ `precision` x / 2 + `pull`ᵀx).
    pub fn updated(&self, pull: &[f64], precision: &[f64]) -> Result<Self, InputError> {
        let fits = pull.len() == self.mean.len() && precision.len() == self.precision.len();
        require(fits, "pull", format_args!("and precision must have order {}", self.mean.len()))?;
        let sum = |own: &[f64], new: &[f64]| own.iter().zip(new).map(|(a, b)| a + b).collect();
        Self::from_natural(sum(&self.pull(), pull), sum(&self.precision, precision))
    }

    /// The mean.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The covariance.
    pub fn covariance(&self) -> &[f64] {
        &self.covariance
    }

    /// The inverse of the covariance.
    pub fn precision(&self) -> &[f64] {
        &self.precision
    }

    /// -E[ln q].
    pub fn entropy(&self) -> f64 {
        0.5 * self.mean.len() as f64 - self.ln_peak()
    }

    /// The marginal of each element.
    pub fn marginals(&self) -> Vec<Marginal> {
        let moments = self.mean.iter().zip(self.variances());
        moments.map(|(&mean, variance)| Marginal::normal(mean, variance.sqrt())).collect()
    }

    pub(crate) fn variances(&self) -> impl Iterator<Item = f64> {
        dense::diagonal(&self.covariance, self.mean.len())
    }

    /// The log density at the mean.
    pub(crate) fn ln_peak(&self) -> f64 {
        let order = self.mean.len();
        dense::log_determinant(&self.factor, order) - order as f64 * LN_SQRT_2PI
    }

    /// The same spread about another mean.
    pub(crate) fn moved_to(&self, mean: Vec<f64>) -> Self {
        Self { mean, ..self.clone() }
    }

    /// The solution x of precision × x = `right`.
    pub(crate) fn solve(&self, right: Vec<f64>) -> Vec<f64> {
        dense::solve_factored(&self.factor, right)
    }

    /// A draw, less the mean.
    pub(crate) fn deviation(&self, rng: &mut Rng) -> Vec<f64> {
        let (order, mut values) = (self.mean.len(), rng.normals(self.mean.len()));
        dense::solve_lower_transposed(matrix(&self.factor, order), matrix_mut(&mut values, order));
        values
    }

    fn pull(&self) -> Vec<f64> {
        dense::apply(&self.precision, &self.mean)
    }
}

fn factored(name: &str, square: &[f64], order: usize) -> Result<Vec<f64>, InputError> {
    let cause = format_args!("has {} entries; give {order} rows of {order}", square.len());
    require(square.len() == order * order, name, cause)?;
    let factor = dense::cholesky(square, order).filter(|l| l.iter().all(|x| x.is_finite()));
    factor.ok_or_else(|| {
        InputError::argument(name, "is not symmetric and positive definite; give one that is")
    })
}

impl Factor for MultivariateNormal {
    type Value = Vec<f64>;

    fn validate(&self, _: &str) -> Result<(), InputError> {
        Ok(())
    }

    fn divergence(&self, prior: &Self) -> f64 {
        0.5 * dot(&prior.precision, &self.covariance)
            - prior.ln_density(&self.mean)
            - self.entropy()
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        let mix = |own: &[f64], to: &[f64]| {
            own.iter().zip(to).map(|(&a, &b)| blend(a, b, step)).collect()
        };
        let (pull, precision) =
            (mix(&self.pull(), &target.pull()), mix(&self.precision, &target.precision));
        // A blend of two valid precisions fails to factor only through rounding.
        *self = Self::from_natural(pull, precision).unwrap_or_else(|_| target.clone());
    }

    fn ln_density(&self, value: &Vec<f64>) -> f64 {
        let offsets: Vec<f64> = value.iter().zip(&self.mean).map(|(x, mean)| x - mean).collect();
        self.ln_peak() - 0.5 * dot(&offsets, &dense::apply(&self.precision, &offsets))
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let deviations = self.deviation(rng);
        self.mean.iter().zip(deviations).map(|(mean, deviation)| mean + deviation).collect()
    }

    fn size(&self) -> usize {
        self.precision.len()
    }
}
