//! Responsibilities and sufficient statistics, a tile of rows at a time.
//!
//! A tile is transposed so that SIMD lanes run across rows, whatever the number of columns. Distances
//! are squared differences, never x² - 2xm + m², which cancels for tight clusters.

use pulp::{Arch, Simd, WithSimd};
use vi_math::simd::{self, vectorized};
use vi_math::special::{exp, ln};
use vi_runtime::Matrix;

pub const TILE: usize = 16;
pub type Lanes = [f64; TILE];
/// Components scored together, to reuse each load of the tile.
const BLOCK: usize = 2;
/// From this many columns, a row is added only to the components that are responsible for it.
const WIDE: usize = 8;
const NEGLIGIBLE: f64 = 1e-14;

/// The expected log joint density of a row and each component.
pub struct Kernel {
    /// Subtracted from every row, to keep the products below small.
    origin: Vec<f64>,
    /// By component and column.
    means: Vec<f64>,
    /// By block and column: for each component of the block, r = √(precision / 2) and -r × mean.
    blocks: Vec<[(f64, f64); BLOCK]>,
    constants: Vec<f64>,
}

/// How many statistics a component has: its count, then for each column the sums of x - mean, then
/// those of its square.
pub fn stride(columns: usize) -> usize {
    1 + 2 * columns
}

/// Writes `rows`, less `origin`, column by column. Spare lanes keep what they held.
#[inline(always)]
pub fn transpose(data: &Matrix, rows: &[usize], origin: &[f64], tile: &mut [Lanes]) {
    for (lane, &row) in rows.iter().take(TILE).enumerate() {
        for ((column, x), origin) in tile.iter_mut().zip(data.row(row)).zip(origin) {
            column[lane] = x - origin;
        }
    }
}

/// Turns each lane's logits into probabilities, and returns the log of their normalisers.
#[inline(always)]
pub fn softmax(logits: &mut [Lanes]) -> Lanes {
    let (mut largest, mut totals) = ([f64::MIN; TILE], [0.0; TILE]);
    for logit in logits.iter() {
        for lane in 0..TILE {
            largest[lane] = if logit[lane] > largest[lane] { logit[lane] } else { largest[lane] };
        }
    }
    for logit in logits.iter_mut() {
        for lane in 0..TILE {
            // The floor keeps the processor off its slow path for subnormal numbers.
            let relative = logit[lane] - largest[lane];
            logit[lane] = exp(if relative < -300.0 { -300.0 } else { relative });
            totals[lane] += logit[lane];
        }
    }
    for lane in 0..TILE {
        largest[lane] += ln(totals[lane]);
        totals[lane] = 1.0 / totals[lane];
    }
    for logit in logits.iter_mut() {
        for lane in 0..TILE {
            logit[lane] *= totals[lane];
        }
    }
    largest
}

impl Kernel {
    pub fn new(
        origin: Vec<f64>,
        ln_weights: Vec<f64>,
        cells: impl Iterator<Item = Quadratic>,
    ) -> Self {
        let (columns, mut constants) = (origin.len(), ln_weights);
        let mut blocks = vec![[(0.0, 0.0); BLOCK]; constants.len().div_ceil(BLOCK) * columns];
        let mut means = Vec::with_capacity(constants.len() * columns);
        for (at, cell) in cells.enumerate() {
            let (component, column, root) =
                (at / columns, at % columns, (0.5 * cell.precision).sqrt());
            blocks[component / BLOCK * columns + column][component % BLOCK] =
                (root, root * (origin[column] - cell.mean));
            constants[component] += cell.constant;
            means.push(cell.mean);
        }
        Self { origin, means, blocks, constants }
    }

    /// Adds the statistics of `rows`, and returns their part of the ELBO.
    pub fn accumulate(&self, data: &Matrix, rows: &[usize], statistics: &mut [f64]) -> f64 {
        let wide = self.origin.len() >= WIDE;
        let mut lane_sums = vec![[0.0; TILE]; if wide { 0 } else { statistics.len() }];
        let bound = self.each_tile(
            data,
            rows,
            #[inline(always)]
            |rows, tile, responsibilities| {
                if wide {
                    self.add_by_row(data, rows, responsibilities, statistics);
                } else {
                    self.add_by_lane(rows.len(), tile, responsibilities, &mut lane_sums);
                }
            },
        );
        statistics.iter_mut().zip(&lane_sums).for_each(|(sum, lanes)| *sum += simd::sum(lanes));
        bound
    }

    /// Calls `visit` with each tile's rows, values and responsibilities, and returns the sum of the
    /// rows' log normalisers.
    #[inline(always)]
    pub fn each_tile(
        &self,
        data: &Matrix,
        rows: &[usize],
        mut visit: impl FnMut(&[usize], &[Lanes], &mut [Lanes]),
    ) -> f64 {
        let mut tile = vec![[0.0; TILE]; self.origin.len()];
        let mut logits = vec![[0.0; TILE]; self.constants.len()];
        vectorized(
            #[inline(always)]
            || {
                let mut bound = 0.0;
                for rows in rows.chunks(TILE) {
                    transpose(data, rows, &self.origin, &mut tile);
                    Arch::new().dispatch(Scores { kernel: self, tile: &tile, logits: &mut logits });
                    bound += simd::sum(&softmax(&mut logits)[..rows.len()]);
                    visit(rows, &tile, &mut logits);
                }
                bound
            },
        )
    }

    #[inline(always)]
    fn add_by_row(&self, data: &Matrix, rows: &[usize], weights: &[Lanes], statistics: &mut [f64]) {
        let columns = self.origin.len();
        let components =
            statistics.chunks_exact_mut(stride(columns)).zip(self.means.chunks_exact(columns));
        for ((statistics, means), weights) in components.zip(weights) {
            for (&row, &weight) in rows.iter().zip(weights).filter(|pair| *pair.1 > NEGLIGIBLE) {
                statistics[0] += weight;
                let (firsts, seconds) = statistics[1..].split_at_mut(columns);
                let sums = firsts.iter_mut().zip(seconds);
                for ((first, second), (x, mean)) in sums.zip(data.row(row).iter().zip(means)) {
                    let weighted = weight * (x - mean);
                    *first += weighted;
                    *second = weighted.mul_add(x - mean, *second);
                }
            }
        }
    }

    #[inline(always)]
    fn add_by_lane(&self, used: usize, tile: &[Lanes], weights: &mut [Lanes], sums: &mut [Lanes]) {
        let columns = tile.len();
        let components =
            sums.chunks_exact_mut(stride(columns)).zip(self.means.chunks_exact(columns));
        for ((sums, means), weights) in components.zip(weights) {
            weights[used..].fill(0.0);
            simd::add_scaled(&mut sums[0], 1.0, weights);
            let (firsts, seconds) = sums[1..].split_at_mut(columns);
            for (column, (first, second)) in firsts.iter_mut().zip(seconds).enumerate() {
                let (x, mean) = (&tile[column], means[column] - self.origin[column]);
                for lane in 0..TILE {
                    let weighted = weights[lane] * (x[lane] - mean);
                    first[lane] += weighted;
                    second[lane] = weighted.mul_add(x[lane] - mean, second[lane]);
                }
            }
        }
    }
}

/// Each component's logit for each row of a tile, in explicit SIMD: left to itself, the compiler
/// makes this loop scalar on AVX2.
struct Scores<'a> {
    kernel: &'a Kernel,
    tile: &'a [Lanes],
    logits: &'a mut [Lanes],
}

impl WithSimd for Scores<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { kernel, tile, logits } = self;
        let blocks = kernel.blocks.chunks_exact(tile.len()).zip(kernel.constants.chunks(BLOCK));
        for ((block, constants), logits) in blocks.zip(logits.chunks_mut(BLOCK)) {
            // Only as many registers as a tile fills are used.
            let mut squares = [[simd.splat_f64s(0.0); TILE]; BLOCK];
            for (cells, column) in block.iter().zip(tile) {
                for (totals, &(slope, offset)) in squares.iter_mut().zip(cells) {
                    let (slope, offset) = (simd.splat_f64s(slope), simd.splat_f64s(offset));
                    for (total, &x) in totals.iter_mut().zip(S::as_simd_f64s(column).0) {
                        let distance = simd.mul_add_f64s(x, slope, offset);
                        *total = simd.mul_add_f64s(distance, distance, *total);
                    }
                }
            }
            for (at, squares) in squares.iter().enumerate() {
                if let (Some(logits), Some(&constant)) = (logits.get_mut(at), constants.get(at)) {
                    for (logit, &square) in S::as_mut_simd_f64s(logits).0.iter_mut().zip(squares) {
                        *logit = simd.sub_f64s(simd.splat_f64s(constant), square);
                    }
                }
            }
        }
    }
}

/// E[ln N(x)] = `constant` - `precision` (x - `mean`)² / 2.
pub struct Quadratic {
    pub mean: f64,
    pub precision: f64,
    pub constant: f64,
}
