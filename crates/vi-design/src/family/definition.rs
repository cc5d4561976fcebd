//! What a regression asks of its family.

use serde::{Deserialize, Serialize};
use vi_runtime::Rng;
use vi_runtime::internal::{COUNT, is_count};

use super::link::Link;
use super::loops;
use super::parameter::Parameter;
use super::rows::{Given, Observed};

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

    /// Any terms of `y` and its [companion](Given::companion) alone that
    /// [`log_likelihood`](Self::log_likelihood) leaves out for speed.
    fn log_normaliser(&self, _y: f64, _companion: f64) -> f64 {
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

    /// What the curvature is about in proportion to, as the `parameters` change. It only shapes the
    /// search. Under the identity link, the first [scale](Parameter::scale) is taken for this already.
    fn precision(&self, _parameters: &[f64]) -> f64 {
        1.0
    }

    /// The labels of its responses, if those are [levels](Responses::has_levels).
    fn levels(&self) -> &[String] {
        &[]
    }

    /// The same family with these [`levels`](Self::levels), if it has any.
    fn with_levels(&self, _levels: &[String]) -> Option<Box<dyn ResponseFamily>> {
        None
    }

    /// The chance of each of its [`levels`](Self::levels).
    fn probabilities(&self, _given: Given) -> Vec<f64> {
        Vec::new()
    }

    /// The number that a response stands for in predictions, its mean and its variance.
    fn value(&self, y: f64) -> f64 {
        y
    }

    /// Writes the three parts of [`log_likelihood`](Self::log_likelihood) for many rows. The loop
    /// compiles to SIMD if that method is `#[inline(always)]` and has no branches or library calls.
    ///
    /// Where a row has several predictors, all the rows' first come first; so do the slopes and curvatures.
    fn log_likelihoods(
        &self,
        rows: Observed,
        predictors: &[f64],
        parameters: &[f64],
        parts: [&mut [f64]; 3],
    ) {
        let formula = loops::inlined(
            #[inline(always)]
            |y, given| self.log_likelihood(y, given),
        );
        match *parameters {
            [only] => loops::log_likelihoods(formula, rows, predictors, [only], parts),
            [first, second] => {
                loops::log_likelihoods(formula, rows, predictors, [first, second], parts)
            }
            _ => loops::log_likelihoods(formula, rows, predictors, parameters, parts),
        }
    }

    /// Adds each row's [`parameter_slopes`](Self::parameter_slopes), times its weight, to `totals`.
    #[doc(hidden)]
    fn add_parameter_slopes(
        &self,
        rows: Observed,
        predictors_and_weights: [&[f64]; 2],
        parameters: &[f64],
        totals: &mut [f64],
    ) {
        let columns = predictors_and_weights;
        let formula = loops::inlined_slopes(
            #[inline(always)]
            |y, given, slopes| self.parameter_slopes(y, given, slopes),
        );
        match *parameters {
            [] => {}
            [only] => loops::add_few_slopes(formula, rows, columns, [only], totals),
            [first, second] => {
                loops::add_few_slopes(formula, rows, columns, [first, second], totals)
            }
            _ => loops::add_many_slopes(formula, rows, columns, parameters, totals),
        }
    }
}

/// The kind of value that a family produces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Responses {
    /// Numbers that have a density.
    Continuous,
    /// The same, above 0.
    Positive,
    /// The same, each with a status: 1, or 0 if the event came at some later time.
    Times,
    /// 0 or 1. A table may give them as two labels.
    Binary,
    /// Whole numbers from 0.
    Counts,
    /// The same, each with a number of trials that it cannot pass.
    Successes,
    /// Positions, from 0, among levels that have an order.
    Ordered,
    /// The same, with no order. Each level but the first has a predictor of its own.
    Categories,
}

impl Responses {
    /// Refuses a finite value of another kind, with the words for this one.
    pub fn check(self, y: f64) -> Result<(), &'static str> {
        let (is_allowed, allowed) = match self {
            Self::Continuous => (true, ""),
            Self::Positive | Self::Times => (y > 0.0, "a number above 0"),
            Self::Binary => (y == 0.0 || y == 1.0, "0 or 1"),
            Self::Counts | Self::Successes | Self::Ordered | Self::Categories => {
                (is_count(y), COUNT)
            }
        };
        if is_allowed { Ok(()) } else { Err(allowed) }
    }

    /// Whether they have a density, and not probabilities.
    pub fn is_continuous(self) -> bool {
        matches!(self, Self::Continuous | Self::Positive | Self::Times)
    }

    /// Whether they are positions among a family's [`levels`](ResponseFamily::levels).
    pub fn has_levels(self) -> bool {
        matches!(self, Self::Ordered | Self::Categories)
    }
}

/// The distribution of the response, with its link: the families that have a fused kernel and a
/// closed-form fit. The others are in [`families`](crate::families), or are a [`ResponseFamily`] of your own.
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
