//! The global factor: β, and each column's rate.

use std::sync::OnceLock;

use rayon::prelude::*;
use vi_math::simd::{sum, vectorized};
use vi_runtime::{InputError, Rng};

use super::level::Level;
use crate::factors::{Factor, Gamma};

pub const LANES: usize = 4;
const COLUMNS_PER_TASK: usize = 512;

#[derive(Clone, Debug)]
pub struct Columns {
    pub level: Level,
    pub rank: usize,
    /// By column and factor.
    pub shapes: Vec<f64>,
    pub rates: Vec<f64>,
    /// The rate of the factor of each column's shared rate.
    pub inverses: Vec<f64>,
    /// The divergence comes with the table, from the same special functions.
    divergence: OnceLock<f64>,
}

/// What a row needs of the columns.
pub struct Table {
    /// exp E[ln β], by column and then by factor, in whole SIMD vectors.
    pub weights: Vec<f64>,
    /// E[β] by column and factor, where some cell is missing.
    pub means: Vec<f64>,
    /// Its sum over the columns.
    pub totals: Vec<f64>,
}

impl Columns {
    pub fn new(level: Level, [shapes, rates, inverses]: [Vec<f64>; 3]) -> Self {
        let (rank, divergence) = (shapes.len() / inverses.len().max(1), OnceLock::new());
        Self { level, rank, shapes, rates, inverses, divergence }
    }

    /// With each column's rate at its optimum.
    pub fn with_best_rates(level: Level, rank: usize, shapes: Vec<f64>, rates: Vec<f64>) -> Self {
        let inverses = best_inverses(level, rank, &shapes, &rates);
        Self::new(level, [shapes, rates, inverses])
    }

    pub fn gamma(&self, at: usize) -> Gamma {
        Gamma::new(self.shapes[at], self.rates[at])
    }

    pub fn means(&self) -> Vec<f64> {
        self.shapes.iter().zip(&self.rates).map(|(shape, rate)| shape / rate).collect()
    }

    pub fn table(&self, with_means: bool) -> Table {
        let (rank, width) = (self.rank, self.rank.next_multiple_of(LANES));
        let mut weights = vec![0.0; self.inverses.len() * width];
        let task = |(task, weights): (usize, &mut [f64])| {
            let (mut bound, mut totals, mut terms) = (0.0, vec![0.0; rank], vec![0.0; rank]);
            vectorized(
                #[inline(always)]
                || {
                    for (column, weights) in
                        (task * COLUMNS_PER_TASK..).zip(weights.chunks_exact_mut(width))
                    {
                        let own = column * rank..(column + 1) * rank;
                        let (shapes, rates) = (&self.shapes[own.clone()], &self.rates[own]);
                        bound += self.level.bound(
                            [shapes, rates],
                            self.inverses[column],
                            weights,
                            &mut terms,
                        );
                        for (total, (shape, rate)) in
                            totals.iter_mut().zip(shapes.iter().zip(rates))
                        {
                            *total += shape / rate;
                        }
                    }
                },
            );
            (bound, totals)
        };
        let parts: Vec<_> =
            weights.par_chunks_mut(COLUMNS_PER_TASK * width).enumerate().map(task).collect();
        let bound: f64 = parts.iter().map(|part| part.0).sum();
        self.divergence
            .get_or_init(|| -bound - self.inverses.len() as f64 * self.level.constant(rank));
        let totals = (0..rank).map(|k| parts.iter().map(|part| part.1[k]).sum()).collect();
        Table { weights, means: if with_means { self.means() } else { Vec::new() }, totals }
    }
}

pub fn best_inverses(level: Level, rank: usize, shapes: &[f64], rates: &[f64]) -> Vec<f64> {
    let total = |(shapes, rates): (&[f64], &[f64])| {
        shapes.iter().zip(rates).map(|(s, r)| s / r).sum::<f64>()
    };
    shapes
        .chunks_exact(rank)
        .zip(rates.chunks_exact(rank))
        .map(|own| level.rate.rate + total(own))
        .collect()
}

/// The prior is hierarchical, so it is the factor's own `level`, and not another factor.
impl Factor for Columns {
    /// β, and then the columns' rates.
    type Value = Vec<f64>;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        self.gammas().try_for_each(|gamma| gamma.validate(name))?;
        InputError::require_positive(name, 1.0 + sum(&self.means()))
    }

    fn divergence(&self, _: &Self) -> f64 {
        if self.divergence.get().is_none() {
            self.table(false);
        }
        self.divergence.get().copied().unwrap_or(f64::NAN)
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        let own = [&mut self.shapes, &mut self.rates, &mut self.inverses];
        for (own, target) in own.into_iter().zip([&target.shapes, &target.rates, &target.inverses])
        {
            own.iter_mut()
                .zip(target)
                .for_each(|(own, target)| *own = (1.0 - step) * *own + step * target);
        }
        self.divergence.take();
    }

    fn ln_density(&self, value: &Vec<f64>) -> f64 {
        self.gammas().zip(value).map(|(gamma, value)| gamma.ln_density(value)).sum()
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        self.gammas().map(|gamma| gamma.draw(rng)).collect()
    }
}

impl Columns {
    fn gammas(&self) -> impl Iterator<Item = Gamma> {
        let shared = self.level.shared(self.rank, 0.0).shape;
        let rates = self.inverses.iter().map(move |&inverse| Gamma::new(shared, inverse));
        (0..self.shapes.len()).map(|at| self.gamma(at)).chain(rates)
    }
}
