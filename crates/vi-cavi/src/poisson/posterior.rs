//! Fitted factors, and what they say of rows.

use rayon::prelude::*;
use vi_math::simd::{dot, vectorized};
use vi_math::special::{ln_1p, ln_gamma, ln_rising};
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};

use super::cells::Cells;
use super::columns::Columns;
use super::level::Level;
use super::margins::check;
use super::quantiles::Quantiles;
use super::row::Workspace;
use crate::factors::{Factor, Gamma};
use crate::{Approximation, Error, Quantity};

/// How many of each factor's columns a large fit summarises.
const REPORTED_COLUMNS: usize = 10;
/// A fit with more weights and factors than this summarises only the factors' heaviest columns.
const MOST_REPORTED: usize = 30_000;

pub fn reports_all(rows: usize, columns: usize, rank: usize) -> bool {
    (rows + columns).saturating_mul(rank) <= MOST_REPORTED
}

/// The factors of a [`PoissonFactorisation`](crate::PoissonFactorisation).
#[derive(Clone, Debug)]
pub struct FactorPosterior {
    pub(super) names: Vec<String>,
    pub(super) row_level: Level,
    pub(super) columns: Columns,
    /// E[β], by column and factor.
    means: Vec<f64>,
    /// θ by row and factor, and the rows' names, if the fit reports them.
    rows: Vec<Gamma>,
    row_names: Option<Vec<String>>,
    /// The places in β of what the fit reports.
    reported: Vec<usize>,
}

/// The `count` largest of `scores` with their places, descending, and by place where they tie.
fn largest(scores: impl Iterator<Item = (usize, f64)>, count: usize) -> Vec<(usize, f64)> {
    let order = |a: &(usize, f64), b: &(usize, f64)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
    let mut all = Vec::from_iter(scores);
    if count < all.len() {
        all.select_nth_unstable_by(count, order);
        all.truncate(count);
        all.shrink_to_fit();
    }
    all.sort_unstable_by(order);
    all
}

impl FactorPosterior {
    pub(super) fn new(names: Vec<String>, row_level: Level, columns: Columns) -> Self {
        let (means, (rows, row_names, reported)) = (columns.means(), Default::default());
        let mut posterior = Self { names, row_level, columns, means, rows, row_names, reported };
        let (rank, top) = (posterior.rank(), posterior.top_columns(REPORTED_COLUMNS));
        let places =
            |(k, top): (usize, Vec<(usize, f64)>)| top.into_iter().map(move |own| own.0 * rank + k);
        posterior.reported = top.into_iter().enumerate().flat_map(places).collect();
        posterior
    }

    /// With the factor of the most counts first.
    pub(super) fn sorted(
        names: &[String],
        row_level: Level,
        columns: &Columns,
        rows: &[Gamma],
        row_names: Option<&[String]>,
    ) -> Self {
        fn permuted<T: Copy>(values: &[T], order: &[(usize, f64)]) -> Vec<T> {
            values
                .chunks_exact(order.len())
                .flat_map(|row| order.iter().map(|k| row[k.0]))
                .collect()
        }
        let order = largest(counts(columns).into_iter().enumerate(), columns.rank);
        let [shapes, rates] = [&columns.shapes, &columns.rates].map(|all| permuted(all, &order));
        let columns = Columns::new(columns.level, [shapes, rates, columns.inverses.clone()]);
        let posterior = Self::new(names.to_vec(), row_level, columns);
        if rows.is_empty() {
            return posterior;
        }
        let (reported, row_names) =
            ((0..posterior.means.len()).collect(), row_names.map(Vec::from));
        Self { rows: permuted(rows, &order), row_names, reported, ..posterior }
    }

    /// The number of factors.
    pub fn rank(&self) -> usize {
        self.columns.rank
    }

    /// The columns' names.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// β: the K factors of one column. Like indexing, it panics beyond the last.
    pub fn column(&self, column: usize) -> Vec<Gamma> {
        (column * self.rank()..(column + 1) * self.rank())
            .map(|at| self.columns.gamma(at))
            .collect()
    }

    /// The mean of β, by column and then by factor.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    /// The priors of θ and of β: the shape, and the prior of each row's or column's rate.
    pub fn priors(&self) -> [(f64, Gamma); 2] {
        [self.row_level, self.columns.level].map(|level| (level.shape, level.rate))
    }

    /// Each factor's share of the fitted counts.
    pub fn shares(&self) -> Vec<f64> {
        let counts = counts(&self.columns);
        let total = counts.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        counts.into_iter().map(|count| count / total).collect()
    }

    /// Each factor's heaviest columns, with their means.
    pub fn top_columns(&self, count: usize) -> Vec<Vec<(usize, f64)>> {
        let top = |k: usize| {
            largest(self.means[k..].iter().step_by(self.rank()).copied().enumerate(), count)
        };
        (0..self.rank()).into_par_iter().map(top).collect()
    }

    /// θ: the factors of each row's K weights. The rows may be new, or those that were fitted.
    pub fn predict(&self, rows: &[Cells]) -> Result<Vec<Vec<Gamma>>, Error> {
        self.by_rows(rows, |_, weights| weights)
    }

    /// The expected count in each column, for a row of these `weights`.
    pub fn expected(&self, weights: &[Gamma]) -> Vec<f64> {
        let (weights, mut expected) =
            (Vec::from_iter(weights.iter().map(Gamma::mean)), vec![0.0; self.names.len()]);
        vectorized(
            #[inline(always)]
            || {
                for (expected, column) in
                    expected.iter_mut().zip(self.means.chunks_exact(self.rank()))
                {
                    *expected = dot(column, &weights);
                }
            },
        );
        expected
    }

    /// The gamma with the posterior mean and variance of the Poisson rate of one cell.
    pub fn rate(&self, weights: &[Gamma], column: usize) -> Gamma {
        let (mut mean, mut variance) = (0.0, 0.0);
        for (at, weight) in (column * self.rank()..).zip(weights) {
            let (part, shape) = (weight.mean() * self.means[at], self.columns.shapes[at]);
            mean += part;
            variance += part * part * (1.0 + weight.shape + shape) / (weight.shape * shape);
        }
        Gamma::new(mean * mean / variance, mean / variance)
    }

    /// For each row, the `count` columns with the highest expected counts, and those counts, among
    /// the columns where it has none above 0.
    pub fn recommend(&self, rows: &[Cells], count: usize) -> Result<Vec<Vec<(usize, f64)>>, Error> {
        self.by_rows(rows, |row, weights| {
            let mut expected = self.expected(&weights);
            rows[row].iter().filter(|cell| cell.1 > 0.0).for_each(|cell| expected[cell.0] = -1.0);
            largest(expected.into_iter().enumerate().filter(|cell| cell.1 >= 0.0), count)
        })
    }

    /// The log predictive probability of each row's `held_out` cells, summed, given its cells in
    /// `seen`, where the held-out ones should be missing. Only cells that are listed are scored.
    ///
    /// A cell's count is Poisson, with its [`rate`](Self::rate).
    pub fn row_scores(&self, seen: &[Cells], held_out: &[Cells]) -> Result<Vec<f64>, Error> {
        let (found, wanted) = (held_out.len(), seen.len());
        let cause = format_args!("has {found} rows; give the rest of each of the {wanted} seen");
        require(found == wanted, "held_out", cause)?;
        self.require_cells(held_out)?;
        self.by_rows(seen, |row, weights| {
            let score = |&(column, count): &(usize, f64)| {
                let Gamma { shape, rate } = self.rate(&weights, column);
                let of_zero = -shape * ln_1p(1.0 / rate);
                if count == 0.0 {
                    return of_zero;
                }
                of_zero + ln_rising(shape, count) - ln_gamma(count + 1.0) - count * ln_1p(rate)
            };
            held_out[row].iter().filter(|cell| !cell.1.is_nan()).map(score).sum()
        })
    }

    fn require_cells(&self, rows: &[Cells]) -> Result<(), InputError> {
        rows.iter().enumerate().try_for_each(|(row, cells)| check(cells, row, self.names.len()))
    }

    fn by_rows<T: Send>(
        &self,
        rows: &[Cells],
        work: impl Fn(usize, Vec<Gamma>) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        self.require_cells(rows)?;
        let table = self.columns.table(true);
        let infer = |workspace: &mut Workspace, (row, cells): (usize, &Cells)| {
            work(row, workspace.infer(cells, &[]))
        };
        Ok(rows
            .par_iter()
            .enumerate()
            .map_init(|| Workspace::new(&table, self.row_level), infer)
            .collect())
    }

    fn reported(&self) -> impl Iterator<Item = Gamma> {
        self.reported.iter().map(|&at| self.columns.gamma(at))
    }
}

/// Each factor's counts: its shapes, less the prior's.
fn counts(columns: &Columns) -> Vec<f64> {
    let of = |k: usize| {
        columns.shapes[k..]
            .iter()
            .step_by(columns.rank)
            .map(|shape| (shape - columns.level.shape).max(0.0))
            .sum()
    };
    (0..columns.rank).map(of).collect()
}

impl Approximation for FactorPosterior {
    fn quantities(&self) -> Vec<Quantity> {
        let (rank, mut quantiles) = (self.rank(), Quantiles::default());
        let label = |name: &str, names: &[String], at: usize| {
            format!("{name}[{},{}]", names[at / rank], at % rank + 1)
        };
        let marginals = Vec::from_iter(self.reported().map(|gamma| quantiles.marginal(gamma)));
        let labels = self.reported.iter().map(|&at| label("beta", &self.names, at));
        if self.rows.is_empty() {
            return vec![
                Quantity::array("beta", [rank, marginals.len() / rank], marginals)
                    .with_labels(labels),
            ];
        }
        let beta = Quantity::array("beta", [self.names.len(), rank], marginals).with_labels(labels);
        let marginals = Vec::from_iter(self.rows.iter().map(|&gamma| quantiles.marginal(gamma)));
        let mut theta = Quantity::array("theta", [self.rows.len() / rank, rank], marginals);
        if let Some(names) = &self.row_names {
            theta = theta.with_labels((0..self.rows.len()).map(|at| label("theta", names, at)));
        }
        vec![theta, beta]
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        self.rows.iter().copied().chain(self.reported()).map(|gamma| gamma.draw(rng)).collect()
    }
}
