//! The three commonest likelihoods, summed over many observations in one pass over their predictors.
//!
//! They have no guards. Wherever one would matter the total is not finite, and the formula is used instead.

use vi_math::simd::{sum, vectorized};
use vi_math::special::{LN_SQRT_2PI, exp, exp_of_negated_size, ln_1p};

use super::elementwise::chain;
use super::small_counts::SmallCounts;
use super::tiles::TILE;
use super::{fold_draws, for_each_task, node};
use crate::arrays::{Argument, Batch, laid_out};

/// Sums kept apart, so that none waits for the last.
const LANES: usize = 8;
/// With fewer observations, a draw's own costs outweigh what is saved.
const FEWEST: usize = 64;
const ITEMS_PER_TASK: usize = 32 * TILE;

/// Writes the slope in each of at most a tile of predictors, given the observations and a scale.
/// Returns the terms that read the predictors.
type Run = fn(observed: &[f64], predictors: &[f64], scale: f64, slopes: &mut [f64]) -> f64;

/// A [`Density`](crate::density::Density) whose first parameter is a predictor, and whose second, if
/// it has one, is a normal's sd. Not part of the stable API.
#[derive(Clone, Copy)]
pub struct Likelihood {
    run: Run,
    /// The terms of the observations alone. None if one is outside the support, or needs the formula.
    constant: fn(&[f64]) -> Option<f64>,
}

impl Likelihood {
    /// Each draw's log density of the `inputs`, if they are fixed observations, a predictor of each in
    /// each draw, and perhaps one sd a draw. None otherwise, or if a guard matters.
    pub(crate) fn summed(self, inputs: &[Argument]) -> Option<Batch> {
        let (layouts, (draws, items)) = laid_out(inputs).ok()?;
        let unit = Batch::from(1.0);
        let (value, predictor, sd) =
            (inputs[0].1, inputs[1].1, inputs.get(2).map_or(&unit, |sd| sd.1));
        let extent = |at: usize| layouts.get(at).map_or((1, 1), |own| (own.draws, own.items));
        let suits = extent(0) == (1, items) && extent(1) == (draws, items) && extent(2).1 == 1;
        if !suits || items < FEWEST || draws == 0 || value.is_tracked() {
            return None;
        }
        let (observed, predictors, sds) = (value.values(), predictor.values(), sd.values());
        let (observed, predictors, sds) = (&*observed, &*predictors, &*sds);
        let (constant, sd_of) = ((self.constant)(observed)?, |draw: usize| sds[draw % sds.len()]);
        let mut slopes = vec![0.0; if predictor.is_tracked() { draws * items } else { 0 }];
        let pieces = items.div_ceil(ITEMS_PER_TASK);
        let mut parts = vec![0.0; draws * pieces];
        let mut rooms = slopes.chunks_mut(items).flat_map(|draw| draw.chunks_mut(ITEMS_PER_TASK));
        let tasks = parts.iter_mut().enumerate().map(|task| (task, rooms.next())).collect();
        for_each_task(tasks, draws * items, |((task, part), mut slopes)| {
            let (draw, first, mut unused) =
                (task / pieces, task % pieces * ITEMS_PER_TASK, [0.0; TILE]);
            let observed = observed[first..items.min(first + ITEMS_PER_TASK)].chunks(TILE);
            for (at, observed) in (0..).step_by(TILE).zip(observed) {
                let slopes = slopes.as_mut().map_or(&mut unused[..], |own| &mut own[at..]);
                let predictors = &predictors[draw * items + first + at..][..observed.len()];
                *part +=
                    (self.run)(observed, predictors, sd_of(draw), &mut slopes[..observed.len()]);
            }
        });
        let (mut totals, mut in_sd) = (Vec::new(), Vec::new());
        for (draw, terms) in parts.chunks_exact(pieces).map(sum).enumerate() {
            totals.push(terms + constant - items as f64 * sd_of(draw).ln());
            in_sd.push((-2.0 * terms - items as f64) / sd_of(draw));
        }
        let sd_draws = sds.len();
        let pullback = move |upstream: &[f64]| {
            [chain(slopes, upstream), fold_draws(chain(in_sd, upstream), sd_draws)]
        };
        sum(&totals).is_finite().then(|| node([predictor, sd], totals, &[draws, 1], pullback))
    }
}

/// The lanes' totals of `term`, which also gives each slope.
#[inline(always)]
fn in_lanes(
    [first, second]: [&[f64]; 2],
    slopes: &mut [f64],
    term: impl Fn(f64, f64, f64, f64) -> (f64, f64),
) -> [f64; LANES] {
    let ((first, first_rest), (second, second_rest)) =
        (first.as_chunks::<LANES>(), second.as_chunks::<LANES>());
    let ((slopes, slopes_rest), mut totals) = (slopes.as_chunks_mut::<LANES>(), [0.0; LANES]);
    for ((&first, &second), slopes) in first.iter().zip(second).zip(slopes) {
        let mut own = *slopes;
        for lane in 0..LANES {
            (totals[lane], own[lane]) = term(totals[lane], first[lane], second[lane], own[lane]);
        }
        *slopes = own;
    }
    let mut rest = 0.0;
    for ((&first, &second), slope) in first_rest.iter().zip(second_rest).zip(slopes_rest) {
        (rest, *slope) = term(rest, first, second, *slope);
    }
    // Without this the compiler may keep the lanes out of one register.
    totals = std::hint::black_box(totals);
    totals[0] += rest;
    totals
}

pub(crate) const NORMAL: Likelihood = Likelihood {
    run: |observed, means, sd, slopes| {
        let inverse = sd.recip();
        let squares = vectorized(
            #[inline(always)]
            || {
                in_lanes(
                    [observed, means],
                    slopes,
                    #[inline(always)]
                    |total, x, mean, _| {
                        let z = (x - mean) * inverse;
                        (z.mul_add(z, total), z * inverse)
                    },
                )
            },
        );
        -0.5 * sum(&squares)
    },
    constant: |observed| Some(-LN_SQRT_2PI * observed.len() as f64),
};

/// Counted from the likelier outcome, as in `Glm`: -|η| for the other one, and -ln(1 + e^-|η|) for either.
pub(crate) const BERNOULLI_LOGIT: Likelihood = Likelihood {
    run: |observed, logits, _, slopes| {
        vectorized(
            #[inline(always)]
            || {
                let mut odds = [0.0; TILE];
                for (odds, &logit) in odds.iter_mut().zip(logits) {
                    *odds = exp_of_negated_size(logit);
                }
                for ((slope, &odds), &logit) in slopes.iter_mut().zip(&odds).zip(logits) {
                    *slope = (odds / (1.0 + odds)).copysign(logit);
                }
                let misses = in_lanes(
                    [observed, logits],
                    slopes,
                    #[inline(always)]
                    |total, y, logit, slope| {
                        let miss = if logit.is_sign_positive() { y - 1.0 } else { y };
                        (miss.mul_add(logit, total), miss + slope)
                    },
                );
                // Π (1 + odds) - 1, which keeps the digits of small odds.
                let mut excess = [0.0_f64; LANES];
                for odds in odds.as_chunks::<LANES>().0 {
                    for lane in 0..LANES {
                        excess[lane] = excess[lane].mul_add(1.0 + odds[lane], odds[lane]);
                    }
                }
                let excess = std::hint::black_box(excess)
                    .into_iter()
                    .fold(0.0, |all: f64, own| all.mul_add(1.0 + own, own));
                sum(&misses) - ln_1p(excess)
            },
        )
    },
    constant: |observed| {
        observed.iter().fold(true, |all, &y| all & ((y == 0.0) | (y == 1.0))).then_some(0.0)
    },
};

pub(crate) const POISSON_LOG: Likelihood = Likelihood {
    run: |observed, logs, _, slopes| {
        vectorized(
            #[inline(always)]
            || {
                for (rate, &log) in slopes.iter_mut().zip(logs) {
                    *rate = exp(log);
                }
                sum(&in_lanes(
                    [observed, logs],
                    slopes,
                    #[inline(always)]
                    |total, y, log, rate| (total + y.mul_add(log, -rate), y - rate),
                ))
            },
        )
    },
    constant: |observed| {
        Some(-SmallCounts::of(observed).filter(|small| !small.codes.contains(&0))?.ln_factorials)
    },
};
