//! Ordered categories, as the interval between cuts in which a hidden number falls.

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::categorical::one_hot;
use super::density::Density;
use super::items::{Items, Parameter, distribution_of_items};
use super::real::{Logistic, Normal};
use crate::composed::violations::{failures, guarded, of_positive, totals};
use crate::composed::{fixed, flag};
use crate::fused::itemwise::ItemKernel;
use crate::math::{log_phi, softplus};
use crate::{Batch, Support};

/// An open end is put this far out, which leaves it e⁻⁵⁰ of the mass at most.
const OPEN_END: f64 = 50.0;

/// `log_cdf` is that of the hidden number's error, which is symmetric.
fn log_density(
    [values, predictor, cuts]: [Tensor<3>; 3],
    log_cdf: fn(Tensor<2>) -> Tensor<2>,
) -> Tensor<2> {
    let count = cuts.dims()[2];
    let (hot, missing) = one_hot(&values, count + 1);
    let offsets = cuts.clone() - predictor;
    let [upper, lower] =
        [0, 1].map(|first| totals(hot.clone().narrow(2, first, count) * offsets.clone()));
    let [is_first, is_last] = [0, count].map(|at| totals(hot.clone().narrow(2, at, 1)));
    let beyond = |other: &Tensor<2>| fixed(other).abs() + OPEN_END;
    let (lower, upper) = (
        lower.clone() - (is_first + missing.clone()) * beyond(&upper),
        upper + is_last * beyond(&lower),
    );
    // An interval in the upper tail is mirrored, so that its mass is no difference of numbers near 1.
    let mirrored = flag(&(lower.clone() + upper.clone()), |middle| middle.greater_elem(0.0), 1.0);
    let kept = -mirrored.clone() + 1.0;
    let near = log_cdf(kept.clone() * upper.clone() - mirrored.clone() * lower.clone());
    let far = log_cdf(kept * lower - mirrored * upper);
    let mut broken = failures(&offsets, Tensor::is_finite);
    if count > 1 {
        broken = broken
            + of_positive(&(cuts.clone().narrow(2, 1, count - 1) - cuts.narrow(2, 0, count - 1)));
    }
    guarded(near.clone() + (-(far - near).exp()).log1p(), missing, broken)
}

macro_rules! ordinal {
    ($(#[$doc:meta])* $name:ident, $error:ident, $log_cdf:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name([Batch; 2]);

        impl $name {
            /// `cuts` is an increasing vector, one shorter than there are categories.
            pub fn new(predictor: impl Into<Batch>, cuts: impl Into<Batch>) -> Self {
                Self([predictor.into(), cuts.into()])
            }
        }

        impl ItemKernel<3> for $name {
            const IS_FUSED: bool = false;

            fn composed(arguments: [Tensor<3>; 3]) -> Tensor<2> {
                log_density(arguments, $log_cdf)
            }
        }

        impl Items<3> for $name {
            type Kernel = Self;

            fn value_support(&self) -> Support {
                Support::CountsUpTo(self.0[1].last_axis().into())
            }

            fn parameters(&self) -> Vec<Parameter<'_>> {
                let [predictor, cuts] = &self.0;
                vec![("predictor", predictor, Support::Real), ("cuts", cuts, Support::Ordered(cuts.last_axis()))]
            }

            fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
                let hidden = $error::draw([parameters[0][0], 1.0], rng);
                out.push(parameters[1].partition_point(|&cut| cut < hidden) as f64);
            }
        }

        distribution_of_items!($name: Scalar);
    };
}

ordinal!(
    /// A category from 0: how many `cuts` lie below `predictor` plus a logistic error.
    OrderedLogistic, Logistic, |x| -softplus(-x)
);
ordinal!(
    /// A category from 0: how many `cuts` lie below `predictor` plus a standard normal error.
    OrderedProbit, Normal, log_phi
);
