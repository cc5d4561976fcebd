//! Simulated data with a known answer.

use std::collections::HashMap;

use elbo::stats::simd::dot;
use elbo::stats::{InputError, Matrix, RegressionData, Rng};

/// A regression with unit noise on standard normal columns `x1`, `x2` and so on.
pub struct SparseRegression {
    /// Every other one is 0, and the rest are 0.1 or more in size.
    pub coefficients: Vec<f64>,
}

impl SparseRegression {
    /// Draws the coefficients.
    pub fn new(columns: usize, rng: &mut Rng) -> Self {
        let coefficient =
            |(column, x): (usize, f64)| if column % 2 == 0 { x + 0.1f64.copysign(x) } else { 0.0 };
        Self {
            coefficients: rng.normals(columns).into_iter().enumerate().map(coefficient).collect(),
        }
    }

    /// Draws some rows.
    pub fn rows(&self, rows: usize, rng: &mut Rng) -> RegressionData {
        let width = self.coefficients.len();
        let x = rng.normals(rows * width);
        let y = x.chunks_exact(width).map(|row| dot(row, &self.coefficients) + rng.normal());
        (0..width).fold(RegressionData::new("y", y), |data, column| {
            data.column(&format!("x{}", column + 1), x[column..].iter().step_by(width).copied())
        })
    }
}

/// Gaussian clusters of unequal sizes. Their sds are near 1, and differ by column.
pub struct PlantedClusters {
    means: Vec<Vec<f64>>,
    sds: Vec<Vec<f64>>,
}

impl PlantedClusters {
    /// In each column, the clusters' means have the sd `spread`.
    pub fn new(clusters: usize, columns: usize, spread: f64, rng: &mut Rng) -> Self {
        let mut table = |of: &dyn Fn(f64) -> f64| {
            (0..clusters).map(|_| rng.normals(columns).into_iter().map(of).collect()).collect()
        };
        Self { means: table(&|x| spread * x), sds: table(&|x| (0.2 * x).exp()) }
    }

    /// Draws some rows, with their clusters. The first is about twice as common as the last.
    pub fn rows(&self, rows: usize, rng: &mut Rng) -> Result<(Matrix, Vec<usize>), InputError> {
        let (clusters, columns) = (self.means.len(), self.means.first().map_or(0, Vec::len));
        let label = |_| (clusters as f64 * (rng.uniform().exp2() - 1.0)) as usize;
        let labels: Vec<usize> = (0..rows).map(label).collect();
        let mut values = Vec::with_capacity(rows * columns);
        for &k in &labels {
            values.extend(
                self.means[k].iter().zip(&self.sds[k]).map(|(mean, sd)| mean + sd * rng.normal()),
            );
        }
        Ok((Matrix::new(values, columns)?, labels))
    }
}

/// The agreement of two labellings: 1 if they group the rows alike, and about 0 if by chance.
pub fn adjusted_rand_index(first: &[usize], second: &[usize]) -> f64 {
    let pairs_within = |key: &dyn Fn(usize) -> [usize; 2]| {
        let mut sizes: HashMap<_, u64> = HashMap::new();
        (0..first.len()).for_each(|row| *sizes.entry(key(row)).or_default() += 1);
        sizes.values().map(|size| size * (size - 1) / 2).sum::<u64>() as f64
    };
    let (a, b) = (pairs_within(&|row| [first[row], 0]), pairs_within(&|row| [0, second[row]]));
    let by_chance = a * b / pairs_within(&|_| [0, 0]);
    (pairs_within(&|row| [first[row], second[row]]) - by_chance) / (0.5 * (a + b) - by_chance)
}
