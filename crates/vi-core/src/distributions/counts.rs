//! Distributions over binary outcomes and counts.

use rand_distr::Distribution as _;
use vi_math::special::sigmoid;

use super::sampling::{draw_from, draw_gamma};
use crate::formula::tails::{self, Tails};
use crate::formula::{Number, Real};
use crate::fused::likelihoods::{self, Likelihood};
use crate::{Batch, Support, scalar_distribution};

scalar_distribution! {
    /// 1 with a given probability, else 0.
    pub struct Bernoulli(probability: Unit) -> (y: Binary);
    kernel = y.times_ln(probability) + (-y + 1.0).times_ln_1p(-probability);
    tails = [(-probability).ln_1p(), probability.ln()];
    draw = |rng| f64::from(rng.uniform() < probability);
}

scalar_distribution! {
    /// 1 with probability sigmoid(`logit`), else 0.
    pub struct BernoulliLogit(logit: Real) -> (y: Binary);
    // With the inner sign folded into the factor, the loop compiles to code a quarter slower.
    kernel = -(-((y * 2.0 - 1.0) * logit)).softplus();
    tails = tails::logistic(-logit);
    draw = |rng| f64::from(rng.uniform() < sigmoid(logit));
    const LIKELIHOOD: Option<Likelihood> = Some(likelihoods::BERNOULLI_LOGIT);
}

scalar_distribution! {
    /// 1 with probability Φ(`probit`), else 0.
    pub struct BernoulliProbit(probit: Real) -> (y: Binary);
    kernel = ((y * 2.0 - 1.0) * probit).ln_phi();
    tails = tails::normal(-probit);
    draw = |rng| f64::from(rng.normal() < probit);
}

scalar_distribution! {
    /// The number of successes in `trials`.
    pub struct Binomial(trials: Count, probability: Unit) -> (y: Count);
    kernel = {
        let failures = (trials - y).if_positive(trials - y, y.constant(0.0));
        y.times_ln(probability) + failures.times_ln_1p(-probability)
    };
    normaliser = {
        let fewer = (y * 2.0 - trials).if_positive(trials - y, y);
        let choices = (trials - fewer + 1.0).ln_rising(fewer) - (fewer + 1.0).ln_gamma();
        (y - trials).if_positive(y.constant(f64::NEG_INFINITY), choices)
    };
    tails = binomial_tails(y, trials, [probability, 1.0 - probability]);
    draw = |rng| {
        let binomial = rand_distr::Binomial::new(trials as u64, probability);
        binomial.map_or(f64::NAN, |binomial| binomial.sample(rng) as f64)
    };

    fn support_given([trials, _]: &[Batch; 2]) -> Support {
        Support::CountsUpTo(trials.clone())
    }
}

scalar_distribution! {
    /// The number of successes in `trials`, each with probability sigmoid(`logit`).
    pub struct BinomialLogit(trials: Count, logit: Real) -> (y: Count);
    // Counted from the likelier outcome, so that nothing large cancels.
    kernel = {
        let (size, unlikely) = (logit.if_positive(logit, -logit), logit.if_positive(trials - y, y));
        -trials * (-size).softplus() - unlikely * size
    };
    normaliser = Binomial::normaliser(y, [trials, logit]);
    tails = binomial_tails(y, trials, tails::logistic(logit).map(Real::exp));
    draw = |rng| Binomial::draw([trials, sigmoid(logit)], rng);

    fn support_given(parameters: &[Batch; 2]) -> Support {
        Binomial::support_given(parameters)
    }
}

scalar_distribution! {
    /// The Poisson distribution with mean `rate`.
    pub struct Poisson(rate: NonNegative) -> (y: Count);
    kernel = y.times_ln(rate) - rate;
    normaliser = -(y + 1.0).ln_gamma();
    tails = tails::swapped(tails::gamma(y + 1.0, rate));
    // Beyond the sampler's range the count is within a part in 10⁹ of its mean.
    draw = |rng| {
        if rate == 0.0 || rate > rand_distr::Poisson::<f64>::MAX_LAMBDA {
            return rate;
        }
        draw_from(rand_distr::Poisson::new(rate), rng)
    };
}

scalar_distribution! {
    /// The Poisson distribution with mean exp(`log_rate`).
    pub struct PoissonLog(log_rate: Real) -> (y: Count);
    kernel = y * log_rate - log_rate.exp();
    normaliser = Poisson::normaliser(y, [log_rate]);
    tails = tails::swapped(tails::gamma(y + 1.0, log_rate.exp()));
    draw = |rng| Poisson::draw([log_rate.exp()], rng);
    const LIKELIHOOD: Option<Likelihood> = Some(likelihoods::POISSON_LOG);
}

scalar_distribution! {
    /// The negative binomial distribution, with variance `mean` + `mean`² / `concentration`.
    pub struct NegativeBinomial(mean: NonNegative, concentration: Positive) -> (y: Count);
    kernel =
        y.times_ln(mean / (mean + concentration)) - concentration * (mean / concentration).ln_1p();
    normaliser = concentration.ln_rising(y) - (y + 1.0).ln_gamma();
    tails = negative_binomial_tails(y, concentration, mean / concentration);
    draw = |rng| Poisson::draw([mean * draw_gamma(concentration, rng) / concentration], rng);
}

scalar_distribution! {
    /// The negative binomial distribution with mean exp(`log_mean`).
    pub struct NegativeBinomialLog(log_mean: Real, concentration: Positive) -> (y: Count);
    kernel = {
        let log_odds = log_mean - concentration.ln();
        -y * (-log_odds).softplus() - concentration * log_odds.softplus()
    };
    normaliser = NegativeBinomial::normaliser(y, [log_mean, concentration]);
    tails = negative_binomial_tails(y, concentration, log_mean.exp() / concentration);
    draw = |rng| NegativeBinomial::draw([log_mean.exp(), concentration], rng);
}

scalar_distribution! {
    /// A Poisson count whose mean is a gamma variable: the negative binomial with mean `shape` / `rate`.
    pub struct GammaPoisson(shape: Positive, rate: Positive) -> (y: Count);
    kernel = -y * rate.ln_1p() - shape * (rate.constant(1.0) / rate).ln_1p();
    normaliser = NegativeBinomial::normaliser(y, [rate, shape]);
    tails = negative_binomial_tails(y, shape, 1.0 / rate);
    draw = |rng| Poisson::draw([draw_gamma(shape, rng) / rate], rng);
}

/// `chances` are those of a success and of a failure.
fn binomial_tails(y: Number, trials: Number, chances: [Number; 2]) -> Tails {
    match trials.value() - y.value() {
        failures if failures > 0.0 => {
            tails::swapped(tails::beta(y + 1.0, failures.into(), chances))
        }
        _ => tails::above(),
    }
}

/// The mean is `odds` times the concentration.
fn negative_binomial_tails(y: Number, concentration: Number, odds: Number) -> Tails {
    tails::beta(concentration, y + 1.0, [1.0 / (1.0 + odds), odds / (1.0 + odds)])
}
