//! What a regression asks of its family.

use serde::{Deserialize, Serialize};
use vi_math::simd::vectorized;
use vi_runtime::Rng;
use vi_runtime::internal::{COUNT, is_count};

use super::link::Link;
use super::parameter::Parameter;

/// The distribution of a regression's response, given a row's linear predictor.
///
/// Give one wherever a [`Family`] is taken. `examples/custom_family.rs` has a whole one.
pub trait ResponseFamily: std::any::Any + Send + Sync {
    /// Its name in a saved fit. Include any setting that changes the density.
    fn name(&self) -> &str;

    /// The kind of response, which decides how a table's column is read.
    fn responses(&self) -> Responses;

    /// Refuses a finite response that it cannot produce, with words such as "above 0".
    fn check(&self, y: f64) -> Result<(), &'static str> {
        self.responses().check(y)
    }

    /// The scale of the predictor, on which starts and default priors are set. A family with
    /// another link gives the nearest, and its own [`mean`](Self::mean).
    fn link(&self) -> Link;

    /// Its parameters besides the predictor, in the order of [`Given::parameters`].
    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }

    /// The log density of `y`, its slope in the predictor, and minus its second derivative there.
    /// The last only shapes the search, so its expectation serves as well.
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3];

    /// Any terms of `y` alone that [`log_likelihood`](Self::log_likelihood) leaves out for speed.
    fn log_normaliser(&self, _y: f64) -> f64 {
        0.0
    }

    /// Writes the log density's slope in each of the [`parameters`](Self::parameters).
    fn parameter_slopes(&self, _y: f64, _given: Given, _slopes: &mut [f64]) {}

    /// The expected response.
    fn mean(&self, given: Given) -> f64 {
        self.link().mean(given.predictor)
    }

    /// The variance of the response.
    fn variance(&self, given: Given) -> f64;

    /// A random response.
    fn sample(&self, given: Given, rng: &mut Rng) -> f64;

    /// Promises that the log density is concave in the predictor, which spares a search for modes.
    fn is_log_concave(&self) -> bool {
        false
    }

    /// The fused kernel that has this very density and these parameters, if one does.
    fn kernel(&self) -> Option<Family> {
        None
    }

    /// Writes the three parts of [`log_likelihood`](Self::log_likelihood) for many rows. The loop
    /// compiles to SIMD if that method is `#[inline(always)]` and has no branches or library calls.
    fn log_likelihoods(
        &self,
        y: &[f64],
        predictors: &[f64],
        parameters: &[f64],
        [values, slopes, curvatures]: [&mut [f64]; 3],
    ) {
        vectorized(
            #[inline(always)]
            || {
                let parts = values.iter_mut().zip(slopes).zip(curvatures);
                for (((value, slope), curvature), (&y, &at)) in parts.zip(y.iter().zip(predictors))
                {
                    [*value, *slope, *curvature] =
                        self.log_likelihood(y, Given::new(at, parameters));
                }
            },
        );
    }
}

/// What one row's response depends on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Given<'a> {
    /// The linear predictor.
    pub predictor: f64,
    /// The values of the family's own parameters.
    pub parameters: &'a [f64],
}

impl<'a> Given<'a> {
    /// From the fields of those names.
    #[inline(always)]
    pub fn new(predictor: f64, parameters: &'a [f64]) -> Self {
        Self { predictor, parameters }
    }
}

/// The kind of value that a family produces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Responses {
    /// Numbers that have a density.
    Continuous,
    /// 0 or 1. A table may give them as two labels.
    Binary,
    /// Whole numbers from 0.
    Counts,
}

impl Responses {
    /// Refuses a finite value of another kind, with the words for this one.
    pub fn check(self, y: f64) -> Result<(), &'static str> {
        match self {
            Self::Binary if y != 0.0 && y != 1.0 => Err("0 or 1"),
            Self::Counts if !is_count(y) => Err(COUNT),
            Self::Continuous | Self::Binary | Self::Counts => Ok(()),
        }
    }
}

/// The distribution of the response, with its link: the families that have a fused kernel and a
/// closed-form fit. Any other is a [`ResponseFamily`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Family {
    /// Normal, with an sd called `sigma`.
    Gaussian,
    /// 0 or 1, with the logit link.
    Logit,
    /// 0 or 1, with the probit link.
    Probit,
    /// Counts, with the log link.
    Poisson,
}
