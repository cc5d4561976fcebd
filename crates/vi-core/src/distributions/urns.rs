//! Counts that come of drawing from an urn, or of a chance that is itself random.

use rand_distr::Distribution as _;

use super::bounded::Beta;
use super::counts::{Binomial, GammaPoisson};
use super::sampling::sample_items;
use crate::arrays::{Argument, laid_out};
use crate::formula::{Real, tails};
use crate::{Batch, Problem, Support, scalar_distribution};

scalar_distribution! {
    /// The successes in `trials` whose common chance is a beta variable.
    pub struct BetaBinomial(trials: Count, alpha: Positive, beta: Positive) -> (y: Count);
    kernel = {
        let failures = (trials - y).if_positive(trials - y, y.constant(0.0));
        alpha.ln_rising(y) + beta.ln_rising(failures) - (alpha + beta).ln_rising(trials)
    };
    normaliser = ln_choose(trials, y);
    tails = tails::summed(y.value(), [0.0, trials.value()], |y| {
        Self::kernel(y, [trials, alpha, beta]) + ln_choose(trials, y)
    });
    draw = |rng| Binomial::draw([trials, Beta::draw([alpha, beta], rng)], rng);

    fn support_given([trials, ..]: &[Batch; 3]) -> Support {
        Support::CountsUpTo(trials.clone())
    }
}

scalar_distribution! {
    /// The failures before this many `successes`, whose common chance is a beta variable.
    pub struct BetaNegativeBinomial(successes: Positive, alpha: Positive, beta: Positive) -> (y: Count);
    kernel = successes.ln_rising(y) + beta.ln_rising(y) - (successes + alpha + beta).ln_rising(y) - (y + 1.0).ln_gamma();
    normaliser = alpha.ln_rising(successes) - (alpha + beta).ln_rising(successes);
    tails = tails::summed(y.value(), [0.0, f64::INFINITY], |y| {
        Self::kernel(y, [successes, alpha, beta]) + Self::normaliser(y, [successes, alpha, beta])
    });
    draw = |rng| {
        let chance = Beta::draw([alpha, beta], rng);
        GammaPoisson::draw([successes, chance / (1.0 - chance)], rng)
    };
}

scalar_distribution! {
    /// The Yule-Simon distribution of a count from 1, whose masses fall as a power.
    pub struct YuleSimon(shape: Positive) -> (y: Count);
    kernel = {
        let count = y.if_positive(y, y.constant(1.0));
        y.if_positive(count.ln_gamma() - (shape + 1.0).ln_rising(count), y.constant(f64::NEG_INFINITY))
    };
    normaliser = shape.ln();
    tails = match y.value() {
        0.0 => tails::below(),
        _ => tails::from_upper((y + 1.0).ln_gamma() - (shape + 1.0).ln_rising(y)),
    };
    draw = |rng| {
        let chance = rng.uniform().powf(1.0 / shape);
        (rng.uniform().ln() / (-chance).ln_1p()).floor() + 1.0
    };

    fn support_given(_: &[Batch; 1]) -> Support {
        Support::Integers(1.0.into(), f64::INFINITY.into())
    }
}

scalar_distribution! {
    /// The successes among `draws` that are taken, without replacement, from these `successes` and
    /// `failures`.
    pub struct Hypergeometric(draws: Count, successes: Count, failures: Count) -> (y: Count);
    kernel = {
        let missed = (draws - y).if_positive(draws - y, y.constant(0.0));
        let ways = ln_choose(successes, y) + ln_choose(failures, missed);
        (y - draws).if_positive(y.constant(f64::NEG_INFINITY), ways)
    };
    normaliser = {
        let all = successes + failures;
        (draws - all).if_positive(draws.constant(f64::NAN), -ln_choose(all, draws))
    };
    tails = {
        let parameters = [draws, successes, failures];
        let range = [(draws - failures).value().max(0.0), draws.value().min(successes.value())];
        tails::summed(y.value(), range, |y| Self::kernel(y, parameters) + Self::normaliser(y, parameters))
    };
    draw = |rng| {
        let urn = rand_distr::Hypergeometric::new((successes + failures) as u64, successes as u64, draws as u64);
        urn.map_or(f64::NAN, |urn| urn.sample(rng) as f64)
    };

    fn support_given([draws, successes, failures]: &[Batch; 3]) -> Support {
        let range = || {
            laid_out(&[("draws", draws, 0), ("failures", failures, 0)])?;
            let fewest = (draws.scalars()? - failures.scalars()?).clamp_min(0.0);
            Ok::<_, Problem>(Support::Integers(fewest.into(), draws.extreme(successes, false)?))
        };
        // `batch_shape` reports the error.
        range().unwrap_or(Support::Counts)
    }

    fn validate_jointly([draws, successes, failures]: &[Batch; 3]) -> Result<(), Problem> {
        let all = [("draws", draws, 0), ("successes", successes, 0), ("failures", failures, 0)];
        require_at_most(&all, "the successes and failures together")
    }
}

scalar_distribution! {
    /// Each whole number from `lower` to `upper` with the same chance.
    pub struct DiscreteUniform(lower: Integer, upper: Integer) -> (y: Integer);
    kernel = {
        let impossible = y.constant(f64::NEG_INFINITY);
        let within = (y - upper).if_positive(impossible, -(upper - lower + 1.0).ln());
        (lower - upper).if_positive(y.constant(f64::NAN), (lower - y).if_positive(impossible, within))
    };
    tails = {
        let count = (upper - lower).value() + 1.0;
        let within = ((y - lower).value() + 1.0).min(count).max(0.0);
        [within, count - within].map(|part| (part / count).ln().into())
    };
    draw = |rng| lower + (rng.uniform() * (upper - lower + 1.0)).floor();

    fn support_given([lower, upper]: &[Batch; 2]) -> Support {
        Support::Integers(lower.clone(), upper.clone())
    }

    fn validate_jointly([lower, upper]: &[Batch; 2]) -> Result<(), Problem> {
        require_at_most(&[("lower", lower, 0), ("upper", upper, 0)], "the upper bound")
    }
}

/// -∞ where there are too few to choose from.
#[inline(always)]
fn ln_choose<R: Real>(all: R, chosen: R) -> R {
    use super::density::Density;
    Binomial::normaliser(chosen, [all, all])
}

/// An error if the first parameter exceeds the sum of the others, which is `what`.
fn require_at_most(all: &[Argument], what: &str) -> Result<(), Problem> {
    let extent = laid_out(all)?.1;
    let pairs = sample_items(all, extent, |item, out| {
        out.extend([item[0][0], item[1..].iter().map(|other| other[0]).sum()]);
    })?;
    let Some(at) = pairs.chunks_exact(2).position(|pair| pair[0] > pair[1]) else { return Ok(()) };
    let requirement = format!("at most {what}, {}", pairs[2 * at + 1]);
    Err(Problem::invalid_parameter(all[0].0, at % extent.1, &pairs[2 * at..][..1], requirement))
}
