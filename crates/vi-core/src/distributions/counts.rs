//! Distributions over binary outcomes and counts.

use rand_distr::Distribution as _;
use vi_math::special::sigmoid;
use vi_runtime::Rng;

use super::density::Density;
use super::sampling::{draw_from, draw_gamma};
use crate::formula::Real;
use crate::{Batch, Support, scalar_distribution};

scalar_distribution! {
    /// 1 with a given probability, else 0.
    pub struct Bernoulli(probability: Unit) -> Binary
}

impl Density<1> for Bernoulli {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [probability]: [R; 1]) -> R {
        y.times_ln(probability) + (-y + 1.0).times_ln_1p(-probability)
    }

    fn draw([probability]: [f64; 1], rng: &mut Rng) -> f64 {
        f64::from(rng.uniform() < probability)
    }
}

scalar_distribution! {
    /// 1 with probability sigmoid(`logit`), else 0.
    pub struct BernoulliLogit(logit: Real) -> Binary
}

impl Density<1> for BernoulliLogit {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [logit]: [R; 1]) -> R {
        -((y * -2.0 + 1.0) * logit).softplus()
    }

    fn draw([logit]: [f64; 1], rng: &mut Rng) -> f64 {
        f64::from(rng.uniform() < sigmoid(logit))
    }
}

scalar_distribution! {
    /// 1 with probability Φ(`probit`), else 0.
    pub struct BernoulliProbit(probit: Real) -> Binary
}

impl Density<1> for BernoulliProbit {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [probit]: [R; 1]) -> R {
        ((y * 2.0 - 1.0) * probit).ln_phi()
    }

    fn draw([probit]: [f64; 1], rng: &mut Rng) -> f64 {
        f64::from(rng.normal() < probit)
    }
}

scalar_distribution! {
    /// The number of successes in `trials`.
    pub struct Binomial(trials: Count, probability: Unit) -> Count
}

impl Density<2> for Binomial {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [trials, probability]: [R; 2]) -> R {
        let failures = (trials - y).if_positive(trials - y, y.constant(0.0));
        y.times_ln(probability) + failures.times_ln_1p(-probability)
    }

    #[inline(always)]
    fn normaliser<R: Real>(y: R, [trials, _]: [R; 2]) -> R {
        let fewer = (y * 2.0 - trials).if_positive(trials - y, y);
        let choices = (trials - fewer + 1.0).ln_rising(fewer) - (fewer + 1.0).ln_gamma();
        (y - trials).if_positive(y.constant(f64::NEG_INFINITY), choices)
    }

    fn draw([trials, probability]: [f64; 2], rng: &mut Rng) -> f64 {
        let binomial = rand_distr::Binomial::new(trials as u64, probability);
        binomial.map_or(f64::NAN, |binomial| binomial.sample(rng) as f64)
    }

    fn support_given([trials, _]: &[Batch; 2]) -> Support {
        Support::CountsUpTo(trials.clone())
    }
}

scalar_distribution! {
    /// The number of successes in `trials`, each with probability sigmoid(`logit`).
    pub struct BinomialLogit(trials: Count, logit: Real) -> Count
}

impl Density<2> for BinomialLogit {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [trials, logit]: [R; 2]) -> R {
        // Counted from the likelier outcome, so that nothing large cancels.
        let (size, unlikely) = (logit.if_positive(logit, -logit), logit.if_positive(trials - y, y));
        -trials * (-size).softplus() - unlikely * size
    }

    #[inline(always)]
    fn normaliser<R: Real>(y: R, parameters: [R; 2]) -> R {
        Binomial::normaliser(y, parameters)
    }

    fn draw([trials, logit]: [f64; 2], rng: &mut Rng) -> f64 {
        Binomial::draw([trials, sigmoid(logit)], rng)
    }

    fn support_given(parameters: &[Batch; 2]) -> Support {
        Binomial::support_given(parameters)
    }
}

scalar_distribution! {
    /// The Poisson distribution with mean `rate`.
    pub struct Poisson(rate: NonNegative) -> Count
}

impl Density<1> for Poisson {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [rate]: [R; 1]) -> R {
        y.times_ln(rate) - rate
    }

    #[inline(always)]
    fn normaliser<R: Real>(y: R, _: [R; 1]) -> R {
        -(y + 1.0).ln_gamma()
    }

    fn draw([rate]: [f64; 1], rng: &mut Rng) -> f64 {
        // Beyond the sampler's range the count is within a part in 10⁹ of its mean.
        if rate == 0.0 || rate > rand_distr::Poisson::<f64>::MAX_LAMBDA {
            return rate;
        }
        draw_from(rand_distr::Poisson::new(rate), rng)
    }
}

scalar_distribution! {
    /// The Poisson distribution with mean exp(`log_rate`).
    pub struct PoissonLog(log_rate: Real) -> Count
}

impl Density<1> for PoissonLog {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [log_rate]: [R; 1]) -> R {
        y * log_rate - log_rate.exp()
    }

    #[inline(always)]
    fn normaliser<R: Real>(y: R, parameters: [R; 1]) -> R {
        Poisson::normaliser(y, parameters)
    }

    fn draw([log_rate]: [f64; 1], rng: &mut Rng) -> f64 {
        Poisson::draw([log_rate.exp()], rng)
    }
}

scalar_distribution! {
    /// The negative binomial distribution, with variance `mean` + `mean`² / `concentration`.
    pub struct NegativeBinomial(mean: NonNegative, concentration: Positive) -> Count
}

impl Density<2> for NegativeBinomial {
    #[inline(always)]
    fn kernel<R: Real>(y: R, [mean, concentration]: [R; 2]) -> R {
        y.times_ln(mean / (mean + concentration)) - concentration * (mean / concentration).ln_1p()
    }

    #[inline(always)]
    fn normaliser<R: Real>(y: R, [_, concentration]: [R; 2]) -> R {
        concentration.ln_rising(y) - (y + 1.0).ln_gamma()
    }

    fn draw([mean, concentration]: [f64; 2], rng: &mut Rng) -> f64 {
        Poisson::draw([mean * draw_gamma(concentration, rng) / concentration], rng)
    }
}
