//! The flat prior.

use std::marker::PhantomData;

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::simd::vectorized;

use super::bounded::{Uniform, require_increasing};
use super::distribution::{Distribution, Event, Matrix, Scalar, Vector, batch_shape_of};
use crate::arrays::{Argument, Layout, tensor};
use crate::composed::fixed;
use crate::composed::linear_algebra::cholesky;
use crate::composed::sums::row_sums;
use crate::composed::violations::{
    as_matrices, failures, of_factor, of_positive, of_simplex, penalty,
};
use crate::device::{is_recording, is_remote};
use crate::support::require_event_shape;
use crate::trace;
use crate::{Batch, Problem, Support};

/// A density of 1 on a support: the prior of a parameter that is only declared, as in Stan.
///
/// It is not normalised, even between two bounds. Where the bounds depend on other sites it
/// therefore differs from [`Uniform`], and gives a joint prior that is flat on the whole region.
#[derive(Clone, Debug)]
pub struct Flat<E = Scalar> {
    support: Support,
    event: PhantomData<E>,
}

impl<E> Flat<E> {
    fn on(support: Support) -> Self {
        Self { support, event: PhantomData }
    }
}

impl Flat {
    /// On the whole line.
    pub fn real() -> Self {
        Self::on(Support::Real)
    }

    /// Above zero.
    pub fn positive() -> Self {
        Self::on(Support::Positive)
    }

    /// Above `lower`.
    pub fn above(lower: impl Into<Batch>) -> Self {
        Self::on(Support::Above(lower.into()))
    }

    /// Below `upper`.
    pub fn below(upper: impl Into<Batch>) -> Self {
        Self::on(Support::Below(upper.into()))
    }

    /// Between two finite bounds.
    pub fn between(lower: impl Into<Batch>, upper: impl Into<Batch>) -> Self {
        Self::on(Support::Between(lower.into(), upper.into()))
    }
}

impl Flat<Vector> {
    /// On vectors of `length` probabilities that sum to 1.
    pub fn simplex(length: usize) -> Self {
        Self::on(Support::Simplex(length))
    }

    /// On increasing vectors.
    pub fn ordered(length: usize) -> Self {
        Self::on(Support::Ordered(length))
    }

    /// On positive, increasing vectors.
    pub fn positive_ordered(length: usize) -> Self {
        Self::on(Support::PositiveOrdered(length))
    }
}

impl Flat<Matrix> {
    /// On symmetric positive definite matrices.
    pub fn covariance(order: usize) -> Self {
        Self::on(Support::Covariance(order))
    }

    /// On lower triangular matrices with a positive diagonal.
    pub fn cholesky_covariance(order: usize) -> Self {
        Self::on(Support::CholeskyCovariance(order))
    }
}

impl<E> Flat<E> {
    fn bounds(&self) -> Vec<Argument<'_>> {
        let named = ["lower", "upper"].into_iter().zip(self.support.bounds());
        named.filter_map(|(name, bound)| Some((name, bound?, 0))).collect()
    }
}

impl<E: Event> Distribution for Flat<E> {
    type Event = E;

    fn support(&self) -> Support {
        self.support.clone()
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        batch_shape_of(&self.bounds())
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        if is_remote() {
            require_event_shape("the value", value, &self.support.event_shape())?;
            let Layout { draws, items, size, .. } = value.layout("the value", E::RANK)?;
            let broken = of_support(&self.support, &value.reshaped([draws, items, size]))?;
            return Ok(penalty(broken, f64::NEG_INFINITY));
        }
        let members = self.support.members(value)?;
        let density = |&inside: &bool| if inside { 0.0 } else { f64::NEG_INFINITY };
        Ok(tensor(members.inside.iter().map(density).collect(), members.extent.into()))
    }

    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let lowest = match self.support {
            Support::Real | Support::Above(_) | Support::Below(_) | Support::Between(..) => {
                f64::MIN
            }
            Support::Positive => 0f64.next_up(),
            _ => return Ok(row_sums(self.log_prob(value)?)),
        };
        let [lower, upper] = self.support.bounds();
        let open = [lowest, f64::MAX].map(Batch::from);
        if is_recording() {
            let (lower, upper) = (lower.unwrap_or(&open[0]), upper.unwrap_or(&open[1]));
            let inputs = [("the value", value, 0), ("lower", lower, 0), ("upper", upper, 0)];
            return Ok(trace::confined(&inputs)?.into_tensor());
        }
        #[cfg(feature = "wgpu")]
        if crate::device::has_kernels() && lower.or(upper).is_none() {
            let (formula, fixed) =
                (super::on_gpu::flat(lowest > 0.0), value.scalars()?.without_autodiff().into());
            return crate::gpu::elementwise::combine(
                formula,
                &[("the value", &fixed, 0)],
                crate::fused::Reduction::Sum,
            );
        }
        if is_remote() || lower.or(upper).is_some() {
            return Ok(row_sums(self.log_prob(value)?));
        }
        let (layout, values) = (value.layout("the value", 0)?, value.values());
        let density = |draw: usize| {
            let items = values[draw * layout.items..][..layout.items].iter();
            let is_outside = |&x: &f64| u64::from(!((lowest <= x) & (x <= f64::MAX)));
            let outside = vectorized(
                #[inline(always)]
                || items.fold(0, |any, x| any | is_outside(x)),
            );
            if outside == 0 { 0.0 } else { f64::NEG_INFINITY }
        };
        Ok(tensor((0..layout.draws).map(density).collect(), [layout.draws, 1]))
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        match &self.support {
            Support::Between(lower, upper) => Uniform::new(lower, upper).sample(draws, items, rng),
            _ => Err(Problem::Improper),
        }
    }

    fn validate(&self) -> Result<(), Problem> {
        for (name, bound, _) in self.bounds() {
            Support::Real.require_parameter(name, bound)?;
        }
        match &self.support {
            Support::Between(lower, upper) => require_increasing(lower, upper),
            _ => Ok(()),
        }
    }
}

/// How many conditions of a flat prior's `support` each item breaks, in Burn's operations.
fn of_support(support: &Support, x: &Tensor<3>) -> Result<Tensor<2>, Problem> {
    let (x, size) = (fixed(x), x.dims()[2]);
    let mut count = failures(&x, Tensor::is_finite);
    for (bound, sign) in support.bounds().into_iter().zip([1.0, -1.0]) {
        if let Some(bound) = bound {
            let gap = (x.clone() - fixed(&bound.scalars()?).unsqueeze_dim(2)) * sign;
            count = count + failures(&gap, |gap| gap.greater_equal_elem(0.0));
        }
    }
    if matches!(support, Support::Ordered(2..) | Support::PositiveOrdered(2..)) {
        // A gap may round to zero.
        let gaps = x.clone().narrow(2, 1, size - 1) - x.clone().narrow(2, 0, size - 1);
        count = count + failures(&gaps, |gap| gap.greater_equal_elem(0.0));
    }
    Ok(match support {
        Support::Positive | Support::PositiveOrdered(_) => count + of_positive(&x),
        Support::Simplex(_) => count + of_simplex(&x),
        Support::CholeskyCovariance(_) => count + of_factor(&x),
        Support::Covariance(_) => {
            count + of_factor(&cholesky(as_matrices(x.clone())).reshape(x.dims()))
        }
        _ => count,
    })
}
