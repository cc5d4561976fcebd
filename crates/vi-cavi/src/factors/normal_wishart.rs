use std::f64::consts::{LN_2, PI};

use serde::{Deserialize, Serialize};
use vi_math::dense::{self, cholesky, log_determinant, matrix, matrix_mut, product, solve_lower};
use vi_math::simd::dot;
use vi_math::special::{LN_SQRT_2PI, digamma, ln_gamma};
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};

use super::{Factor, Gamma, blend, is_positive};

/// A mean vector and a covariance matrix together: the covariance is inverse Wishart, and given it
/// the mean is normal with that covariance over `count`. Matrices are row-major.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NormalWishart {
    /// The centre of the mean.
    pub mean: Vec<f64>,
    /// How many observations that centre is worth.
    pub count: f64,
    /// The degrees of freedom, which exceed the number of columns less 1.
    pub freedom: f64,
    /// The scale matrix of the covariance. The expected precision is `freedom` times its inverse.
    pub scatter: Vec<f64>,
}

/// Adds `weight` times the outer product of `left` - `right` with itself.
fn add_outer(square: &mut [f64], weight: f64, left: &[f64], right: &[f64]) {
    let gaps = Vec::from_iter(left.iter().zip(right).map(|(a, b)| a - b));
    for (row, a) in square.chunks_exact_mut(gaps.len()).zip(&gaps) {
        row.iter_mut().zip(&gaps).for_each(|(entry, b)| *entry += weight * (a * b));
    }
}

impl NormalWishart {
    /// By the mean's centre and weight, and the covariance's degrees of freedom and scale matrix.
    pub fn new(
        mean: impl Into<Vec<f64>>,
        count: f64,
        freedom: f64,
        scatter: impl Into<Vec<f64>>,
    ) -> Self {
        Self { mean: mean.into(), count, freedom, scatter: scatter.into() }
    }

    /// The posterior after `count` observations with this mean, and this sum of outer products about it.
    #[must_use]
    pub fn updated(&self, count: f64, mean: &[f64], scatter: &[f64]) -> Self {
        let share = count / (self.count + count);
        let mut scatter = Vec::from_iter(self.scatter.iter().zip(scatter).map(|(a, b)| a + b));
        add_outer(&mut scatter, self.count * share, mean, &self.mean);
        let mean =
            Vec::from_iter(self.mean.iter().zip(mean).map(|(old, new)| old + share * (new - old)));
        Self::new(mean, self.count + count, self.freedom + count, scatter)
    }

    /// The Cholesky factor of the scatter; NaN if it has none, even with its rounding made good.
    pub(crate) fn lower(&self) -> Vec<f64> {
        let order = self.mean.len();
        let loaded = || {
            let mut scatter = self.scatter.clone();
            scatter.iter_mut().step_by(order + 1).for_each(|entry| *entry *= 1.0 + 1e-11);
            cholesky(&scatter, order)
        };
        cholesky(&self.scatter, order)
            .or_else(loaded)
            .unwrap_or_else(|| vec![f64::NAN; order * order])
    }

    /// The inverse of that factor, and the log determinant of the scatter.
    pub(crate) fn whitening(&self) -> (Vec<f64>, f64) {
        let (order, lower) = (self.mean.len(), self.lower());
        let mut inverse = dense::identity(order);
        solve_lower(matrix(&lower, order), matrix_mut(&mut inverse, order));
        (inverse, 2.0 * log_determinant(&lower, order))
    }

    fn halves(&self) -> impl Iterator<Item = f64> {
        (0..self.mean.len()).map(|j| 0.5 * (self.freedom - j as f64))
    }

    /// The expected log density of an observation at the centre, given the scatter's log determinant.
    pub(crate) fn mean_ln_peak(&self, ln_scatter: f64) -> f64 {
        let order = self.mean.len() as f64;
        let ln_precision = self.halves().map(digamma).sum::<f64>() + order * LN_2 - ln_scatter;
        0.5 * ln_precision - order * (LN_SQRT_2PI + 0.5 / self.count)
    }

    /// The log of the normaliser. Its rise from a prior to a posterior, less ln √(2π) for each number
    /// observed, is the evidence.
    pub(crate) fn ln_normaliser(&self) -> f64 {
        let order = self.mean.len() as f64;
        let ln_scatter = 2.0 * log_determinant(&self.lower(), self.mean.len());
        let gammas =
            self.halves().map(ln_gamma).sum::<f64>() + 0.25 * order * (order - 1.0) * PI.ln();
        gammas
            + 0.5 * self.freedom * (order * LN_2 - ln_scatter)
            + order * (LN_SQRT_2PI - 0.5 * self.count.ln())
    }

    /// A draw, given the [`lower`](Self::lower) factor, by Bartlett's decomposition.
    pub(crate) fn draw_with(&self, lower: &[f64], rng: &mut Rng) -> (Vec<f64>, Vec<f64>) {
        let order = self.mean.len();
        let mut bartlett = vec![0.0; order * order];
        for (i, (row, half)) in bartlett.chunks_exact_mut(order).zip(self.halves()).enumerate() {
            row[..i].fill_with(|| rng.normal());
            row[i] = Gamma::new(half, 0.5).draw(rng).sqrt();
        }
        let mut root =
            Vec::from_iter((0..order * order).map(|at| lower[at % order * order + at / order]));
        solve_lower(matrix(&bartlett, order), matrix_mut(&mut root, order));
        let root = matrix(&root, order);
        let shift = product(root.transpose(), matrix(&rng.normals(order), order));
        let mean =
            self.mean.iter().zip(shift).map(|(mean, shift)| mean + shift / self.count.sqrt());
        let mut covariance = product(root.transpose(), root);
        dense::symmetrise(&mut covariance, order);
        (mean.collect(), covariance)
    }

    /// tr(A⁻¹ `scatter`) + `count` dᵀ A⁻¹ d, for A of this `lower` factor, and d from the centre to `at`.
    fn distance(&self, lower: &[f64], at: &[f64]) -> f64 {
        let (order, mut root) = (self.mean.len(), self.lower());
        let mut gaps = Vec::from_iter(at.iter().zip(&self.mean).map(|(a, b)| a - b));
        solve_lower(matrix(lower, order), matrix_mut(&mut root, order));
        solve_lower(matrix(lower, order), matrix_mut(&mut gaps, order));
        dot(&root, &root) + self.count * dot(&gaps, &gaps)
    }
}

impl Factor for NormalWishart {
    /// The mean and the covariance.
    type Value = (Vec<f64>, Vec<f64>);

    fn validate(&self, name: &str) -> Result<(), InputError> {
        let (order, Self { count, freedom, .. }) = (self.mean.len(), self);
        let cause = format_args!(
            "has {order} means and {} entries of scatter; give a square",
            self.scatter.len()
        );
        require(order > 0 && self.scatter.len() == order * order, name, cause)?;
        InputError::require_finite(name, &self.mean)?;
        let cause = format_args!(
            "has count {count} and freedom {freedom}; give finite ones above 0 and {}",
            order - 1
        );
        require(is_positive(*count) && is_positive(freedom - (order - 1) as f64), name, cause)?;
        let is_definite = self.lower().iter().all(|entry| entry.is_finite());
        require(
            is_definite,
            name,
            "has a scatter that is not symmetric and positive definite; give one that is",
        )
    }

    fn divergence(&self, prior: &Self) -> f64 {
        let (order, lower) = (self.mean.len() as f64, self.lower());
        let peak = self.mean_ln_peak(2.0 * log_determinant(&lower, self.mean.len()));
        let ln_precision = 2.0 * (peak + order * (LN_SQRT_2PI + 0.5 / self.count));
        let quadratic = self.freedom * (prior.distance(&lower, &self.mean) - order)
            + order * (prior.count / self.count - 1.0);
        0.5 * ((self.freedom - prior.freedom) * ln_precision + quadratic) + prior.ln_normaliser()
            - self.ln_normaliser()
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        let count = blend(self.count, target.count, step);
        let share = step * target.count / count;
        self.scatter
            .iter_mut()
            .zip(&target.scatter)
            .for_each(|(own, &to)| *own = blend(*own, to, step));
        add_outer(&mut self.scatter, (1.0 - step) * self.count * share, &target.mean, &self.mean);
        self.mean.iter_mut().zip(&target.mean).for_each(|(own, &to)| *own = blend(*own, to, share));
        (self.count, self.freedom) = (count, blend(self.freedom, target.freedom, step));
    }

    fn ln_density(&self, (mean, covariance): &Self::Value) -> f64 {
        let order = self.mean.len();
        cholesky(covariance, order).map_or(f64::NEG_INFINITY, |lower| {
            let power = self.freedom + order as f64 + 2.0;
            -power * log_determinant(&lower, order)
                - 0.5 * self.distance(&lower, mean)
                - self.ln_normaliser()
        })
    }

    fn draw(&self, rng: &mut Rng) -> Self::Value {
        self.draw_with(&self.lower(), rng)
    }

    fn size(&self) -> usize {
        self.mean.len() * self.scatter.len() / 4
    }
}
