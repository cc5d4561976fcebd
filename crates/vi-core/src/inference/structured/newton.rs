//! Newton's method on the marginal density of the governing coordinates, by finite differences.

use vi_math::dense;
use vi_math::lanes::LANES;
use vi_math::simd::{add_scaled, dot};

use crate::Error;

/// The log density of each row.
pub(super) type Values<'a> = &'a (dyn Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync);

/// The first differences, and the longest move, on the unconstrained scale. A scale then changes by
/// a factor of at most 4.5 before the expansion is renewed.
const FIRST_DIFFERENCE: f64 = 0.05;
const LONGEST_MOVE: f64 = 1.5;
/// How many differences a move goes in a direction that curves upwards.
const ESCAPE: f64 = 4.0;
/// The shares of a move that are tried.
const SHARES: [f64; LANES] = [0.0, 1.0, 1.6, 0.7, 0.45, 0.2, 0.05, 0.005];
/// Curvatures below this, in units of the differences, are taken for it.
pub(super) const FLATTEST: f64 = 1e-5;

pub(super) struct Newton {
    /// About half a conditional sd of each coordinate.
    pub differences: Vec<f64>,
    /// Minus the Hessian, in units of the differences.
    pub precision: Vec<f64>,
    /// It doubles for as long as the longest move is the best.
    reach: f64,
}

impl Newton {
    pub fn new(order: usize) -> Self {
        let (differences, precision) = (vec![FIRST_DIFFERENCE; order], dense::identity(order));
        Self { differences, precision, reach: LONGEST_MOVE }
    }

    /// Moves `point`, and returns what that gained; ∞ if the curvature is not yet known.
    pub fn step(&mut self, point: &mut [f64], values: Values) -> Result<f64, Error> {
        let order = point.len();
        if order == 0 {
            return Ok(0.0);
        }
        let slopes = self.measure(point, values)?;
        let inverse =
            slopes.as_ref().and(dense::absolute_inverse(&self.precision, order, FLATTEST));
        let (Some(slopes), Some((inverse, _))) = (slopes, inverse) else {
            self.differences.iter_mut().for_each(|difference| *difference *= 0.2);
            return Ok(f64::INFINITY);
        };
        let mut moves = Vec::from_iter(inverse.chunks(order).map(|row| dot(row, &slopes)));
        // At a saddle, as between a sign's two modes, there is no slope to follow.
        let upward =
            dense::eigen(&self.precision, order).filter(|(values, _)| values[0] < -FLATTEST);
        if let Some((_, vectors)) = &upward {
            add_scaled(
                &mut moves,
                ESCAPE.copysign(dot(&vectors[..order], &slopes)),
                &vectors[..order],
            );
        }
        moves.iter_mut().zip(&self.differences).for_each(|(step, unit)| *step *= unit);
        let excess = moves.iter().fold(1.0, |most: f64, x| most.max(x.abs() / self.reach));
        let along = |share: &f64| {
            let share = share / if excess > 1.0 { excess * share.max(1.0) } else { 1.0 };
            point.iter().zip(&moves).map(move |(x, step)| x + share * step)
        };
        let trials = Vec::from_iter(SHARES.iter().flat_map(along));
        let found = values(&trials)?;
        let best = (0..LANES).fold(0, |best, at| if found[at] > found[best] { at } else { best });
        point.copy_from_slice(&trials[best * order..][..order]);
        self.reach = if excess > 1.0 && best == 1 { 2.0 * self.reach } else { LONGEST_MOVE };
        Ok(if self.rescale(point) { found[best] - found[0] } else { f64::INFINITY })
    }

    /// Sets the precision and returns the slopes, unless some value is not finite.
    fn measure(&mut self, point: &[f64], values: Values) -> Result<Option<Vec<f64>>, Error> {
        let (order, mut rows) = (point.len(), point.to_vec());
        let pairs = || (0..order).flat_map(|a| (0..=a).rev().map(move |b| (a, b)));
        for ((a, b), side) in pairs().flat_map(|pair| [(pair, 1.0), (pair, -1.0)]) {
            let moved = |j: usize| f64::from(j == a || j == b) * side * self.differences[j];
            rows.extend((0..order).map(|j| point[j] + moved(j)));
        }
        let found = values(&rows)?;
        if !found.iter().all(|value| value.is_finite()) {
            return Ok(None);
        }
        let (mut slopes, precision) = (Vec::new(), &mut self.precision);
        for ((a, b), [up, down]) in pairs().zip(found[1..].as_chunks().0) {
            let mut fall = 2.0 * found[0] - up - down;
            if a == b {
                slopes.push(0.5 * (up - down));
            } else {
                fall = 0.5 * (fall - precision[a * order + a] - precision[b * order + b]);
            }
            (precision[a * order + b], precision[b * order + a]) = (fall, fall);
        }
        Ok(Some(slopes))
    }

    /// Suits the differences to the curvature, and says whether they nearly did.
    fn rescale(&mut self, point: &[f64]) -> bool {
        let order = point.len();
        let factors = Vec::from_iter((0..order).map(|j| {
            let longest = (0.05 * point[j].abs()).max(0.4) / self.differences[j];
            (0.5 / self.precision[j * order + j].abs().sqrt()).clamp(0.01, 4.0).min(longest)
        }));
        self.differences.iter_mut().zip(&factors).for_each(|(x, factor)| *x *= factor);
        let entries = self.precision.iter_mut().enumerate();
        entries.for_each(|(at, entry)| *entry *= factors[at / order] * factors[at % order]);
        factors.iter().all(|factor| (0.3..3.0).contains(factor))
    }
}
