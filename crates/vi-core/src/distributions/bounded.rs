//! Distributions on an interval.

use super::sampling::{draw_from, sample_items};
use crate::arrays::laid_out;
use crate::formula::tails;
use crate::{Batch, Problem, Support, scalar_distribution};

scalar_distribution! {
    /// The uniform distribution. Its bounds may depend on earlier sites.
    pub struct Uniform(lower: Real, upper: Real) -> (x: Real);
    kernel = {
        let (width, impossible) = (upper - lower, x.constant(f64::NEG_INFINITY));
        let from_lower = (x - upper).if_positive(impossible, -width.ln());
        width.if_positive((lower - x).if_positive(impossible, from_lower), x.constant(f64::NAN))
    };
    tails = match [x - lower, upper - x] {
        [below, _] if below.value() <= 0.0 => tails::below(),
        [_, above] if above.value() <= 0.0 => tails::above(),
        parts => parts.map(|part| (part / (upper - lower)).ln()),
    };
    draw = |rng| lower + (upper - lower) * rng.uniform();

    fn support_given([lower, upper]: &[Batch; 2]) -> Support {
        Support::Between(lower.clone(), upper.clone())
    }

    fn validate_jointly([lower, upper]: &[Batch; 2]) -> Result<(), Problem> {
        require_increasing(lower, upper)
    }
}

/// An error unless `lower < upper` everywhere.
pub(super) fn require_increasing(lower: &Batch, upper: &Batch) -> Result<(), Problem> {
    let bounds = [("lower", lower, 0), ("upper", upper, 0)];
    let extent = laid_out(&bounds)?.1;
    let pairs = sample_items(&bounds, extent, |pair, out| out.extend([pair[0][0], pair[1][0]]))?;
    match pairs.chunks_exact(2).enumerate().find(|(_, pair)| pair[0] >= pair[1]) {
        None => Ok(()),
        Some((at, pair)) => {
            let requirement = format!("above the lower bound, {}", pair[0]);
            Err(Problem::invalid_parameter("upper", at % extent.1, &pair[1..], requirement))
        }
    }
}

scalar_distribution! {
    /// The beta distribution, with mean `alpha` / (`alpha` + `beta`).
    pub struct Beta(alpha: Positive, beta: Positive) -> (x: Unit);
    kernel = (alpha - 1.0).times_ln(x) + (beta - 1.0).times_ln_1p(-x);
    normaliser = {
        let excess = alpha - beta;
        let (large, small) = (excess.if_positive(alpha, beta), excess.if_positive(beta, alpha));
        large.ln_rising(small) - small.ln_gamma()
    };
    tails = tails::beta(alpha, beta, [x, 1.0 - x]);
    draw = |rng| draw_from(rand_distr::Beta::new(alpha, beta), rng);
}

scalar_distribution! {
    /// The beta distribution by its mean, with variance `mean` (1 - `mean`) / (1 + `concentration`).
    pub struct BetaProportion(mean: Unit, concentration: Positive) -> (x: Unit);
    kernel = Beta::kernel(x, [mean * concentration, (-mean + 1.0) * concentration]);
    normaliser = Beta::normaliser(x, [mean * concentration, (-mean + 1.0) * concentration]);
    tails = tails::beta(mean * concentration, (1.0 - mean) * concentration, [x, 1.0 - x]);
    draw = |rng| Beta::draw([mean * concentration, (1.0 - mean) * concentration], rng);

    fn validate_jointly([mean, _]: &[Batch; 2]) -> Result<(), Problem> {
        require_inside_unit("mean", mean)
    }
}

/// An error if a parameter that may be from 0 to 1 is either.
pub(super) fn require_inside_unit(name: &'static str, parameter: &Batch) -> Result<(), Problem> {
    let (values, items) = (parameter.values(), parameter.layout(name, 0)?.items);
    values.iter().position(|&x| x == 0.0 || x == 1.0).map_or(Ok(()), |at| {
        Err(Problem::invalid_parameter(name, at % items, &values[at..=at], "above 0 and below 1"))
    })
}
