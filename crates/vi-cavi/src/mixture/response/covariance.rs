//! The covariance of the components' coordinates by linear response.

use vi_math::dense::{add_product, cholesky, identity, invert_factored, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot, vectorized};
use vi_runtime::Matrix;

use super::Gaussian;
use crate::parallel::Split;

/// A row is in doubt about a component if its responsibility is further than this from 0 and 1.
const DOUBT: f64 = 1e-5;

/// A component that has rows enough, and where its coordinates begin.
pub struct Part<'a> {
    pub number: usize,
    pub gaussian: &'a Gaussian,
    /// Of the log of its unnormalised weight; 0 if that is known.
    pub weight_sd: f64,
    pub first: usize,
}

pub struct Covariance {
    size: usize,
    values: Vec<f64>,
}

impl Covariance {
    /// (I - H)⁻¹, where H is `scale` times the sum over the rows of the covariance of their scores
    /// under their responsibilities. None unless that is positive definite.
    pub fn of(
        parts: &[Part],
        rows: &Matrix,
        responsibilities: &Matrix,
        scale: f64,
    ) -> Option<Self> {
        let width = parts.first()?.gaussian.size();
        let size = parts.len() * width;
        let split = Split { rows: rows.rows(), rows_per_task: 2048, width: size * size };
        let mut lower = split
            .sum(|own, sums| {
                let mut scores = Vec::new();
                for row in own {
                    let share = |part: &Part| responsibilities.row(row)[part.number];
                    let doubtful = Vec::from_iter(
                        parts.iter().filter(|part| (DOUBT..1.0 - DOUBT).contains(&share(part))),
                    );
                    scores.clear();
                    doubtful.iter().for_each(|part| {
                        part.gaussian.push_score(rows.row(row), part.weight_sd, &mut scores)
                    });
                    for (at, (part, score)) in
                        doubtful.iter().zip(scores.chunks_exact(width)).enumerate()
                    {
                        for (other, others) in
                            doubtful[..=at].iter().zip(scores.chunks_exact(width))
                        {
                            let weight = scale
                                * share(part)
                                * (f64::from(part.first == other.first) - share(other));
                            add_outer(
                                &mut sums[part.first * size + other.first..],
                                size,
                                weight,
                                score,
                                others,
                            );
                        }
                    }
                }
                0.0
            })
            .array;
        let mut precision = identity(size);
        for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            lower[j * size + i] = lower[i * size + j];
        }
        add_scaled(&mut precision, -1.0, &lower);
        Some(Self { values: invert_factored(&cholesky(&precision, size)?, size), size })
    }

    /// How many times wider than under the mean field a function is, whose only slopes begin at `first`.
    pub fn widening(&self, first: usize, slopes: &[f64]) -> f64 {
        let moved = slopes.iter().enumerate().filter(|slope| *slope.1 != 0.0);
        let row = |at: usize| &self.values[(first + at) * self.size + first..][..slopes.len()];
        let variance: f64 = moved.map(|(at, slope)| slope * dot(row(at), slopes)).sum();
        (variance / dot(slopes, slopes)).sqrt().max(1.0)
    }

    /// Rows of `noise`, standard normal, turned into what linear response adds to the mean field.
    pub fn excess(&self, noise: &[f64]) -> Option<Vec<f64>> {
        let mut excess = self.values.clone();
        excess.iter_mut().step_by(self.size + 1).for_each(|entry| *entry -= 1.0 - 1e-4);
        let (lower, mut steps) = (cholesky(&excess, self.size)?, vec![0.0; noise.len()]);
        let draws = noise.len() / self.size;
        add_product(
            matrix_mut(&mut steps, draws),
            1.0,
            matrix(noise, draws),
            matrix(&lower, self.size).transpose(),
        );
        Some(steps)
    }
}

fn add_outer(corner: &mut [f64], stride: usize, weight: f64, left: &[f64], right: &[f64]) {
    vectorized(
        #[inline(always)]
        || {
            for (row, left) in corner.chunks_mut(stride).zip(left) {
                add_scaled(&mut row[..right.len()], weight * left, right);
            }
        },
    );
}
