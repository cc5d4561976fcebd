//! Distributions over categories and their probabilities.

use burn::tensor::Tensor;
use vi_stats::special::{digamma, exp, ln, ln_gamma, x_ln_y};
use vi_stats::{Rng, log_sum_exp};

use super::scalar::{Density, ratio};
use super::{
    Binomial, Distribution, Parameter, Scalar, Vector, batch_shape_of, draw_gamma, draw_index,
    items_composed, laid_out, log_prob_from_density, sample_items,
};
use crate::fused::itemwise::{ItemKernel, log_density};
use crate::fused::{Reduction, weighted};
use crate::support::{is_simplex, require_event_shape};
use crate::{Batch, Problem, Support};

/// The Dirichlet distribution over vectors of probabilities.
#[derive(Clone, Debug)]
pub struct Dirichlet(Batch);

impl Dirichlet {
    /// `concentration` is a vector of positive numbers.
    pub fn new(concentration: impl Into<Batch>) -> Self {
        Self(concentration.into())
    }

    fn parameter(&self) -> Parameter<'_> {
        ("concentration", &self.0, 1)
    }

    fn density(&self, value: &Batch, reduction: Reduction) -> Result<Batch, Problem> {
        let concentration = laid_out(self.parameter())?;
        require_event_shape("the value", value, &[self.0.last_axis()])?;
        log_density::<Self, 2>([laid_out(("the value", value, 1))?, concentration], reduction)
    }
}

impl ItemKernel<2> for Dirichlet {
    const COMPOSED: fn([Tensor<3>; 2]) -> Tensor<2> = items_composed::dirichlet;

    #[inline(always)]
    fn values([values, concentration]: [&[f64]; 2], densities: &mut [f64]) {
        if !concentration.iter().all(|&alpha| alpha > 0.0) {
            return densities.fill(f64::NAN);
        }
        let mut normaliser = ln_gamma(concentration.iter().sum());
        for &alpha in concentration {
            normaliser -= ln_gamma(alpha);
        }
        for (density, value) in densities.iter_mut().zip(values.chunks_exact(concentration.len())) {
            let mut total = normaliser;
            for (&x, &alpha) in value.iter().zip(concentration) {
                total += x_ln_y(alpha - 1.0, x);
            }
            *density = if is_simplex(value) { total } else { f64::NEG_INFINITY };
        }
    }

    #[inline(always)]
    fn gradients(
        [values, concentration]: [&[f64]; 2],
        weights: &[f64],
        [in_values, in_concentration]: [&mut [f64]; 2],
    ) {
        let length = concentration.len();
        let items = || values.chunks_exact(length).zip(weights);
        for (gradient, (value, &weight)) in in_values.chunks_exact_mut(length).zip(items()) {
            for ((slot, &x), &alpha) in gradient.iter_mut().zip(value).zip(concentration) {
                *slot += weighted(weight, ratio(alpha - 1.0, x));
            }
        }
        if in_concentration.is_empty() {
            return;
        }
        for (value, &weight) in items() {
            for (slot, &x) in in_concentration.iter_mut().zip(value) {
                *slot += weighted(weight, ln(x));
            }
        }
        let (total_weight, of_sum) = (weights.iter().sum(), digamma(concentration.iter().sum()));
        for (slot, &alpha) in in_concentration.iter_mut().zip(concentration) {
            *slot += weighted(total_weight, of_sum - digamma(alpha));
        }
    }
}

impl Distribution for Dirichlet {
    type Event = Vector;

    fn support(&self) -> Support {
        Support::Simplex(self.0.last_axis())
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        batch_shape_of(&[self.parameter()])
    }

    log_prob_from_density!();

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        sample_items(&[self.parameter()], (draws, items), |item, out| {
            // Gamma(α) = Gamma(α + 1) U^(1/α), in logs: a small α would underflow every entry.
            let log_gamma =
                |&alpha: &f64| draw_gamma(alpha + 1.0, rng).ln() + rng.uniform().ln() / alpha;
            let logs: Vec<f64> = item[0].iter().map(log_gamma).collect();
            let total = log_sum_exp(&logs);
            out.extend(logs.iter().map(|log| (log - total).exp()));
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Positive.require_parameter("concentration", &self.0)
    }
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

            fn parameter(&self) -> Parameter<'_> {
                (stringify!($parameter), &self.0, 1)
            }

            fn density(&self, value: &Batch, reduction: Reduction) -> Result<Batch, Problem> {
                let inputs = [laid_out(("the value", value, 0))?, laid_out(self.parameter())?];
                log_density::<Self, 2>(inputs, reduction)
            }
        }

        impl Distribution for $name {
            type Event = Scalar;

            fn support(&self) -> Support {
                Support::CountsUpTo(self.0.last_axis().saturating_sub(1).into())
            }

            fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
                batch_shape_of(&[self.parameter()])
            }

            log_prob_from_density!();

            fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
                self.validate()?;
                sample_items(&[self.parameter()], (draws, items), |item, out| {
                    out.push(draw_index(&$to_weights(item[0]), rng) as f64);
                })
            }

            fn validate(&self) -> Result<(), Problem> {
                $domain(self.0.last_axis()).require_parameter(stringify!($parameter), &self.0)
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
    const COMPOSED: fn([Tensor<3>; 2]) -> Tensor<2> = items_composed::categorical;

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

fn softmax(logits: &[f64]) -> Vec<f64> {
    let total = log_sum_exp(logits);
    logits.iter().map(|logit| (logit - total).exp()).collect()
}

impl ItemKernel<2> for CategoricalLogit {
    const COMPOSED: fn([Tensor<3>; 2]) -> Tensor<2> = items_composed::categorical_logit;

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

    fn parameters(&self) -> [Parameter<'_>; 2] {
        [("trials", &self.trials, 0), ("probabilities", &self.probabilities, 1)]
    }

    fn density(&self, value: &Batch, reduction: Reduction) -> Result<Batch, Problem> {
        let [trials, probabilities] = self.parameters().map(laid_out);
        let (trials, probabilities) = (trials?, probabilities?);
        require_event_shape("the value", value, &[self.probabilities.last_axis()])?;
        log_density::<Self, 3>(
            [laid_out(("the value", value, 1))?, trials, probabilities],
            reduction,
        )
    }
}

impl ItemKernel<3> for Multinomial {
    const COMPOSED: fn([Tensor<3>; 3]) -> Tensor<2> = items_composed::multinomial;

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

impl Distribution for Multinomial {
    type Event = Vector;

    fn support(&self) -> Support {
        Support::CountVector(self.probabilities.last_axis(), self.trials.clone())
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        batch_shape_of(&self.parameters())
    }

    log_prob_from_density!();

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        sample_items(&self.parameters(), (draws, items), |item, out| {
            // From the last category back, so that the first one possible takes exactly what is left.
            let (mut trials, start) = (item[0][0], out.len());
            let mut through = 0.0;
            out.extend(item[1].iter().map(|probability| {
                through += probability;
                ratio(*probability, through)
            }));
            for slot in out[start..].iter_mut().rev() {
                *slot = Binomial::draw([0.0, trials, *slot], rng);
                trials -= *slot;
            }
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Counts.require_parameter("trials", &self.trials)?;
        Support::Simplex(self.probabilities.last_axis())
            .require_parameter("probabilities", &self.probabilities)
    }
}
