//! What the distributions with an [`ItemKernel`] share: shapes, checks and the loop of a sampler.

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::distribution::batch_shape_of;
use super::sampling::sample_items;
use crate::arrays::Argument;
use crate::fused::Reduction;
use crate::fused::itemwise::{ItemKernel, log_density};
use crate::math::cholesky_of;
use crate::support::require_event_shape;
use crate::{Batch, Problem, Support};

/// A parameter's name, its array, and the set that each of its items must be in.
pub(super) type Parameter<'a> = (&'static str, &'a Batch, Support);

/// A distribution whose kernel has `N` arguments, the value first. A covariance or correlation
/// matrix reaches the kernel and the sampler as its Cholesky factor.
pub(super) trait Items<const N: usize> {
    type Kernel: ItemKernel<N>;

    fn value_support(&self) -> Support;

    fn parameters(&self) -> Vec<Parameter<'_>>;

    /// Appends a random value, given one item of each parameter.
    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng);

    /// See [`Distribution::of_normal`](super::Distribution::of_normal).
    fn of_noise(&self, _noise: Tensor<3>) -> Result<Option<Batch>, Problem> {
        Ok(None)
    }

    /// Checks a condition that the parameters' supports do not state.
    fn validate_further(&self) -> Result<(), Problem> {
        Ok(())
    }

    fn shape(&self) -> Result<Vec<usize>, Problem> {
        let parameters = self.parameters();
        let shape = batch_shape_of(&Vec::from_iter(parameters.iter().map(argument)))?;
        if self.value_support().event_shape().contains(&0) {
            return Err(Problem::Shape("the order is 0; give at least 1".into()));
        }
        for (name, array, support) in parameters {
            require_event_shape(name, array, &support.event_shape())?;
        }
        Ok(shape)
    }

    fn check(&self) -> Result<(), Problem> {
        self.shape().and_then(|_| self.validate_further())?;
        self.parameters()
            .iter()
            .try_for_each(|(name, array, support)| support.require_parameter(name, array))
    }

    fn density(&self, value: &Batch, reduction: Reduction) -> Result<Tensor<2>, Problem> {
        self.shape()?;
        let mut all = self.parameters();
        all.insert(0, ("the value", value, self.value_support()));
        require_event_shape("the value", value, &all[0].2.event_shape())?;
        factored(&all, |all| {
            log_density::<Self::Kernel, N>(std::array::from_fn(|a| all[a]), reduction)
        })
    }

    fn draws(&self, extent: (usize, usize), rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.check()?;
        factored(&self.parameters(), |all| {
            sample_items(all, extent, |item, out| self.draw(item, out, rng))
        })
    }
}

fn argument<'a>((name, array, support): &Parameter<'a>) -> Argument<'a> {
    (name, array, support.event_shape().len())
}

/// A positive definite matrix of this `name`, or its Cholesky factor if it `is_factored`.
pub(super) fn spread<'a>(
    name: &'static str,
    matrix: &'a Batch,
    is_factored: bool,
) -> Parameter<'a> {
    match is_factored {
        true => ("factor", matrix, Support::CholeskyCovariance(matrix.last_axis())),
        false => (name, matrix, Support::Covariance(matrix.last_axis())),
    }
}

/// `work` on `all`, with Cholesky factors in the place of positive definite matrices.
fn factored<T>(all: &[Parameter], work: impl FnOnce(&[Argument]) -> T) -> T {
    let factor = |(_, array, support): &Parameter| {
        matches!(support, Support::Covariance(_) | Support::Correlation(_))
            .then(|| cholesky_of(array))
    };
    let factors = Vec::from_iter(all.iter().map(factor));
    let arguments = all.iter().map(argument).zip(&factors);
    work(&Vec::from_iter(
        arguments
            .map(|((name, array, rank), factor)| (name, factor.as_ref().unwrap_or(array), rank)),
    ))
}

/// Implements `Distribution` for types that have [`Items`].
macro_rules! distribution_of_items {
    ($($name:ident: $event:ident),+) => {$(
        impl $crate::distributions::Distribution for $name {
            type Event = $crate::distributions::$event;

            fn support(&self) -> Support {
                self.value_support()
            }

            fn batch_shape(&self) -> Result<Vec<usize>, $crate::Problem> {
                self.shape()
            }

            fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, $crate::Problem> {
                self.density(value, $crate::fused::Reduction::Each)
            }

            fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, $crate::Problem> {
                self.density(value, $crate::fused::Reduction::Sum)
            }

            fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, $crate::Problem> {
                self.draws((draws, items), rng)
            }

            fn of_normal(&self, noise: Tensor<3>) -> Result<Option<Batch>, $crate::Problem> {
                self.of_noise(noise)
            }

            fn validate(&self) -> Result<(), $crate::Problem> {
                self.check()
            }
        }
    )+};
}
pub(super) use distribution_of_items;
