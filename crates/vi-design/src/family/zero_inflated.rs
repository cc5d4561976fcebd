//! Counts with more zeros than their family gives.

use vi_math::special::{exp, ln, ln_1p};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::negative_binomial::NegativeBinomial;
use super::parameter::Parameter;
use super::poisson::Poisson;
use super::rows::Given;

/// An extra zero with probability `zero`, and otherwise a count from another family.
#[derive(Clone, Copy, Debug)]
pub struct ZeroInflated<F> {
    name: &'static str,
    counts: F,
}

impl ZeroInflated<Poisson> {
    /// Of Poisson counts.
    pub fn poisson() -> Self {
        Self { name: "zero-inflated-poisson", counts: Poisson }
    }
}

impl ZeroInflated<NegativeBinomial> {
    /// Of negative binomial counts.
    pub fn negative_binomial() -> Self {
        Self { name: "zero-inflated-negative-binomial", counts: NegativeBinomial }
    }
}

/// `zero`, and what the counts depend on.
#[inline(always)]
fn split(given: Given) -> (f64, Given) {
    (given.parameters[0], Given::new(given.predictor, &given.parameters[1..]))
}

/// The chance of a zero, and the chance that `y` came from the counts, which give it this log density.
#[inline(always)]
fn chances(y: f64, zero: f64, log_density: f64) -> (f64, f64) {
    let of_counts = (1.0 - zero) * exp(log_density);
    (zero + of_counts, if y == 0.0 { of_counts / (zero + of_counts) } else { 1.0 })
}

impl<F: ResponseFamily> ResponseFamily for ZeroInflated<F> {
    fn name(&self) -> &str {
        self.name
    }

    fn responses(&self) -> Responses {
        Responses::Counts
    }

    fn link(&self) -> Link {
        Link::Log
    }

    fn parameters(&self) -> Vec<Parameter> {
        [vec![Parameter::beta("zero", 1.0, 1.0)], self.counts.parameters()].concat()
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let (zero, given) = split(given);
        let [value, slope, curvature] = self.counts.log_likelihood(y, given);
        let (of_zero, share) = chances(y, zero, value);
        let value = if y == 0.0 { ln(of_zero) } else { ln_1p(-zero) + value };
        [value, share * slope, share * (curvature - (1.0 - share) * slope * slope)]
    }

    fn log_normaliser(&self, y: f64, companion: f64) -> f64 {
        self.counts.log_normaliser(y, companion)
    }

    #[inline(always)]
    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let (zero, given) = split(given);
        let share = chances(y, zero, self.counts.log_likelihood(0.0, given)[0]).1;
        slopes[0] = (1.0 - share) / zero - share / (1.0 - zero);
        self.counts.parameter_slopes(y, given, &mut slopes[1..]);
        slopes[1..].iter_mut().for_each(|slope| *slope *= share);
    }

    fn mean(&self, given: Given) -> f64 {
        let (zero, given) = split(given);
        (1.0 - zero) * self.counts.mean(given)
    }

    fn variance(&self, given: Given) -> f64 {
        let (zero, given) = split(given);
        (1.0 - zero) * (self.counts.variance(given) + zero * self.counts.mean(given).powi(2))
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        let (zero, given) = split(given);
        if rng.uniform() < zero { 0.0 } else { self.counts.sample(given, rng) }
    }
}
