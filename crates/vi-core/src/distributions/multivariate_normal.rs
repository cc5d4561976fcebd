//! The multivariate normal distribution.

use burn::tensor::Tensor;
use faer::{MatMut, MatRef};
use vi_stats::Rng;
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::LN_SQRT_2PI;

use super::{
    Distribution, Parameter, Vector, batch_shape_of, items_composed, laid_out,
    log_prob_from_density, sample_items,
};
use crate::dense::{self, matrix, matrix_mut};
use crate::fused::Reduction;
use crate::fused::itemwise::{ItemKernel, log_density};
use crate::math::cholesky_of;
use crate::support::{is_cholesky_factor, require_event_shape};
use crate::{Batch, Problem, Support};

/// The multivariate normal distribution.
#[derive(Clone, Debug)]
pub struct MultivariateNormal {
    mean: Batch,
    /// The covariance, or its Cholesky factor if `factored`.
    spread: Batch,
    factored: bool,
}

impl MultivariateNormal {
    /// By a mean vector and a covariance matrix.
    pub fn new(mean: impl Into<Batch>, covariance: impl Into<Batch>) -> Self {
        Self { mean: mean.into(), spread: covariance.into(), factored: false }
    }

    /// By a mean vector and the lower Cholesky factor of the covariance.
    pub fn with_cholesky(mean: impl Into<Batch>, factor: impl Into<Batch>) -> Self {
        Self { mean: mean.into(), spread: factor.into(), factored: true }
    }

    fn spread_name(&self) -> &'static str {
        if self.factored { "factor" } else { "covariance" }
    }

    /// The Cholesky factor, once the shapes are known to agree.
    fn factor(&self) -> Result<Batch, Problem> {
        self.batch_shape()?;
        Ok(if self.factored { self.spread.clone() } else { cholesky_of(&self.spread) })
    }

    fn parameters<'a>(&'a self, spread: &'a Batch) -> [Parameter<'a>; 2] {
        [("mean", &self.mean, 1), (self.spread_name(), spread, 2)]
    }

    fn density(&self, value: &Batch, reduction: Reduction) -> Result<Batch, Problem> {
        let factor = self.factor()?;
        require_event_shape("the value", value, &[factor.last_axis()])?;
        let [mean, factor] = self.parameters(&factor).map(laid_out);
        log_density::<Self, 3>([laid_out(("the value", value, 1))?, mean?, factor?], reduction)
    }
}

/// L⁻¹ (value - mean) of each item, end to end.
#[inline(always)]
fn whitened([values, mean, factor]: [&[f64]; 3]) -> Vec<f64> {
    let mut residuals = values.to_vec();
    for residual in residuals.chunks_exact_mut(mean.len()) {
        add_scaled(residual, -1.0, mean);
    }
    dense::solve_lower(matrix(factor, mean.len()), as_columns(&mut residuals, mean.len()));
    residuals
}

fn as_columns(items: &mut [f64], length: usize) -> MatMut<'_, f64> {
    matrix_mut(items, items.len() / length).transpose_mut()
}

/// For -½ Σ weight ‖z‖² - `power` ln det L, where z = L⁻¹ r: given the columns z and `pulls`, which
/// holds weight × z, adds the gradient in L and leaves in `pulls` minus the gradient in r.
pub(super) fn pull_back_quadratic(
    factor: &[f64],
    whitened: MatRef<f64>,
    mut pulls: MatMut<f64>,
    power: f64,
    in_factor: &mut [f64],
) {
    let order = whitened.nrows();
    dense::solve_lower_transposed(matrix(factor, order), pulls.as_mut());
    if !in_factor.is_empty() {
        dense::add_product(matrix_mut(in_factor, order), 1.0, pulls.as_ref(), whitened.transpose());
        dense::clear_upper(in_factor, order);
        add_log_determinant_gradient(factor, order, -power, in_factor);
    }
}

/// Adds the gradient of `power` ln det L.
pub(super) fn add_log_determinant_gradient(
    factor: &[f64],
    order: usize,
    power: f64,
    gradient: &mut [f64],
) {
    for (slot, entry) in gradient.iter_mut().step_by(order + 1).zip(dense::diagonal(factor, order))
    {
        *slot += power / entry;
    }
}

impl ItemKernel<3> for MultivariateNormal {
    const COMPOSED: fn([Tensor<3>; 3]) -> Tensor<2> = items_composed::multivariate_normal;

    #[inline(always)]
    fn values(arguments @ [_, mean, factor]: [&[f64]; 3], densities: &mut [f64]) {
        let length = mean.len();
        if !is_cholesky_factor(factor, length) {
            return densities.fill(f64::NAN);
        }
        let normaliser = -dense::log_determinant(factor, length) - length as f64 * LN_SQRT_2PI;
        for (density, z) in densities.iter_mut().zip(whitened(arguments).chunks_exact(length)) {
            *density = normaliser - 0.5 * dot(z, z);
        }
    }

    #[inline(always)]
    fn gradients(
        arguments @ [_, mean, factor]: [&[f64]; 3],
        weights: &[f64],
        [in_values, in_mean, in_factor]: [&mut [f64]; 3],
    ) {
        let length = mean.len();
        let mut whitened = whitened(arguments);
        let mut pulls = vec![0.0; whitened.len()];
        let items = whitened.chunks_exact_mut(length).zip(pulls.chunks_exact_mut(length));
        for ((z, pull), &weight) in items.zip(weights) {
            if weight == 0.0 {
                z.fill(0.0);
            }
            add_scaled(pull, weight, z);
        }
        let columns = matrix(&whitened, weights.len()).transpose();
        pull_back_quadratic(
            factor,
            columns,
            as_columns(&mut pulls, length),
            weights.iter().sum(),
            in_factor,
        );
        if !in_values.is_empty() {
            add_scaled(in_values, -1.0, &pulls);
        }
        if !in_mean.is_empty() {
            for pull in pulls.chunks_exact(length) {
                add_scaled(in_mean, 1.0, pull);
            }
        }
    }
}

impl Distribution for MultivariateNormal {
    type Event = Vector;

    fn support(&self) -> Support {
        Support::RealVector(self.spread.last_axis())
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        let shape = batch_shape_of(&self.parameters(&self.spread))?;
        require_event_shape("mean", &self.mean, &[self.spread.last_axis()])?;
        Ok(shape)
    }

    log_prob_from_density!();

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        sample_items(&self.parameters(&self.factor()?), (draws, items), |item, out| {
            let noise = rng.normals(item[0].len());
            let rows = item[0].iter().zip(item[1].chunks_exact(noise.len()));
            out.extend(rows.map(|(mean, row)| mean + dot(row, &noise)));
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        let order = self.spread.last_axis();
        Support::RealVector(order).require_parameter("mean", &self.mean)?;
        let allowed = if self.factored { Support::CholeskyCovariance } else { Support::Covariance };
        allowed(order).require_parameter(self.spread_name(), &self.spread)
    }
}
