//! Distributions over binary outcomes and counts.

use rand_distr::Distribution as _;
use vi_stats::Rng;
use vi_stats::special::{
    digamma_difference, exp, ln_1p, ln_gamma, ln_phi, ln_rising, sigmoid, softplus_and_sigmoid,
    x_ln_y,
};

use super::bounded::two_outcomes;
use super::scalar::{Density, ratio, scalar_distribution};
use super::{draw_from, draw_gamma};
use crate::{Batch, Support};

scalar_distribution! {
    /// 1 with a given probability, else 0.
    Bernoulli[2](probability: Unit) -> Binary
}

impl Density<2> for Bernoulli {
    #[inline(always)]
    fn kernel([y, probability]: [f64; 2]) -> (f64, [f64; 2]) {
        let (value, slope) = two_outcomes(y, 1.0 - y, probability);
        (value, [0.0, slope])
    }

    fn draw([_, probability]: [f64; 2], rng: &mut Rng) -> f64 {
        f64::from(rng.uniform() < probability)
    }
}

scalar_distribution! {
    /// 1 with probability sigmoid(`logit`), else 0.
    BernoulliLogit[2](logit: Real) -> Binary
}

impl Density<2> for BernoulliLogit {
    #[inline(always)]
    fn kernel([y, logit]: [f64; 2]) -> (f64, [f64; 2]) {
        let sign = 2.0 * y - 1.0;
        let (surprise, miss) = softplus_and_sigmoid(-sign * logit);
        (-surprise, [0.0, sign * miss])
    }

    fn draw([_, logit]: [f64; 2], rng: &mut Rng) -> f64 {
        f64::from(rng.uniform() < sigmoid(logit))
    }
}

scalar_distribution! {
    /// 1 with probability Φ(`probit`), else 0.
    BernoulliProbit[2](probit: Real) -> Binary
}

impl Density<2> for BernoulliProbit {
    #[inline(always)]
    fn kernel([y, probit]: [f64; 2]) -> (f64, [f64; 2]) {
        let sign = 2.0 * y - 1.0;
        let (value, slope) = ln_phi(sign * probit);
        (value, [0.0, sign * slope])
    }

    fn draw([_, probit]: [f64; 2], rng: &mut Rng) -> f64 {
        f64::from(rng.normal() < probit)
    }
}

scalar_distribution! {
    /// The number of successes in `trials`.
    Binomial[3](trials: Count, probability: Unit) -> Count
}

impl Density<3> for Binomial {
    const NORMALISER_READS: [bool; 3] = [true, true, false];

    #[inline(always)]
    fn kernel([y, trials, probability]: [f64; 3]) -> (f64, [f64; 3]) {
        let (value, slope) = two_outcomes(y, (trials - y).max(0.0), probability);
        (value, [0.0, 0.0, slope])
    }

    #[inline(always)]
    fn normaliser([y, trials, _]: [f64; 3]) -> (f64, [f64; 3]) {
        let fewer = y.min(trials - y);
        let choices = ln_rising(trials - fewer + 1.0, fewer) - ln_gamma(fewer + 1.0);
        (if y <= trials { choices } else { f64::NEG_INFINITY }, [0.0; 3])
    }

    fn draw([_, trials, probability]: [f64; 3], rng: &mut Rng) -> f64 {
        let binomial = rand_distr::Binomial::new(trials as u64, probability);
        binomial.map_or(f64::NAN, |binomial| binomial.sample(rng) as f64)
    }

    fn support_given(parameters: &[Batch]) -> Support {
        Support::CountsUpTo(parameters[0].clone())
    }
}

scalar_distribution! {
    /// The number of successes in `trials`, each with probability sigmoid(`logit`).
    BinomialLogit[3](trials: Count, logit: Real) -> Count
}

impl Density<3> for BinomialLogit {
    const NORMALISER_READS: [bool; 3] = Binomial::NORMALISER_READS;

    #[inline(always)]
    fn kernel([y, trials, logit]: [f64; 3]) -> (f64, [f64; 3]) {
        // Counted from the likelier outcome, so that nothing large cancels.
        let (surprise, chance) = softplus_and_sigmoid(-logit.abs());
        let (sign, unlikely) = if logit > 0.0 { (1.0, trials - y) } else { (-1.0, y) };
        (
            -trials * surprise - unlikely * logit.abs(),
            [0.0, 0.0, sign * (trials * chance - unlikely)],
        )
    }

    #[inline(always)]
    fn normaliser(arguments: [f64; 3]) -> (f64, [f64; 3]) {
        Binomial::normaliser(arguments)
    }

    fn draw([y, trials, logit]: [f64; 3], rng: &mut Rng) -> f64 {
        Binomial::draw([y, trials, sigmoid(logit)], rng)
    }

    fn support_given(parameters: &[Batch]) -> Support {
        Binomial::support_given(parameters)
    }
}

scalar_distribution! {
    /// The Poisson distribution with mean `rate`.
    Poisson[2](rate: NonNegative) -> Count
}

impl Density<2> for Poisson {
    const NORMALISER_READS: [bool; 2] = [true, false];

    #[inline(always)]
    fn kernel([y, rate]: [f64; 2]) -> (f64, [f64; 2]) {
        (x_ln_y(y, rate) - rate, [0.0, ratio(y, rate) - 1.0])
    }

    #[inline(always)]
    fn normaliser([y, _]: [f64; 2]) -> (f64, [f64; 2]) {
        (-ln_gamma(y + 1.0), [0.0; 2])
    }

    fn draw([_, rate]: [f64; 2], rng: &mut Rng) -> f64 {
        // Beyond the sampler's range the count is within a part in 10⁹ of its mean.
        if rate == 0.0 || rate > rand_distr::Poisson::<f64>::MAX_LAMBDA {
            return rate;
        }
        draw_from(rand_distr::Poisson::new(rate), rng)
    }
}

scalar_distribution! {
    /// The Poisson distribution with mean exp(`log_rate`).
    PoissonLog[2](log_rate: Real) -> Count
}

impl Density<2> for PoissonLog {
    const NORMALISER_READS: [bool; 2] = Poisson::NORMALISER_READS;

    #[inline(always)]
    fn kernel([y, log_rate]: [f64; 2]) -> (f64, [f64; 2]) {
        let rate = exp(log_rate);
        (y * log_rate - rate, [0.0, y - rate])
    }

    #[inline(always)]
    fn normaliser(arguments: [f64; 2]) -> (f64, [f64; 2]) {
        Poisson::normaliser(arguments)
    }

    fn draw([y, log_rate]: [f64; 2], rng: &mut Rng) -> f64 {
        Poisson::draw([y, log_rate.exp()], rng)
    }
}

scalar_distribution! {
    /// The negative binomial distribution, with variance `mean` + `mean`² / `concentration`.
    NegativeBinomial[3](mean: NonNegative, concentration: Positive) -> Count
}

impl Density<3> for NegativeBinomial {
    const NORMALISER_READS: [bool; 3] = [true, false, true];

    #[inline(always)]
    fn kernel([y, mean, concentration]: [f64; 3]) -> (f64, [f64; 3]) {
        let total = mean + concentration;
        let log_term = ln_1p(mean / concentration);
        let partials =
            [0.0, ratio(y, mean) - (y + concentration) / total, (mean - y) / total - log_term];
        (x_ln_y(y, mean / total) - concentration * log_term, partials)
    }

    #[inline(always)]
    fn normaliser([y, _, concentration]: [f64; 3]) -> (f64, [f64; 3]) {
        let value = ln_rising(concentration, y) - ln_gamma(y + 1.0);
        (value, [0.0, 0.0, digamma_difference(concentration, y)])
    }

    fn draw([y, mean, concentration]: [f64; 3], rng: &mut Rng) -> f64 {
        Poisson::draw([y, mean * draw_gamma(concentration, rng) / concentration], rng)
    }
}
