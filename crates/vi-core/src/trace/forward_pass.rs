//! A hidden Markov model's log likelihood and its gradient, by the scaled forward-backward algorithm.
//!
//! A step takes one exponential for each state and one logarithm, where sums of logs take an
//! exponential and a logarithm for each pair of states. SIMD runs across the draws.

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::vectorized;
use vi_math::special::ln;

use super::call::{Call, Pullback};
use super::functions::{log_odds, odds_of_smaller};
use crate::fused::weighted;

/// While every transition has at least this chance beside the likeliest, each state is fed by the
/// likeliest state before it, and what underflows is 10⁻¹⁰⁰ of that.
const RAREST: f64 = 1e-100;

/// Its arguments are the log transitions, as `[to, from]`, and then each time's log emissions.
pub(super) fn call(states: usize, times: usize) -> Call {
    let kernel = move |mut numbers: Vec<f64>, with_gradient| -> (Vec<f64>, Pullback) {
        let width = states * (states + times);
        let mut totals = Vec::new();
        for block in numbers.as_chunks_mut().0.chunks_exact_mut(width) {
            totals.extend(of_block(block, states, with_gradient));
        }
        let pullback = move |upstream: &[f64]| {
            let blocks = numbers.as_chunks_mut::<LANES>().0.chunks_exact_mut(width);
            for (block, upstream) in blocks.zip(upstream.as_chunks::<LANES>().0) {
                if *upstream != [1.0; LANES] {
                    for slopes in block {
                        *slopes = std::array::from_fn(|i| weighted(upstream[i], slopes[i]));
                    }
                }
            }
            numbers
        };
        (totals, Box::new(pullback))
    };
    Call { kernel: Box::new(kernel), outputs: 1, nanoseconds: 2 * states * times, by_lanes: true }
}

/// The log likelihoods. If asked, it leaves their gradients in `block`.
fn of_block(block: &mut [[f64; LANES]], states: usize, with_gradient: bool) -> [f64; LANES] {
    let mut pass = Pass::default();
    let Lanes(mut totals) = vectorized(
        #[inline(always)]
        || pass.forward(block, states),
    );
    let is_inexact: [bool; LANES] = std::array::from_fn(|lane| {
        let is_rare = pass.chances.iter().any(|all| !all.0[lane].ge(&RAREST));
        (is_rare || !totals[lane].is_finite()) && !block.iter().any(|all| all[lane].is_nan())
    });
    let exact = is_inexact.contains(&true).then(|| {
        vectorized(
            #[inline(always)]
            || in_logs(block, states, with_gradient),
        )
    });
    if with_gradient {
        vectorized(
            #[inline(always)]
            || pass.backward(block, states),
        );
    }
    if let Some((exact, slopes)) = exact {
        for lane in (0..LANES).filter(|&lane| is_inexact[lane]) {
            totals[lane] = exact.0[lane];
            block.iter_mut().zip(&slopes).for_each(|(all, slope)| all[lane] = slope.0[lane]);
        }
    }
    totals
}

#[derive(Default)]
struct Pass {
    /// Of each transition, beside the likeliest.
    chances: Vec<Lanes>,
    /// For each time, the states' chances given the data so far, and then what multiplied their
    /// predictions to give those.
    times: Vec<Lanes>,
}

impl Pass {
    #[inline(always)]
    fn forward(&mut self, block: &[[f64; LANES]], states: usize) -> Lanes {
        let (transitions, emissions) = block.split_at(states * states);
        self.chances = vec![Lanes::ZERO; transitions.len()];
        self.times = vec![Lanes::ZERO; 2 * emissions.len()];
        let times = emissions.len() / states;
        let mut total = exponentiate(transitions, &mut self.chances) * (times - 1) as f64;
        // In a loop of their own, so that the recursion never waits for them.
        for (logs, time) in emissions.chunks_exact(states).zip(self.times.chunks_mut(2 * states)) {
            total += exponentiate(logs, &mut time[states..]);
        }
        let mut before: &[Lanes] = &[];
        for time in self.times.chunks_exact_mut(2 * states) {
            let ((filtered, factors), mut sum) = (time.split_at_mut(states), Lanes::ZERO);
            for (to, row) in self.chances.chunks_exact(states).enumerate() {
                let predicted =
                    if before.is_empty() { Lanes::ONE } else { Lanes::dot(row, before) };
                filtered[to] = predicted * factors[to];
                sum += filtered[to];
            }
            let scale = Lanes::ONE / sum;
            for (chance, factor) in filtered.iter_mut().zip(factors) {
                (*chance, *factor) = (*chance * scale, *factor * scale);
            }
            for lane in 0..LANES {
                total.0[lane] += ln(sum.0[lane]);
            }
            before = filtered;
        }
        total
    }

    /// An emission's slope is its state's chance given all the data, and a transition's is the
    /// expected number of times that it is made.
    #[inline(always)]
    fn backward(&self, block: &mut [[f64; LANES]], states: usize) {
        let (transitions, emissions) = block.split_at_mut(states * states);
        let mut counts = vec![Lanes::ZERO; transitions.len()];
        let (mut future, mut arriving) = (vec![Lanes::ONE; states], vec![Lanes::ZERO; states]);
        for (time, slopes) in emissions.chunks_exact_mut(states).enumerate().rev() {
            let (earlier, now) = self.times.split_at(2 * states * time);
            for to in 0..states {
                slopes[to] = (now[to] * future[to]).0;
                arriving[to] = now[states + to] * future[to];
            }
            let Some(before) = earlier.rchunks_exact(2 * states).next() else { break };
            for from in 0..states {
                let mut sum = Lanes::ZERO;
                for (to, &arriving) in arriving.iter().enumerate() {
                    let pair = to * states + from;
                    counts[pair] = counts[pair].plus_product(arriving, before[from]);
                    sum = sum.plus_product(arriving, self.chances[pair]);
                }
                future[from] = sum;
            }
        }
        for ((slope, &count), &chance) in transitions.iter_mut().zip(&counts).zip(&self.chances) {
            *slope = (count * chance).0;
        }
    }
}

/// Writes the exponentials of `logs` over the largest of them, and returns the log of that.
#[inline(always)]
fn exponentiate(logs: &[[f64; LANES]], shares: &mut [Lanes]) -> Lanes {
    let mut largest = logs[0];
    for log in logs {
        for lane in 0..LANES {
            largest[lane] = if log[lane] > largest[lane] { log[lane] } else { largest[lane] };
        }
    }
    for (share, &log) in shares.iter_mut().zip(logs) {
        let mut odds = [0.0; LANES];
        for lane in 0..LANES {
            odds[lane] = odds_of_smaller(log_odds(log[lane], largest[lane]));
        }
        *share = Lanes(odds);
    }
    Lanes(largest)
}

/// The log likelihoods, and if asked their gradients, where chances would underflow.
#[inline(always)]
fn in_logs(block: &[[f64; LANES]], states: usize, with_gradient: bool) -> (Lanes, Vec<Lanes>) {
    let (transitions, emissions) = block.split_at(states * states);
    let (mut forward, mut terms) = (emissions.to_vec(), vec![[0.0; LANES]; states]);
    // For each time and state, where it was reached from.
    let mut origins = vec![Lanes::ZERO; emissions.len() * states];
    for (at, origins) in origins.chunks_exact_mut(states).enumerate().skip(states) {
        let (to, before) = (at % states, at - at % states - states);
        for (from, term) in terms.iter_mut().enumerate() {
            *term = (Lanes(forward[before + from]) + Lanes(transitions[to * states + from])).0;
        }
        forward[at] = (Lanes(forward[at]) + normalise(&terms, origins)).0;
    }
    let (mut slopes, last) = (vec![Lanes::ZERO; block.len()], emissions.len() - states);
    let (in_transitions, in_emissions) = slopes.split_at_mut(transitions.len());
    let total = normalise(&forward[last..], &mut in_emissions[last..]);
    for at in (states..emissions.len()).rev().take_while(|_| with_gradient) {
        let (to, before) = (at % states, at - at % states - states);
        for from in 0..states {
            let flow = in_emissions[at] * origins[at * states + from];
            in_emissions[before + from] += flow;
            in_transitions[to * states + from] += flow;
        }
    }
    (total, slopes)
}

/// Writes each term's share of Σ exp `logs`, and returns the log of that sum.
#[inline(always)]
fn normalise(logs: &[[f64; LANES]], shares: &mut [Lanes]) -> Lanes {
    let (mut total, mut sum) = (exponentiate(logs, shares), Lanes::ZERO);
    for &share in &*shares {
        sum += share;
    }
    let scale = Lanes::ONE / sum;
    for share in shares {
        *share = *share * scale;
    }
    for lane in 0..LANES {
        total.0[lane] += ln(sum.0[lane]);
    }
    total
}
