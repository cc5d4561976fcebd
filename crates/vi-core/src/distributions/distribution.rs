//! The trait that every distribution has, and the kinds of item.

use burn::tensor::Tensor;
use vi_runtime::Rng;

use crate::arrays::{Argument, common_batch_shape};
use crate::composed::sums::row_sums;
use crate::{Batch, Problem, Support};

/// A distribution over a row of independent items.
///
/// For one over numbers, [`scalar_distribution!`](crate::scalar_distribution) writes this from a
/// formula, which then runs as fast as the built-in ones.
pub trait Distribution {
    /// Whether an item is a [`Scalar`], a [`Vector`] or a [`Matrix`].
    type Event: Event;

    /// The values that an item can take.
    fn support(&self) -> Support;

    /// The shape of the items that the parameters describe: empty if they describe one, which then
    /// serves any number. An error if the parameters disagree.
    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        Ok(Vec::new())
    }

    /// The normalised log density of each item of `value`, as `[draws, items]`. It is -∞ outside
    /// the support, and NaN where a parameter is out of range.
    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem>;

    /// [`log_prob`](Self::log_prob) summed over the items, as `[draws, 1]`.
    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        Ok(row_sums(self.log_prob(value)?))
    }

    /// The same sum over the items that are not NaN, if there is a quicker way than masking them.
    fn log_prob_sum_present(&self, _value: &Batch) -> Result<Option<Tensor<2>>, Problem> {
        Ok(None)
    }

    /// ln P(X ≤ x) of each item, for a distribution over numbers that has a distribution function.
    fn log_cdf(&self, _value: &Batch) -> Result<Tensor<2>, Problem> {
        Err(Problem::NoCdf)
    }

    /// ln P(X > x) of each item, accurate where that is tiny.
    fn log_ccdf(&self, _value: &Batch) -> Result<Tensor<2>, Problem> {
        Err(Problem::NoCdf)
    }

    /// The value that standard normal `noise` stands for, differentiable in the parameters, so that a
    /// [`CustomGuide`](crate::CustomGuide) can draw from it. The noise is `[draws, items, size]`, with
    /// a number for each that an item is free in. Without this, a guide inverts `log_cdf`.
    fn of_normal(&self, _noise: Tensor<3>) -> Result<Option<Batch>, Problem> {
        Ok(None)
    }

    /// Random values, row-major in `[draws, items, ...]`.
    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem>;

    /// The location and scale, if the distribution is a shifted and scaled standard one on the whole
    /// line. The default fit uses them to straighten the funnel of a hierarchical prior.
    fn location_and_scale(&self) -> Option<[Batch; 2]> {
        None
    }

    /// Names a parameter that is out of range, if any is. It explains a density that is not finite.
    fn validate(&self) -> Result<(), Problem> {
        Ok(())
    }
}

macro_rules! forward_distribution {
    ($pointer:ty) => {
        impl<D: Distribution + ?Sized> Distribution for $pointer {
            type Event = D::Event;

            fn support(&self) -> Support {
                D::support(self)
            }
            fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
                D::batch_shape(self)
            }
            fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                D::log_prob(self, value)
            }
            fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                D::log_prob_sum(self, value)
            }
            fn log_prob_sum_present(&self, value: &Batch) -> Result<Option<Tensor<2>>, Problem> {
                D::log_prob_sum_present(self, value)
            }
            fn sample(
                &self,
                draws: usize,
                items: usize,
                rng: &mut Rng,
            ) -> Result<Vec<f64>, Problem> {
                D::sample(self, draws, items, rng)
            }
            fn log_cdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                D::log_cdf(self, value)
            }
            fn log_ccdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                D::log_ccdf(self, value)
            }
            fn of_normal(&self, noise: Tensor<3>) -> Result<Option<Batch>, Problem> {
                D::of_normal(self, noise)
            }
            fn location_and_scale(&self) -> Option<[Batch; 2]> {
                D::location_and_scale(self)
            }
            fn validate(&self) -> Result<(), Problem> {
                D::validate(self)
            }
        }
    };
}
forward_distribution!(&D);
forward_distribution!(Box<D>);

pub(crate) mod sealed {
    /// A tensor type of some rank.
    pub trait Ranked {
        const RANK: usize;
        fn from_batch(batch: crate::Batch) -> Self;
    }

    impl<const D: usize> Ranked for burn::Tensor<D> {
        const RANK: usize = D;
        fn from_batch(batch: crate::Batch) -> Self {
            batch.into_tensor()
        }
    }

    pub trait Sealed {}
    impl Sealed for super::Scalar {}
    impl Sealed for super::Vector {}
    impl Sealed for super::Matrix {}
}

/// The kind of one item, which sets the rank of a site's tensor.
pub trait Event: sealed::Sealed {
    /// The axes of one item.
    const RANK: usize;
    /// What [`Context::sample`](crate::Context::sample) returns.
    type One: sealed::Ranked;
    /// What [`Context::sample_n`](crate::Context::sample_n) returns for a count.
    type Many: sealed::Ranked;
}

macro_rules! event {
    ($(#[$doc:meta])* $name:ident, $rank:literal, $one:literal, $many:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub enum $name {}

        impl Event for $name {
            const RANK: usize = $rank;
            type One = Tensor<$one>;
            type Many = Tensor<$many>;
        }
    };
}
event!(
    /// Items are numbers: one is `[draws, 1]`, and n are `[draws, n]`.
    Scalar, 0, 2, 2
);
event!(
    /// Items are vectors: one is `[draws, k]`, and n are `[draws, n, k]`.
    Vector, 1, 2, 3
);
event!(
    /// Items are square matrices: one is `[draws, k, k]`, and n are `[draws, n, k, k]`.
    Matrix, 2, 3, 4
);

pub(super) fn batch_shape_of(parameters: &[Argument]) -> Result<Vec<usize>, Problem> {
    let shapes =
        parameters.iter().map(|&(name, batch, rank)| Ok((name, batch.batch_shape(name, rank)?)));
    common_batch_shape(&shapes.collect::<Result<Vec<_>, Problem>>()?)
}
