//! The guide of the governing coordinates: a Gaussian whose axes are each bent to follow the density.
//!
//! The log of a scale that few levels inform has a long tail to one side, which no Gaussian covers.

use vi_math::dense::{self, matrix};
use vi_math::simd::dot;
use vi_math::special::ln_phi;

use super::newton::{FLATTEST, Newton, Values};
use crate::Error;
use crate::guides::Gaussian;

/// Where each side of each axis is tried, in the sds of the curvature at the mode.
const DISTANCES: [f64; 8] = [0.7, 1.4, 2.1, 3.0, 4.5, 7.0, 12.0, 24.0];
/// The parts into which the stretch between two of those is cut, to be integrated.
const PARTS: usize = 16;
/// An axis is straight between these many normal scores, this far apart.
const KNOTS: usize = 15;
const SPACING: f64 = 0.5;
const LOWEST_SCORE: f64 = -SPACING * (KNOTS / 2) as f64;

/// A map from normal *scores* to the governing coordinates.
#[derive(Clone)]
pub(super) struct Governing {
    pub mode: Vec<f64>,
    /// A square root of the covariance whose columns, the axes, lie as near the coordinates as can be.
    root: Vec<f64>,
    inverse: Vec<f64>,
    log_determinant: f64,
    knots: Vec<[f64; KNOTS]>,
}

impl Governing {
    pub fn new(mode: Vec<f64>, newton: &Newton, values: Values) -> Result<Self, Error> {
        let order = mode.len();
        let (root, inverse, knots) = (dense::identity(order), dense::identity(order), Vec::new());
        let mut guide = Self { mode, root, inverse, log_determinant: 0.0, knots };
        if order == 0 {
            return Ok(guide);
        }
        if let Some((curvatures, vectors)) = dense::eigen(&newton.precision, order) {
            let sds = Vec::from_iter(curvatures.iter().map(|x| x.abs().max(FLATTEST).powf(-0.5)));
            let power = |power: i32, unit: &dyn Fn(usize) -> f64| {
                let scaled =
                    vectors.iter().enumerate().map(|(at, x)| x * sds[at / order].powi(power));
                let scaled = Vec::from_iter(scaled);
                let square =
                    dense::product(matrix(&vectors, order).transpose(), matrix(&scaled, order));
                square.into_iter().enumerate().map(|(at, x)| x * unit(at)).collect()
            };
            guide.root = power(1, &|at| newton.differences[at / order]);
            guide.inverse = power(-1, &|at| 1.0 / newton.differences[at % order]);
            guide.log_determinant = sds.iter().chain(&newton.differences).map(|x| x.ln()).sum();
        }
        let (top, mut rows) = (values(&guide.mode)?[0], Vec::new());
        for (axis, side) in (0..order).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
            for distance in DISTANCES {
                let steps = guide.root[axis..].iter().step_by(order);
                rows.extend(
                    guide.mode.iter().zip(steps).map(|(x, step)| x + side * distance * step),
                );
            }
        }
        let falls = Vec::from_iter(values(&rows)?.into_iter().map(|value| top - value));
        guide.knots = falls.chunks(2 * DISTANCES.len()).map(knots_of).collect();
        Ok(guide)
    }

    /// About another `mode`, where the bends no longer hold. It is a quarter wider, as a posterior is
    /// that has drifted from its Gaussian's.
    pub fn moved_to(&self, mode: Vec<f64>) -> Self {
        let straight = |knots: &[f64; KNOTS]| {
            let slope = 1.25 * (knots[KNOTS / 2 + 2] - knots[KNOTS / 2 - 2]) / (4.0 * SPACING);
            std::array::from_fn(|knot| slope * (LOWEST_SCORE + SPACING * knot as f64))
        };
        Self { mode, knots: self.knots.iter().map(straight).collect(), ..self.clone() }
    }

    /// The values of one row of `scores`, and the log of the Jacobian.
    pub fn point(&self, scores: &[f64]) -> (Vec<f64>, f64) {
        let mut log_jacobian = self.log_determinant;
        let bent = |(score, knots): (&f64, &[f64; KNOTS])| {
            let place = (score - LOWEST_SCORE) / SPACING;
            let below = (place as usize).min(KNOTS - 2);
            let rise = knots[below + 1] - knots[below];
            log_jacobian += (rise / SPACING).ln();
            knots[below] + rise * (place - below as f64)
        };
        let along = Vec::from_iter(scores.iter().zip(&self.knots).map(bent));
        let rows = self.root.chunks(along.len().max(1)).zip(&self.mode);
        (rows.map(|(row, x)| x + dot(row, &along)).collect(), log_jacobian)
    }

    /// The inverse of [`point`](Self::point).
    pub fn scores(&self, point: &[f64]) -> Vec<f64> {
        let offsets = Vec::from_iter(point.iter().zip(&self.mode).map(|(x, mode)| x - mode));
        let score = |(row, knots): (&[f64], &[f64; KNOTS])| {
            let along = dot(row, &offsets);
            let below = knots[1..KNOTS - 1].partition_point(|&knot| knot <= along);
            let within = (along - knots[below]) / (knots[below + 1] - knots[below]);
            LOWEST_SCORE + SPACING * (below as f64 + within)
        };
        self.inverse.chunks(point.len().max(1)).zip(&self.knots).map(score).collect()
    }

    /// The Gaussian of the curvature at the mode.
    pub fn gaussian(&self) -> Gaussian {
        let (order, shift) = (self.mode.len(), self.mode.clone());
        let root = matrix(&self.root, order);
        let covariance = dense::product(root, root.transpose());
        match dense::cholesky(&covariance, order) {
            Some(lower) => Gaussian { shift, scale: crate::guides::Scale::Lower(lower) },
            None => Gaussian::diagonal(
                shift,
                dense::diagonal(&covariance, order).map(f64::sqrt).collect(),
            ),
        }
    }
}

/// The quantiles at the knots, from how far the log density `falls` at the distances below and above.
fn knots_of(falls: &[f64]) -> [f64; KNOTS] {
    /// No mass lies beyond this many normal sds.
    const DEEPEST: f64 = 12.0;
    // The root of twice the fall is straight for a normal, and so is what is interpolated.
    let side = |falls: &[f64], sign: f64| {
        let (mut cells, mut from) = (Vec::new(), (0.0, 0.0_f64));
        for (distance, fall) in DISTANCES.into_iter().zip(falls) {
            let depth = (2.0 * fall).sqrt().max(from.1).min(DEEPEST);
            let width = (distance - from.0) / PARTS as f64;
            for part in (0..PARTS).map(|part| part as f64 + 0.5) {
                let middle = from.1 + (depth - from.1) * part / PARTS as f64;
                cells.push((
                    sign * (from.0 + part * width),
                    width,
                    width * (-0.5 * middle * middle).exp(),
                ));
            }
            from = (distance, depth);
        }
        cells
    };
    let (below, above) = falls.split_at(DISTANCES.len());
    let cells = Vec::from_iter(side(below, -1.0).into_iter().rev().chain(side(above, 1.0)));
    let total: f64 = cells.iter().map(|cell| cell.2).sum();
    std::array::from_fn(|knot| {
        let mut left = total * ln_phi(LOWEST_SCORE + SPACING * knot as f64).0.exp();
        let reached = cells.iter().find_map(|&(middle, width, mass)| {
            left -= mass;
            (left <= 0.0).then(|| middle + width * (0.5 + left / mass))
        });
        reached.unwrap_or(DISTANCES[DISTANCES.len() - 1])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_of_an_exponential_gets_its_quantiles() {
        let values = |rows: &[f64]| Ok(rows.iter().map(|x| x - x.exp()).collect());
        let (mut newton, mut mode) = (Newton::new(1), vec![2.0]);
        while newton.step(&mut mode, &values).unwrap() > 1e-6 {}
        let guide = Governing::new(mode, &newton, &values).unwrap();
        for score in [-3.0, -1.2, 0.0, 2.0] {
            let exact = (-ln_phi(-score).0).ln();
            let (found, _) = guide.point(&[score]);
            assert!((found[0] - exact).abs() < 0.15, "{score}: {found:?}, not {exact}");
            assert!((guide.scores(&found)[0] - score).abs() < 1e-12);
        }
    }
}
