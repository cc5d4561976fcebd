//! Multinomial counts whose probabilities are given by logits, or are themselves random.

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::categorical::{draw_counts, orderings, softmax};
use super::dirichlet::draw_shares;
use super::items::{Items, Parameter, distribution_of_items};
use crate::composed::fixed;
use crate::composed::special::ln_rising;
use crate::composed::violations::{failures, guarded, of_positive, totals};
use crate::fused::itemwise::ItemKernel;
use crate::math::logsumexp;
use crate::{Batch, Problem, Support};

/// The counts of k categories in a number of trials, with probabilities softmax(`logits`).
#[derive(Clone, Debug)]
pub struct MultinomialLogit([Batch; 2]);

impl MultinomialLogit {
    /// `logits` is a vector.
    pub fn new(trials: impl Into<Batch>, logits: impl Into<Batch>) -> Self {
        Self([trials.into(), logits.into()])
    }
}

impl ItemKernel<3> for MultinomialLogit {
    const IS_FUSED: bool = false;

    fn composed([counts, trials, logits]: [Tensor<3>; 3]) -> Tensor<2> {
        let ([orderings, broken], infinite) =
            (orderings(&counts, &trials), failures(&logits, Tensor::is_finite));
        let logs = logits.clone() - logsumexp(logits, 2);
        guarded(totals(fixed(&counts) * logs) + orderings, broken, infinite)
    }
}

impl Items<3> for MultinomialLogit {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::CountVector(self.0[1].last_axis(), self.0[0].clone())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        counted(&self.0, "logits")
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        draw_counts(parameters[0][0], &softmax(parameters[1]), out, rng);
    }
}

fn counted<'a>([trials, vector]: &'a [Batch; 2], name: &'static str) -> Vec<Parameter<'a>> {
    vec![
        ("trials", trials, Support::Counts),
        (name, vector, Support::RealVector(vector.last_axis())),
    ]
}

/// The counts of k categories in a number of trials, whose probabilities are a Dirichlet variable.
#[derive(Clone, Debug)]
pub struct DirichletMultinomial([Batch; 2]);

impl DirichletMultinomial {
    /// `concentration` is a vector of positive numbers.
    pub fn new(trials: impl Into<Batch>, concentration: impl Into<Batch>) -> Self {
        Self([trials.into(), concentration.into()])
    }
}

impl ItemKernel<3> for DirichletMultinomial {
    const IS_FUSED: bool = false;

    fn composed([counts, trials, alpha]: [Tensor<3>; 3]) -> Tensor<2> {
        let [orderings, broken] = orderings(&counts, &trials);
        let each = totals(ln_rising(alpha.clone(), fixed(&counts)));
        let all = totals(ln_rising(alpha.clone().sum_dim(2), fixed(&trials)));
        guarded(each - all + orderings, broken, of_positive(&alpha))
    }
}

impl Items<3> for DirichletMultinomial {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::CountVector(self.0[1].last_axis(), self.0[0].clone())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        counted(&self.0, "concentration")
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        draw_counts(parameters[0][0], &draw_shares(parameters[1], rng), out, rng);
    }

    fn validate_further(&self) -> Result<(), Problem> {
        Support::Positive.require_parameter("concentration", &self.0[1])
    }
}

distribution_of_items!(MultinomialLogit: Vector, DirichletMultinomial: Vector);
