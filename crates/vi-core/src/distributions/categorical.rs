//! Distributions over categories and their counts.

use burn::tensor::Tensor;
use vi_math::log_sum_exp;
use vi_math::special::{exp, ln, ln_gamma, x_ln_y};
use vi_runtime::Rng;

use super::counts::Binomial;
use super::density::Density;
use super::items::{Items, Parameter, distribution_of_items};
use super::sampling::draw_index;
use crate::arrays::row;
use crate::composed::violations::{failures, guarded, of_counts, of_simplex, penalty, totals};
use crate::composed::{fixed, flag, special as composed};
use crate::fused::itemwise::ItemKernel;
use crate::fused::{ratio, weighted};
use crate::math::lgamma;
use crate::support::is_simplex;
use crate::{Batch, Support};

/// An indicator of each item's category, and where there is none.
pub(super) fn one_hot(values: &Tensor<3>, categories: usize) -> (Tensor<3>, Tensor<2>) {
    let gaps = fixed(values) - row::<3>((0..categories).map(|k| k as f64));
    let hot = flag(&gaps, |gap| gap.equal_elem(0.0), 1.0);
    (hot.clone(), -totals(hot) + 1.0)
}

/// The category that `value` stands for, if there is one.
#[inline(always)]
fn category(value: f64, categories: usize) -> Option<usize> {
    let index = value as usize;
    (index as f64 == value && index < categories).then_some(index)
}

/// Declares a distribution over `0..k` with one vector parameter.
macro_rules! categorical {
    ($(#[$doc:meta])* $name:ident($parameter:ident: $domain:path), $to_weights:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name(Batch);

        impl $name {
            /// The parameter is one vector, `[draws, k]`, or one for each item, `[draws, n, k]`.
            pub fn new($parameter: impl Into<Batch>) -> Self {
                Self($parameter.into())
            }
        }

        impl Items<2> for $name {
            type Kernel = Self;

            fn value_support(&self) -> Support {
                Support::CountsUpTo(self.0.last_axis().saturating_sub(1).into())
            }

            fn parameters(&self) -> Vec<Parameter<'_>> {
                vec![(stringify!($parameter), &self.0, $domain(self.0.last_axis()))]
            }

            fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
                out.push(draw_index(&$to_weights(parameters[0]), rng) as f64);
            }
        }
    };
}

categorical!(
    /// A category from 0 to k - 1, given k probabilities that sum to 1.
    Categorical(probabilities: Support::Simplex),
    std::convert::identity
);

impl ItemKernel<2> for Categorical {
    fn composed([values, probabilities]: [Tensor<3>; 2]) -> Tensor<2> {
        let (hot, missing) = one_hot(&values, probabilities.dims()[2]);
        let density = (totals(hot * probabilities.clone()) + missing.clone()).log();
        guarded(density, missing, of_simplex(&probabilities))
    }

    #[inline(always)]
    fn values([values, probabilities]: [&[f64]; 2], densities: &mut [f64]) {
        if !is_simplex(probabilities) {
            return densities.fill(f64::NAN);
        }
        for (density, &value) in densities.iter_mut().zip(values) {
            *density = category(value, probabilities.len()).map_or(0.0, |k| probabilities[k]);
        }
        for density in densities {
            *density = ln(*density);
        }
    }

    #[inline(always)]
    fn gradients(
        [values, probabilities]: [&[f64]; 2],
        weights: &[f64],
        [_, gradient]: [&mut [f64]; 2],
    ) {
        for (&value, &weight) in values.iter().zip(weights) {
            if let Some(k) = category(value, gradient.len()) {
                gradient[k] += ratio(weight, probabilities[k]);
            }
        }
    }
}

categorical!(
    /// A category from 0 to k - 1, with probabilities softmax(`logits`).
    CategoricalLogit(logits: Support::RealVector),
    softmax
);

pub(super) fn softmax(logits: &[f64]) -> Vec<f64> {
    let total = log_sum_exp(logits);
    logits.iter().map(|logit| (logit - total).exp()).collect()
}

impl ItemKernel<2> for CategoricalLogit {
    fn composed([values, logits]: [Tensor<3>; 2]) -> Tensor<2> {
        let (hot, missing) = one_hot(&values, logits.dims()[2]);
        totals(hot * logits.clone()) - totals(composed::log_sum_exp(logits, 2))
            + penalty(missing, f64::NEG_INFINITY)
    }

    #[inline(always)]
    fn values([values, logits]: [&[f64]; 2], densities: &mut [f64]) {
        let total = log_sum_exp(logits);
        for (density, &value) in densities.iter_mut().zip(values) {
            *density =
                category(value, logits.len()).map_or(f64::NEG_INFINITY, |k| logits[k]) - total;
        }
    }

    #[inline(always)]
    fn gradients([values, logits]: [&[f64]; 2], weights: &[f64], [_, gradient]: [&mut [f64]; 2]) {
        for (&value, &weight) in values.iter().zip(weights) {
            if let Some(k) = category(value, gradient.len()) {
                gradient[k] += weight;
            }
        }
        let (total_weight, total) = (weights.iter().sum(), log_sum_exp(logits));
        for (slot, &logit) in gradient.iter_mut().zip(logits) {
            *slot -= weighted(total_weight, exp(logit - total));
        }
    }
}

/// The counts of k categories in a number of trials.
#[derive(Clone, Debug)]
pub struct Multinomial {
    trials: Batch,
    probabilities: Batch,
}

impl Multinomial {
    /// `probabilities` is a vector that sums to 1.
    pub fn new(trials: impl Into<Batch>, probabilities: impl Into<Batch>) -> Self {
        Self { trials: trials.into(), probabilities: probabilities.into() }
    }
}

impl ItemKernel<3> for Multinomial {
    fn composed([counts, trials, probabilities]: [Tensor<3>; 3]) -> Tensor<2> {
        let [orderings, broken] = orderings(&counts, &trials);
        let density = totals(composed::x_ln_y(fixed(&counts), probabilities.clone())) + orderings;
        guarded(density, broken, of_simplex(&probabilities))
    }

    #[inline(always)]
    fn values([values, trials, probabilities]: [&[f64]; 3], densities: &mut [f64]) {
        if !is_simplex(probabilities) {
            return densities.fill(f64::NAN);
        }
        let orderings = ln_gamma(trials[0] + 1.0);
        for (density, counts) in densities.iter_mut().zip(values.chunks_exact(probabilities.len()))
        {
            let mut total = orderings;
            for (&count, &probability) in counts.iter().zip(probabilities) {
                total += x_ln_y(count, probability) - ln_gamma(count + 1.0);
            }
            let possible = counts.iter().all(|&count| count >= 0.0 && count.fract() == 0.0)
                && counts.iter().sum::<f64>() == trials[0];
            *density = if possible { total } else { f64::NEG_INFINITY };
        }
    }

    #[inline(always)]
    fn gradients(
        [values, _, probabilities]: [&[f64]; 3],
        weights: &[f64],
        [_, _, gradient]: [&mut [f64]; 3],
    ) {
        for (counts, &weight) in values.chunks_exact(probabilities.len()).zip(weights) {
            for ((slot, &count), &probability) in gradient.iter_mut().zip(counts).zip(probabilities)
            {
                *slot += weighted(weight, ratio(count, probability));
            }
        }
    }
}

impl Items<3> for Multinomial {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::CountVector(self.probabilities.last_axis(), self.trials.clone())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        let simplex = Support::Simplex(self.probabilities.last_axis());
        vec![
            ("trials", &self.trials, Support::Counts),
            ("probabilities", &self.probabilities, simplex),
        ]
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        draw_counts(parameters[0][0], parameters[1], out, rng);
    }
}

/// Appends a multinomial draw.
pub(super) fn draw_counts(
    mut trials: f64,
    probabilities: &[f64],
    out: &mut Vec<f64>,
    rng: &mut Rng,
) {
    // From the last category back, so that the first one possible takes exactly what is left.
    let (start, mut through) = (out.len(), 0.0);
    out.extend(probabilities.iter().map(|probability| {
        through += probability;
        ratio(*probability, through)
    }));
    for slot in out[start..].iter_mut().rev() {
        *slot = Binomial::draw([trials, *slot], rng);
        trials -= *slot;
    }
}

/// The log of the orders that `counts` can come in, and how many conditions they break.
pub(super) fn orderings(counts: &Tensor<3>, trials: &Tensor<3>) -> [Tensor<2>; 2] {
    let (counts, trials) = (fixed(counts), fixed(trials));
    let log = totals(lgamma(trials.clone() + 1.0)) - totals(lgamma(counts.clone() + 1.0));
    let unspent = failures(&(counts.clone().sum_dim(2) - trials), |left| left.equal_elem(0.0));
    [log, of_counts(&counts) + unspent]
}

distribution_of_items!(Categorical: Scalar, CategoricalLogit: Scalar, Multinomial: Vector);
