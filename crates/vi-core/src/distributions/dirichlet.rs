//! The Dirichlet distribution.

use burn::tensor::Tensor;
use vi_math::log_sum_exp;
use vi_math::special::{digamma, ln, ln_gamma};
use vi_runtime::Rng;

use super::bounded::Beta;
use super::items::{Items, Parameter, distribution_of_items};
use super::quantile::reparameterised;
use super::sampling::draw_gamma;
use crate::composed::special as composed;
use crate::composed::violations::{guarded, of_positive, of_simplex, totals};
use crate::fused::itemwise::ItemKernel;
use crate::fused::tiles::TILE;
use crate::fused::{ratio, weighted};
use crate::support::is_simplex;
use crate::{Batch, Problem, Support};

/// The Dirichlet distribution over vectors of probabilities.
#[derive(Clone, Debug)]
pub struct Dirichlet(Batch);

impl Dirichlet {
    /// `concentration` is a vector of positive numbers.
    pub fn new(concentration: impl Into<Batch>) -> Self {
        Self(concentration.into())
    }
}

impl ItemKernel<2> for Dirichlet {
    fn composed([x, alpha]: [Tensor<3>; 2]) -> Tensor<2> {
        #[cfg(feature = "wgpu")]
        if crate::device::has_kernels() {
            return super::on_gpu::dirichlet([x, alpha]);
        }
        let normaliser = totals(composed::ln_gamma(alpha.clone().sum_dim(2)))
            - totals(composed::ln_gamma(alpha.clone()));
        let density = totals(composed::x_ln_y(alpha.clone() - 1.0, x.clone())) + normaliser;
        guarded(density, of_simplex(&x), of_positive(&alpha))
    }

    #[inline(always)]
    fn values([values, concentration]: [&[f64]; 2], densities: &mut [f64]) {
        if !concentration.iter().all(|&alpha| alpha > 0.0) {
            return densities.fill(f64::NAN);
        }
        let mut normaliser = ln_gamma(concentration.iter().sum());
        for &alpha in concentration {
            normaliser -= ln_gamma(alpha);
        }
        // The logarithms of many vectors make one loop, since a vector is seldom long enough for SIMD.
        let (length, mut logs) = (concentration.len(), Vec::new());
        let together = TILE.div_ceil(length);
        for (densities, values) in
            densities.chunks_mut(together).zip(values.chunks(together * length))
        {
            logs.clear();
            logs.extend_from_slice(values);
            for log in &mut logs {
                *log = ln(*log);
            }
            let items = values.chunks_exact(length).zip(logs.chunks_exact(length));
            for (density, (value, logs)) in densities.iter_mut().zip(items) {
                let terms =
                    concentration.iter().zip(logs).map(|(alpha, &log)| weighted(alpha - 1.0, log));
                *density = if is_simplex(value) {
                    normaliser + terms.sum::<f64>()
                } else {
                    f64::NEG_INFINITY
                };
            }
        }
    }

    #[inline(always)]
    fn gradients(
        [values, concentration]: [&[f64]; 2],
        weights: &[f64],
        [in_values, in_concentration]: [&mut [f64]; 2],
    ) {
        let length = concentration.len();
        let items = || values.chunks_exact(length).zip(weights);
        for (gradient, (value, &weight)) in in_values.chunks_exact_mut(length).zip(items()) {
            for ((slot, &x), &alpha) in gradient.iter_mut().zip(value).zip(concentration) {
                *slot += weighted(weight, ratio(alpha - 1.0, x));
            }
        }
        if in_concentration.is_empty() {
            return;
        }
        for (value, &weight) in items() {
            for (slot, &x) in in_concentration.iter_mut().zip(value) {
                *slot += weighted(weight, ln(x));
            }
        }
        let (total_weight, of_sum) = (weights.iter().sum(), digamma(concentration.iter().sum()));
        for (slot, &alpha) in in_concentration.iter_mut().zip(concentration) {
            *slot += weighted(total_weight, of_sum - digamma(alpha));
        }
    }
}

impl Items<2> for Dirichlet {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::Simplex(self.0.last_axis())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        vec![("concentration", &self.0, Support::RealVector(self.0.last_axis()))]
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        out.extend(draw_shares(parameters[0], rng));
    }

    /// By breaking a stick, each time at a beta quantile.
    fn of_noise(&self, noise: Tensor<3>) -> Result<Option<Batch>, Problem> {
        let [draws, items, breaks] = noise.dims();
        let concentration = self.0.vectors()?.expand([draws, items, breaks + 1]);
        let later = concentration.clone().narrow(2, 1, breaks).flip([2]).cumsum(2).flip([2]);
        let sticks = Beta::new(concentration.narrow(2, 0, breaks), later);
        let taken = reparameterised(&sticks, noise.reshape([draws, items * breaks, 1]))?;
        let taken = taken.reshaped([draws, items, breaks]);
        let whole = taken.clone().narrow(2, 0, 1).ones_like();
        let left = Tensor::cat(vec![whole.clone(), (-taken.clone()).log1p().cumsum(2).exp()], 2);
        Ok(Some((Tensor::cat(vec![taken, whole], 2) * left).into()))
    }

    fn validate_further(&self) -> Result<(), Problem> {
        Support::Positive.require_parameter("concentration", &self.0)
    }
}

distribution_of_items!(Dirichlet: Vector);

pub(super) fn draw_shares(concentration: &[f64], rng: &mut Rng) -> Vec<f64> {
    // Gamma(α) = Gamma(α + 1) U^(1/α), in logs: a small α would underflow every entry.
    let log_gamma = |&alpha: &f64| draw_gamma(alpha + 1.0, rng).ln() + rng.uniform().ln() / alpha;
    let logs: Vec<f64> = concentration.iter().map(log_gamma).collect();
    let total = log_sum_exp(&logs);
    logs.iter().map(|log| (log - total).exp()).collect()
}
