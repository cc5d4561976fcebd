//! The local factors of one row. A cell's count is shared among the factors in proportion to
//! exp E[ln θ] × exp E[ln β], so its shares are never stored, and a zero costs nothing.

use vi_math::simd::{add_scaled, dot, sum, vectorized};
use vi_math::special::{digamma, exp, ln};

use super::columns::{LANES, Table};
use super::level::Level;
use crate::factors::Gamma;

type Block = [f64; LANES];

/// A row that starts afresh takes rounds until they move less than this share of its counts.
const SETTLED_SHARE: f64 = 2e-3;
/// For a new row, whose weights are wanted for their own sake.
pub const EXACTLY: Effort = Effort { rounds: 500, settled: 1e-5 };
pub const ROUGHLY: Effort = Effort { rounds: 20, settled: SETTLED_SHARE };

#[derive(Clone, Copy)]
pub struct Effort {
    rounds: usize,
    settled: f64,
}

/// One row under one table. Its arrays are reused from one row to the next.
pub struct Workspace<'a> {
    table: &'a Table,
    level: Level,
    /// The row's counts in each factor.
    counts: Vec<f64>,
    /// The mean of the row's rate.
    rate: f64,
    /// E[β], summed over the row's cells that are not missing.
    exposures: Vec<f64>,
    shapes: Vec<f64>,
    rates: Vec<f64>,
    weights: Vec<f64>,
    terms: Vec<f64>,
    /// Of each cell above 0: its column, its count, and the sum of its factors' weights.
    columns: Vec<usize>,
    values: Vec<f64>,
    sums: Vec<f64>,
}

#[inline(always)]
fn lanes(value: impl Fn(usize) -> f64) -> Block {
    // Emits nothing, but keeps the compiler from vectorising across blocks in place of lanes.
    std::hint::black_box(());
    [value(0), value(1), value(2), value(3)]
}

impl<'a> Workspace<'a> {
    pub fn new(table: &'a Table, level: Level) -> Self {
        let rank = table.totals.len();
        let [counts, weights] = [(); 2].map(|()| vec![0.0; rank.next_multiple_of(LANES)]);
        let [exposures, shapes, rates, terms] = [(); 4].map(|()| vec![0.0; rank]);
        let (columns, values, sums) = Default::default();
        Self {
            table,
            level,
            counts,
            rate: 0.0,
            exposures,
            shapes,
            rates,
            weights,
            terms,
            columns,
            values,
            sums,
        }
    }

    /// The factors of the row's weights, from its `memory` if that is not empty.
    pub fn infer(&mut self, cells: &[(usize, f64)], memory: &[f64]) -> Vec<Gamma> {
        vectorized(
            #[inline(always)]
            || self.prepare(cells, memory, EXACTLY),
        );
        self.shapes.iter().zip(&self.rates).map(|(&shape, &rate)| Gamma::new(shape, rate)).collect()
    }

    /// Updates the row's weights and then its cells' shares, and returns its part of the ELBO, less
    /// the constants. `memory` is empty, or holds the row's counts in each factor, and its rate.
    ///
    /// The statistics are E[θ] summed over the rows, the counts by column and factor, and where some
    /// cell is missing, E[θ] summed over each column's missing cells.
    #[inline(always)]
    pub fn update(
        &mut self,
        cells: &[(usize, f64)],
        memory: &mut [f64],
        statistics: &mut [f64],
    ) -> f64 {
        let (rank, width) = (self.shapes.len(), self.weights.len());
        let inverse = self.prepare(cells, memory, ROUGHLY);
        let bound = self.level.bound(
            [&self.shapes, &self.rates],
            inverse,
            &mut self.weights,
            &mut self.terms,
        );
        let (totals, rest) = statistics.split_at_mut(width);
        let (by_column, missing) = rest.split_at_mut(self.table.weights.len());
        self.share::<true>(by_column);
        for sum in &mut self.sums {
            *sum = ln(*sum);
        }
        for (mean, (shape, rate)) in self.terms.iter_mut().zip(self.shapes.iter().zip(&self.rates))
        {
            *mean = shape / rate;
        }
        add_scaled(&mut totals[..rank], 1.0, &self.terms);
        if self.columns.len() < cells.len() {
            for &(column, _) in cells.iter().filter(|cell| cell.1.is_nan()) {
                add_scaled(&mut missing[column * rank..][..rank], 1.0, &self.terms);
            }
        }
        if let Some((rate, counts)) = memory.split_last_mut() {
            *rate = self.rate;
            counts.copy_from_slice(&self.counts[..rank]);
        }
        bound + dot(&self.sums, &self.values) - dot(&self.terms, &self.exposures)
    }

    /// Loads the row and fits its weights. Returns the rate of the factor of its rate.
    #[inline(always)]
    fn prepare(&mut self, cells: &[(usize, f64)], memory: &[f64], effort: Effort) -> f64 {
        let rank = self.shapes.len();
        self.columns.clear();
        self.values.clear();
        self.exposures.copy_from_slice(&self.table.totals);
        for &(column, count) in cells {
            if count > 0.0 {
                self.columns.push(column);
                self.values.push(count);
            } else if count.is_nan() {
                add_scaled(&mut self.exposures, -1.0, &self.table.means[column * rank..][..rank]);
            }
        }
        self.exposures.iter_mut().for_each(|exposure| *exposure = exposure.max(0.0));
        self.sums.resize(self.values.len(), 0.0);
        match memory.split_last() {
            Some((&rate, counts)) if rate > 0.0 => {
                self.counts[..rank].copy_from_slice(counts);
                self.rate = rate;
            }
            _ => self.settle(effort),
        }
        self.weigh()
    }

    /// From counts in proportion to the factors' sizes, which gives the weights an even start.
    #[inline(always)]
    fn settle(&mut self, effort: Effort) {
        let (rank, total) = (self.shapes.len(), sum(&self.values));
        self.counts[..rank].fill(total / rank as f64);
        self.rate = self.level.rate.mean();
        for _ in 0..effort.rounds {
            let rate = self.rate;
            self.weigh();
            for (weight, (&shape, rate)) in
                self.weights.iter_mut().zip(self.shapes.iter().zip(&self.rates))
            {
                *weight = exp(digamma(shape)) / rate;
            }
            self.share::<false>(&mut []);
            let pairs = self.counts.iter().zip(&self.shapes);
            let moved: f64 =
                pairs.map(|(count, shape)| (self.level.shape + count - shape).abs()).sum();
            if moved <= effort.settled * total
                && (self.rate - rate).abs() <= 10.0 * effort.settled * rate
            {
                break;
            }
        }
    }

    /// The weights given the counts, and then the row's rate.
    #[inline(always)]
    fn weigh(&mut self) -> f64 {
        let parts = self.shapes.iter_mut().zip(&mut self.rates).zip(&mut self.terms);
        for (((shape, rate), mean), (count, exposure)) in
            parts.zip(self.counts.iter().zip(&self.exposures))
        {
            (*shape, *rate) = (self.level.shape + count, self.rate + exposure);
            *mean = *shape / *rate;
        }
        let shared = self.level.shared(self.shapes.len(), sum(&self.terms));
        self.rate = shared.mean();
        shared.rate
    }

    /// Shares each cell's count among the factors, and if `SCATTERS`, adds that to its column.
    #[inline(always)]
    fn share<const SCATTERS: bool>(&mut self, by_column: &mut [f64]) {
        let (own, table) =
            (self.weights.as_chunks::<LANES>().0, self.table.weights.as_chunks::<LANES>().0);
        let (width, by_column) = (own.len(), by_column.as_chunks_mut::<LANES>().0);
        // The sums come first, so that one cell's loads and division overlap the next one's.
        for (&column, total) in self.columns.iter().zip(&mut self.sums) {
            let mut sums = [0.0; LANES];
            for (&own, &other) in own.iter().zip(&table[column * width..][..width]) {
                sums = lanes(|k| own[k].mul_add(other[k], sums[k]));
            }
            let sums = std::hint::black_box(sums);
            *total = (sums[0] + sums[2]) + (sums[1] + sums[3]);
        }
        self.counts.fill(0.0);
        let counts = &mut self.counts.as_chunks_mut::<LANES>().0[..width];
        for (&column, (count, total)) in self.columns.iter().zip(self.values.iter().zip(&self.sums))
        {
            let (ratio, other) = (count / total, &table[column * width..][..width]);
            let targets =
                if SCATTERS { &mut by_column[column * width..][..width] } else { &mut [] };
            for at in 0..width {
                let (own, other, old) = (own[at], other[at], counts[at]);
                let shares = lanes(|k| ratio * own[k] * other[k]);
                counts[at] = lanes(|k| old[k] + shares[k]);
                if SCATTERS {
                    let old = targets[at];
                    targets[at] = lanes(|k| old[k] + shares[k]);
                }
            }
        }
    }
}
