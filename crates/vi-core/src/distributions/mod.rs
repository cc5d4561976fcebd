//! Distributions, each with a support, a normalised log density and a sampler.
//!
//! A parameter is anything that converts to a [`Batch`]: a number, a slice, or a tensor computed
//! from earlier sites. A distribution describes a row of independent *items* (scalars, vectors or
//! matrices), and a parameter has one item or as many as the value.

mod bounded;
mod categorical;
mod counts;
mod covariance;
mod diagonal_mixture;
mod flat;
mod glm;
mod items_composed;
mod mixture;
mod multivariate_normal;
mod poisson_product;
mod positive;
mod real;
mod scalar;
mod scalar_composed;

use burn::tensor::Tensor;
use vi_stats::Rng;

pub use bounded::{Beta, Uniform};
pub use categorical::{Categorical, CategoricalLogit, Dirichlet, Multinomial};
pub use counts::{
    Bernoulli, BernoulliLogit, BernoulliProbit, Binomial, BinomialLogit, NegativeBinomial, Poisson,
    PoissonLog,
};
pub use covariance::{InverseWishart, Lkj, LkjCholesky, Wishart};
pub use diagonal_mixture::DiagonalMixture;
pub use flat::Flat;
pub use glm::{Design, Glm};
pub use mixture::Mixture;
pub use multivariate_normal::MultivariateNormal;
pub use poisson_product::PoissonProduct;
pub use positive::{
    Exponential, Gamma, HalfCauchy, HalfNormal, HalfStudentT, InverseGamma, LogNormal, Weibull,
};
pub use real::{Cauchy, Laplace, Normal, StudentT};

use crate::arrays::{Layout, Values, common_batch_shape, common_extent};
use crate::composed::sums::row_sums;
use crate::{Batch, Problem, Support};

/// A distribution over a row of independent items.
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

/// Writes `log_prob` and `log_prob_sum` in terms of an inherent `density(value, reduction)`.
macro_rules! log_prob_from_density {
    () => {
        fn log_prob(&self, value: &$crate::Batch) -> Result<burn::Tensor<2>, $crate::Problem> {
            Ok(self.density(value, $crate::fused::Reduction::Each)?.into_tensor())
        }

        fn log_prob_sum(&self, value: &$crate::Batch) -> Result<burn::Tensor<2>, $crate::Problem> {
            Ok(self.density(value, $crate::fused::Reduction::Sum)?.into_tensor())
        }
    };
}
use log_prob_from_density;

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

/// A parameter's name, its array, and the number of axes in one of its items.
type Parameter<'a> = (&'static str, &'a Batch, usize);

fn batch_shape_of(parameters: &[Parameter]) -> Result<Vec<usize>, Problem> {
    let shapes =
        parameters.iter().map(|&(name, batch, rank)| Ok((name, batch.batch_shape(name, rank)?)));
    common_batch_shape(&shapes.collect::<Result<Vec<_>, Problem>>()?)
}

/// A parameter together with its layout, as the fused kernels take it.
fn laid_out((name, batch, rank): Parameter<'_>) -> Result<(&Batch, Layout), Problem> {
    Ok((batch, batch.layout(name, rank)?))
}

/// Calls `draw` with one item of each parameter, for each draw and item; it appends the value.
fn sample_items(
    parameters: &[Parameter],
    (draws, items): (usize, usize),
    mut draw: impl FnMut(&[&[f64]], &mut Vec<f64>),
) -> Result<Vec<f64>, Problem> {
    let layouts = parameters.iter().map(|&(name, batch, rank)| batch.layout(name, rank));
    let mut layouts = layouts.collect::<Result<Vec<_>, _>>()?;
    layouts.push(Layout { name: "the sample", draws, items, size: 1 });
    let extent = common_extent(&layouts)?;
    if extent != (draws, items) {
        return Err(Problem::Shape(format!(
            "the parameters describe {} draws of {} items; ask for as many",
            extent.0, extent.1
        )));
    }
    let values: Vec<Values> = parameters.iter().map(|(_, batch, _)| batch.values()).collect();
    let values: Vec<&[f64]> = values.iter().map(|values| &**values).collect();
    let mut result = Vec::with_capacity(draws * items);
    let mut current = values.clone();
    for index in 0..draws * items {
        for ((slot, values), layout) in current.iter_mut().zip(&values).zip(&layouts) {
            *slot = &values[layout.range(index / items, index % items)];
        }
        draw(&current, &mut result);
    }
    Ok(result)
}

/// A draw from a `rand_distr` distribution, or NaN if it refused its parameters.
fn draw_from<D: rand_distr::Distribution<f64>, E>(
    distribution: Result<D, E>,
    rng: &mut Rng,
) -> f64 {
    distribution.map_or(f64::NAN, |distribution| distribution.sample(rng))
}

/// A Gamma(shape, 1) draw.
pub(crate) fn draw_gamma(shape: f64, rng: &mut Rng) -> f64 {
    draw_from(rand_distr::Gamma::new(shape, 1.0), rng)
}

/// An index, with chances in proportion to `weights`.
fn draw_index(weights: &[f64], rng: &mut Rng) -> usize {
    let mut left = rng.uniform() * weights.iter().sum::<f64>();
    let crossing = weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    });
    crossing.or_else(|| weights.iter().rposition(|&weight| weight > 0.0)).unwrap_or(0)
}
