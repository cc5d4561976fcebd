//! The flat prior.

use std::marker::PhantomData;

use burn::tensor::Tensor;
use vi_stats::Rng;

use super::bounded::require_increasing;
use super::{Distribution, Event, Matrix, Scalar, Uniform, Vector, batch_shape_of};
use crate::arrays::{Layout, tensor};
use crate::composed::sums::row_sums;
use crate::composed::violations::{of_support, penalty};
use crate::device::is_remote;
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
    fn bounds(&self) -> Vec<super::Parameter<'_>> {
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
        let (draws, items) = members.extent;
        let density =
            |at| if members.contains(at / items, at % items) { 0.0 } else { f64::NEG_INFINITY };
        Ok(tensor((0..draws * items).map(density).collect(), [draws, items]))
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
        if trace::is_recording() {
            let (lower, upper) = (lower.unwrap_or(&open[0]), upper.unwrap_or(&open[1]));
            let inputs = [("the value", value), ("lower", lower), ("upper", upper)];
            return Ok(trace::confined(&inputs)?.into_tensor());
        }
        if is_remote() || lower.or(upper).is_some() {
            return Ok(row_sums(self.log_prob(value)?));
        }
        let (layout, values) = (value.layout("the value", 0)?, value.values());
        let density = |draw: usize| {
            let items = values[draw * layout.items..][..layout.items].iter();
            let inside = items.fold(true, |inside, &x| inside & (lowest <= x) & (x <= f64::MAX));
            if inside { 0.0 } else { f64::NEG_INFINITY }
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
