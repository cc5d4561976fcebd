//! Coordinates of one component in which its mean-field factor is close to a standard normal.
//!
//! They are the log of its unnormalised weight; δ, where the mean is m + C δ; and the lower triangle
//! of A, where the precision is C⁻ᵀ (I + A) C⁻¹. Each is divided by its mean-field sd.

use vi_math::dense::{apply, identity, matrix, matrix_mut, product, solve_lower, symmetrise};
use vi_math::simd::dot;

/// A component's factor, as far as linear response needs it.
pub struct Gaussian {
    pub mean: Vec<f64>,
    /// For each column, the precision of δ, and twice that of A's diagonal.
    pub counts: Vec<f64>,
    pub freedoms: Vec<f64>,
    pub spread: Spread,
}

/// C, where C Cᵀ is the inverse of the expected precision.
pub enum Spread {
    Unit,
    Diagonal(Vec<f64>),
    Full(Vec<f64>),
}

impl Gaussian {
    /// The number of coordinates.
    pub fn size(&self) -> usize {
        let order = self.mean.len();
        1 + order
            + match self.spread {
                Spread::Unit => 0,
                Spread::Diagonal(_) => order,
                Spread::Full(_) => order * (order + 1) / 2,
            }
    }

    /// The entries of A that are coordinates, each with its mean-field sd.
    fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let columns = |i: usize| match self.spread {
            Spread::Unit => 0..0,
            Spread::Diagonal(_) => i..i + 1,
            Spread::Full(_) => 0..i + 1,
        };
        (0..self.mean.len()).flat_map(move |i| {
            let sd = self.freedoms[i].sqrt().recip();
            columns(i).map(move |j| (i, j, if i == j { std::f64::consts::SQRT_2 * sd } else { sd }))
        })
    }

    fn root(&self, i: usize, j: usize) -> f64 {
        match &self.spread {
            Spread::Full(lower) => lower[i * self.mean.len() + j],
            _ if i != j => 0.0,
            Spread::Diagonal(sds) => sds[i],
            Spread::Unit => 1.0,
        }
    }

    /// Appends the slopes of a row's log joint density with this component.
    pub fn push_score(&self, row: &[f64], weight_sd: f64, score: &mut Vec<f64>) {
        let mut white = Vec::from_iter(row.iter().zip(&self.mean).map(|(x, mean)| x - mean));
        for i in 0..white.len() {
            if let Spread::Full(lower) = &self.spread {
                white[i] -= dot(&lower[i * white.len()..][..i], &white[..i]);
            }
            white[i] /= self.root(i, i);
        }
        score.push(weight_sd);
        score.extend(white.iter().zip(&self.counts).map(|(u, count)| u / count.sqrt()));
        let slope = |i: usize, j: usize| {
            if i == j { 0.5 * (1.0 - white[i] * white[i]) } else { -white[i] * white[j] }
        };
        score.extend(self.entries().map(|(i, j, sd)| sd * slope(i, j)));
    }

    /// The slopes of the mean of column `a`, and the first coordinate that they are for.
    pub fn of_mean(&self, a: usize) -> (usize, Vec<f64>) {
        (
            1,
            self.counts
                .iter()
                .enumerate()
                .map(|(i, count)| self.root(a, i) / count.sqrt())
                .collect(),
        )
    }

    /// The same for the covariance of columns `a` and `b`, up to its sign.
    pub fn of_covariance(&self, a: usize, b: usize) -> (usize, Vec<f64>) {
        let both = |i: usize, j: usize| self.root(a, i) * self.root(b, j);
        let slopes = self
            .entries()
            .map(|(i, j, sd)| sd * if i == j { both(i, i) } else { both(i, j) + both(j, i) });
        (1 + self.mean.len(), slopes.collect())
    }

    /// Moves a draw by these `steps` of the coordinates. Either of `sds` and `covariance` may be empty.
    pub fn shift(&self, steps: &[f64], mean: &mut [f64], sds: &mut [f64], covariance: &mut [f64]) {
        let order = self.mean.len();
        let (of_mean, of_spread) = steps[1..].split_at(order);
        let deltas = Vec::from_iter(
            of_mean.iter().zip(&self.counts).map(|(step, count)| step / count.sqrt()),
        );
        let Spread::Full(lower) = &self.spread else {
            mean.iter_mut()
                .zip(deltas)
                .enumerate()
                .for_each(|(j, (mean, delta))| *mean += self.root(j, j) * delta);
            self.entries()
                .zip(of_spread)
                .for_each(|((j, _, sd), step)| sds[j] *= (-0.5 * sd * step).exp());
            return;
        };
        mean.iter_mut().zip(apply(lower, &deltas)).for_each(|(mean, shift)| *mean += shift);
        // C (I - A/4)², which to first order is C (I + A)^(-1/2), and keeps the draw definite.
        let mut quarter = identity(order);
        for ((i, j, sd), step) in self.entries().zip(of_spread) {
            quarter[i * order + j] -= 0.25 * sd * step;
            quarter[j * order + i] = quarter[i * order + j];
        }
        let times =
            |left: &[f64], right: &[f64]| product(matrix(left, order), matrix(right, order));
        let mut inverse = identity(order);
        solve_lower(matrix(lower, order), matrix_mut(&mut inverse, order));
        let map = times(&times(lower, &times(&quarter, &quarter)), &inverse);
        let moved =
            product(matrix(&times(&map, covariance), order), matrix(&map, order).transpose());
        covariance.copy_from_slice(&moved);
        symmetrise(covariance, order);
        sds.iter_mut()
            .zip(covariance.iter().step_by(order + 1))
            .for_each(|(sd, variance)| *sd = variance.sqrt());
    }
}
