//! A factorisation and its counts, in the local and global scheme.

use rayon::prelude::*;
use vi_math::simd::{sum, vectorized};
use vi_runtime::{InputError, Rng, Share};

use super::cells::Cells;
use super::columns::{Columns, LANES, Table, best_inverses};
use super::level::Level;
use super::margins::Margins;
use super::posterior::{FactorPosterior, reports_all};
use super::row::Workspace;
use super::start;
use crate::factors::Gamma;
use crate::{Error, LocalGlobal};

/// A large fit ends when this much is left to gain for each cell above 0; on AP and MovieLens, held-out
/// recall has long stopped rising by then. With fewer cells than `MANY_CELLS` it is stricter in proportion.
const TOLERANCE_PER_CELL: f64 = 0.02;
const MANY_CELLS: f64 = 5e4;
/// A task sums into its own copy of the columns, so it takes at least this many cells for each.
const CELLS_PER_COLUMN: f64 = 8.0;
/// The share of each column's counts that a start spreads over all factors, so that none is shut out.
const SPREAD: f64 = 0.3;

pub(super) struct Factorisation<'a> {
    pub rank: usize,
    pub row_names: Option<&'a [String]>,
    pub data: Share<'a, Vec<Cells>>,
    pub names: &'a [String],
    pub margins: Margins,
    pub rows: Level,
    /// With no columns: the level is all that a prior has.
    pub prior: Columns,
    /// The weight and the factor that would give every cell the mean count.
    pub typical: f64,
}

impl Factorisation<'_> {
    fn width(&self) -> usize {
        self.rank.next_multiple_of(LANES)
    }

    /// Columns whose counts are shared out in proportion to `loadings`, but for the part `spread`.
    fn start_from(&self, loadings: &[f64], spread: f64, rng: &mut Rng) -> Columns {
        let (rank, level) = (self.rank, self.prior.level);
        let mut shapes = Vec::with_capacity(loadings.len());
        for (loadings, total) in loadings.chunks_exact(rank).zip(&self.margins.totals) {
            let whole = sum(loadings).max(f64::MIN_POSITIVE);
            for loading in loadings {
                let share =
                    (1.0 - spread) * loading / whole + spread * (0.5 + rng.uniform()) / rank as f64;
                shapes.push(level.shape + total * share);
            }
        }
        let rates =
            vec![self.data.rows() as f64 * self.typical + level.shape / self.typical; shapes.len()];
        Columns::with_best_rates(level, rank, shapes, rates)
    }

    fn started(&self, spread: f64, rng: &mut Rng) -> Result<Columns, Error> {
        let sizes = [self.rank, self.rows_per_task()];
        let loadings = start::loadings(&self.data, &self.margins.roots, sizes, rng)?;
        let loadings = loadings.unwrap_or_else(|| vec![1.0; self.names.len() * self.rank]);
        Ok(self.start_from(&loadings, spread, rng))
    }

    /// The shapes and rates of β.
    fn updated(&self, current: &Columns, statistics: &[f64]) -> [Vec<f64>; 2] {
        let (rank, width, level) = (self.rank, self.width(), current.level);
        let (totals, rest) = statistics.split_at(width);
        let (counts, missing) = rest.split_at(self.names.len() * width);
        let [mut shapes, mut rates] = [(); 2].map(|()| Vec::with_capacity(current.shapes.len()));
        let shared = level.shared(rank, 0.0).shape;
        for (column, (counts, inverse)) in
            counts.chunks_exact(width).zip(&current.inverses).enumerate()
        {
            let (totals, rate) = (&totals[..rank], shared / inverse);
            shapes.extend(counts[..rank].iter().map(|count| level.shape + count));
            match missing.get(column * rank..(column + 1) * rank) {
                Some(missing) => rates.extend(
                    totals.iter().zip(missing).map(|(all, part)| rate + (all - part).max(0.0)),
                ),
                None => rates.extend(totals.iter().map(|total| rate + total)),
            }
        }
        [shapes, rates]
    }

    /// The factors of every rank's rows, by row and factor.
    fn all_rows(&self, columns: &Columns, memory: &[f64]) -> Result<Vec<Gamma>, InputError> {
        let (table, width, mut own) = (self.expectations(columns), self.memory(), Vec::new());
        self.data.pass(|batch, rows| {
            let infer = |workspace: &mut Workspace, (cells, row): (&Cells, usize)| {
                workspace
                    .infer(cells, memory.get(row * width..(row + 1) * width).unwrap_or_default())
            };
            let workspace = || Workspace::new(&table, self.rows);
            own.par_extend(batch.par_iter().zip(rows).map_init(workspace, infer).flatten_iter());
            Ok::<_, InputError>(())
        })?;
        Ok(self.data.team().gather(own)?.concat())
    }
}

impl LocalGlobal for Factorisation<'_> {
    type Batch = Vec<Cells>;
    type Global = Columns;
    type Expectations = Table;
    type Posterior = FactorPosterior;

    fn data(&self) -> Share<'_, Vec<Cells>> {
        self.data.clone()
    }

    fn statistics(&self) -> usize {
        let missing = if self.margins.missing > 0.0 { self.rank } else { 0 };
        self.width() + self.names.len() * (self.width() + missing)
    }

    fn prior(&self) -> &Columns {
        &self.prior
    }

    fn start(&self, rng: &mut Rng) -> Result<Columns, Error> {
        self.started(SPREAD, rng)
    }

    /// Mostly noise, since the singular vectors are much the same every time.
    fn restart(&self, rng: &mut Rng) -> Result<Columns, Error> {
        self.started(1.0 - SPREAD * rng.uniform(), rng)
    }

    fn expectations(&self, columns: &Columns) -> Table {
        columns.table(self.margins.missing > 0.0)
    }

    fn local(
        &self,
        table: &Table,
        batch: &Vec<Cells>,
        rows: &[usize],
        memory: &mut [f64],
        statistics: &mut [f64],
    ) -> f64 {
        let constant =
            self.rows.constant(self.rank) - self.margins.ln_factorials / self.data.rows() as f64;
        let (mut workspace, mut memories) =
            (Workspace::new(table, self.rows), memory.chunks_exact_mut(self.memory()));
        vectorized(
            #[inline(always)]
            || {
                let mut bound = rows.len() as f64 * constant;
                for &row in rows {
                    bound += workspace.update(
                        &batch[row],
                        memories.next().unwrap_or_default(),
                        statistics,
                    );
                }
                bound
            },
        )
    }

    fn global(&self, current: &Columns, statistics: &[f64]) -> Columns {
        let [shapes, rates] = self.updated(current, statistics);
        Columns::with_best_rates(current.level, self.rank, shapes, rates)
    }

    /// The columns' rates follow the current β, since a batch's own is noisy.
    fn global_of_batch(&self, current: &Columns, statistics: &[f64]) -> Columns {
        let [shapes, rates] = self.updated(current, statistics);
        let inverses = best_inverses(current.level, self.rank, &current.shapes, &current.rates);
        Columns::new(current.level, [shapes, rates, inverses])
    }

    fn posterior(&self, columns: Columns, memory: Vec<f64>) -> FactorPosterior {
        let is_small = reports_all(self.data.rows(), self.names.len(), self.rank);
        // A rank that fails here tells the others when the fit's result is agreed.
        let rows =
            is_small.then(|| self.all_rows(&columns, &memory).ok()).flatten().unwrap_or_default();
        FactorPosterior::sorted(self.names, self.rows, &columns, &rows, self.row_names)
    }

    fn memory(&self) -> usize {
        self.rank + 1
    }

    fn rows_per_task(&self) -> usize {
        let cells = (CELLS_PER_COLUMN * self.names.len() as f64).max(1e4);
        let of_row = 1.0 + (self.margins.filled + self.margins.missing) / self.data.rows() as f64;
        (cells / of_row).ceil() as usize
    }

    fn tolerance(&self) -> f64 {
        let cells = self.margins.filled;
        TOLERANCE_PER_CELL * cells * (cells / MANY_CELLS).min(1.0)
    }

    fn save_global(&self, columns: &Columns) -> Option<Vec<f64>> {
        Some([&columns.shapes[..], &columns.rates, &columns.inverses].concat())
    }

    fn restore_global(&self, mut numbers: &[f64]) -> Option<Columns> {
        let size = self.names.len() * self.rank;
        let parts = [numbers.split_off(..size)?, numbers.split_off(..size)?, numbers];
        (numbers.len() == self.names.len())
            .then(|| Columns::new(self.prior.level, parts.map(Vec::from)))
    }
}
