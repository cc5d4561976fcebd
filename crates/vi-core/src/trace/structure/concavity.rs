//! Whether a term is concave in its predictors, and what would make its expansion so.

use vi_math::dense;
use vi_math::lanes::{LANES, Lanes};

use super::summand::{Scratch, Summand};

/// A function of one predictor is tried at this many points to each side, in this ratio, from this many
/// steps: out to thousands of sds.
const POINTS: usize = 3 * LANES;
const RATIO: f64 = 1.5;
const NEAREST: f64 = 0.3;
/// Beyond this fall there are no digits left to tell by, and nothing that a search would cross.
const DEEPEST: f64 = 1e9;
/// Nor are there beyond this many steps, or units, where an exponential nears the end of its range.
const FURTHEST: f64 = 300.0;
/// A rise in the slope below this share of the numbers that make it is rounding.
pub(super) const ROUNDING: f64 = 1e-8;

/// Whether `sign` times the term, which has one predictor, is concave about that `centre`.
#[inline(always)]
pub(super) fn is_concave_along(
    term: &Summand,
    weights: &[Lanes],
    [centre, step, sign]: [f64; 3],
    scratch: &mut Scratch,
) -> bool {
    let (mut offsets, mut values) = ([0.0; 2 * POINTS], Vec::with_capacity(2 * POINTS / LANES));
    let mut distance = NEAREST * step;
    for at in 0..POINTS {
        (offsets[POINTS + at], offsets[POINTS - 1 - at], distance) =
            (distance, -distance, RATIO * distance);
    }
    let blocks = offsets.as_chunks().0;
    term.evaluate(
        weights,
        blocks.len(),
        |_, block| Lanes(blocks[block]) + centre,
        scratch,
        &mut values,
    );
    let value = |at: usize| sign * values[at / LANES].0[at % LANES];
    let is_near = |at: &usize| {
        (value(*at) - value(POINTS)).abs() < DEEPEST
            && offsets[*at].abs() < FURTHEST * step.max(1.0)
    };
    let (first, last) = (
        (0..POINTS).rev().take_while(is_near).last(),
        (POINTS..2 * POINTS).take_while(is_near).last(),
    );
    let slope = |at: usize| (value(at + 1) - value(at)) / (offsets[at + 1] - offsets[at]);
    first.zip(last).is_some_and(|(first, last)| {
        (first + 1..last).all(|at| {
            let noise = (1.0 + value(at).abs()) / (offsets[at + 1] - offsets[at]) + slope(at).abs();
            slope(at) <= slope(at - 1) + ROUNDING * noise
        })
    })
}

/// The least that must be added to the diagonal of `sign` × `curvatures`, in units of the `steps`, for
/// it to be positive semi-definite.
pub(super) fn shortfall(curvatures: &[Lanes], steps: &[f64], sign: f64) -> f64 {
    let count = steps.len();
    let entry = |at: usize| sign * curvatures[at].0[0] * steps[at / count] * steps[at % count];
    let least = match count {
        1 => entry(0),
        2 => {
            0.5 * (entry(0) + entry(3))
                - (0.25 * (entry(0) - entry(3)).powi(2) + entry(1).powi(2)).sqrt()
        }
        _ => dense::eigen(&Vec::from_iter((0..count * count).map(entry)), count)
            .map_or(0.0, |own| own.0[0]),
    };
    (-least).max(0.0)
}
