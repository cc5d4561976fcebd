//! Quantiles of any distribution that has tails, and draws that are differentiable through them.

use burn::tensor::Tensor;
use vi_math::special::ln_phi;

use super::distribution::{Distribution, Event};
use crate::arrays::{tensor, to_vec};
use crate::composed::fixed;
use crate::{Batch, Problem, math};

/// Newton's steps are tried for this long. Then 64 halvings pin down any double.
const NEWTON_ROUNDS: usize = 24;
const ROUNDS: usize = NEWTON_ROUNDS + 64;
/// In the log of the tail.
const TOLERANCE: f64 = 1e-11;

/// Halfway between two numbers, counting the doubles.
fn between(lower: f64, upper: f64) -> f64 {
    let ordered = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let [lower, upper] = [lower, upper].map(|x| ordered(x.to_bits() as i64));
    f64::from_bits(ordered(lower.midpoint(upper)) as u64)
}

/// The quantiles at Φ(`scores`), which are `[draws, items]`; NaN where a score is. The search
/// begins at `guesses`.
pub(super) fn quantiles<E: Event>(
    distribution: &dyn Distribution<Event = E>,
    scores: &[f64],
    shape: [usize; 2],
    guesses: Vec<f64>,
) -> Result<Vec<f64>, Problem> {
    let is_discrete = distribution.support().is_discrete();
    let mut brackets = vec![(-f64::MAX, f64::MAX); scores.len()];
    let (mut trials, mut found) = (guesses, vec![f64::NAN; scores.len()]);
    // A NaN is passed over at no cost, so it marks those that are done.
    trials
        .iter_mut()
        .zip(scores)
        .filter(|pair| pair.1.is_nan())
        .for_each(|pair| *pair.0 = f64::NAN);
    for round in 0..ROUNDS {
        if trials.iter().all(|x| x.is_nan()) {
            break;
        }
        let on_side = |is_upper: bool| {
            let own =
                |(&x, &score): (&f64, &f64)| if (score > 0.0) == is_upper { x } else { f64::NAN };
            Batch::from_host(trials.iter().zip(scores).map(own).collect(), &shape)
        };
        let lower = to_vec(&distribution.log_cdf(&on_side(false))?);
        let upper = to_vec(&distribution.log_ccdf(&on_side(true))?);
        let densities = to_vec(&distribution.log_prob(&Batch::from_host(trials.clone(), &shape))?);
        for at in (0..scores.len()).filter(|&at| !scores[at].is_nan()) {
            let (x, bracket) = (trials[at], &mut brackets[at]);
            let (tail, sign) = if scores[at] > 0.0 { (upper[at], -1.0) } else { (lower[at], 1.0) };
            let excess = sign * (tail - ln_phi(-scores[at].abs()).0);
            if x.is_nan() || excess.is_nan() {
                trials[at] = f64::NAN;
                continue;
            }
            *if excess < 0.0 { &mut bracket.0 } else { &mut bracket.1 } = x;
            let (middle, newton) =
                (between(bracket.0, bracket.1), x - excess * (tail - densities[at]).exp());
            let is_met = !is_discrete && excess.abs() < TOLERANCE;
            let is_pinned = middle == bracket.0 || middle == bracket.1;
            let may_step =
                !is_discrete && round < NEWTON_ROUNDS && bracket.0 < newton && newton < bracket.1;
            found[at] = if is_met { x } else { bracket.1 };
            trials[at] = match () {
                () if is_met || is_pinned => f64::NAN,
                () if may_step => newton,
                () => middle,
            };
        }
    }
    Ok(found.into_iter().map(|x| if is_discrete { x.round() } else { x }).collect())
}

/// The value that standard normal `noise`, `[draws, items, size]`, stands for. It is differentiable
/// in the parameters and in the noise; a quantile's slopes follow from those of its tail.
pub(crate) fn reparameterised<E: Event>(
    distribution: &dyn Distribution<Event = E>,
    noise: Tensor<3>,
) -> Result<Batch, Problem> {
    if let Some(value) = distribution.of_normal(noise.clone())? {
        return Ok(value);
    } else if E::RANK > 0 {
        return Err(Problem::NoGradientOfDraws);
    }
    let scores: Tensor<2> = noise.squeeze_dim(2);
    let shape @ [draws, items] = scores.dims();
    // Any draw is a guess of the right size. Parameters that refuse one give no value.
    let guesses = match distribution.sample(draws, items, &mut vi_runtime::Rng::new(0)) {
        Err(Problem::Improper) => return Err(Problem::NoGradientOfDraws),
        guesses => guesses.unwrap_or_else(|_| vec![1.0; draws * items]),
    };
    let found = quantiles(distribution, &to_vec(&scores), shape, guesses).map_err(|problem| {
        if problem == Problem::NoCdf { Problem::NoGradientOfDraws } else { problem }
    })?;
    let (value, is_upper) = (tensor(found, shape), fixed(&scores).greater_elem(0.0));
    let at = Batch::from(&value);
    let tail = distribution.log_cdf(&at)?.mask_where(is_upper.clone(), distribution.log_ccdf(&at)?);
    let sign = value.ones_like().mask_fill(is_upper, -1.0);
    let excess = tail.clone() - math::log_phi(scores * sign.clone());
    let stride = (fixed(&tail) - fixed(&distribution.log_prob(&at)?)).exp() * sign;
    Ok((value - (excess.clone() - fixed(&excess)) * stride).into())
}
