//! Half a sweep of EM: the factors of every row, or of every column, given the others.
//!
//! SIMD runs across lines. The pass over the cells is in f32, which is precise enough for a start.

use rayon::prelude::*;
use vi_stats::Matrix;
use vi_stats::simd::vectorized;

use super::exposures::{Cells, Exposures};

/// The lines in a block.
const LINES: usize = 16;
/// Cells along the lines whose rates stay in registers, and whose quotients stay in cache.
const GROUP: usize = 4;
const TILE: usize = 256;
/// The fewest cells in a thread's task.
const SHORTEST_TASK: usize = 1 << 15;
/// Larger counts are cut to this, to leave room in f32.
const LARGEST_COUNT: f64 = 1e30;

type Lanes = [f32; LINES];

/// The rows of a matrix of counts, or its columns.
pub(super) struct Lines {
    /// `[blocks, padded length]`, with NaN where a cell is missing and 0 in the padding.
    counts: Vec<Lanes>,
    length: usize,
    cells: Vec<Cells>,
}

impl Lines {
    pub fn rows(counts: &Matrix) -> Self {
        Self::new(counts.values(), counts.columns(), [counts.columns(), 1])
    }

    pub fn columns(counts: &Matrix) -> Self {
        Self::new(counts.values(), counts.rows(), [1, counts.columns()])
    }

    /// `strides` lead to the next line, and to the next cell of a line.
    fn new(values: &[f64], length: usize, strides: [usize; 2]) -> Self {
        let (lines, padded) = (values.len() / length, length.next_multiple_of(GROUP));
        let (mut counts, mut cells) =
            (vec![[0.0; LINES]; lines.div_ceil(LINES) * padded], Vec::new());
        for line in 0..lines {
            let count = |cell: usize| values[line * strides[0] + cell * strides[1]];
            for (cell, lanes) in counts[line / LINES * padded..][..length].iter_mut().enumerate() {
                lanes[line % LINES] = count(cell).clamp(0.0, LARGEST_COUNT) as f32;
            }
            cells.push(Cells::of(length, |cell| count(cell).is_nan()));
        }
        Self { counts, length, cells }
    }

    /// `update` gets a line's number, its factors from `own`, and their pulls and exposures: the log likelihood's
    /// gradient is their difference, and a factor times its pull is the count that it explains.
    pub fn update(
        &self,
        own: &mut [f64],
        others: &[f64],
        update: impl Fn(usize, &mut [f64], &[f64], &[f64]) + Sync,
    ) {
        let (rank, padded) = (others.len() / self.length, self.length.next_multiple_of(GROUP));
        let (grouped, exposures) =
            (interleaved::<GROUP>(others, rank), Exposures::new(others, rank));
        let blocks = own
            .par_chunks_mut(LINES * rank)
            .zip(self.counts.par_chunks(padded))
            .zip(self.cells.par_chunks(LINES))
            .enumerate();
        blocks.with_min_len(SHORTEST_TASK.div_ceil(LINES * padded)).for_each(
            |(block, ((own, counts), cells))| {
                let (pulls, mut of_line) =
                    (pulls(&interleaved(own, rank), &grouped, counts), vec![0.0; rank]);
                for (line, (factors, cells)) in own.chunks_exact_mut(rank).zip(cells).enumerate() {
                    of_line.iter_mut().zip(&pulls).for_each(|(pull, lanes)| *pull = lanes[line]);
                    let exposures = exposures.of(cells);
                    update(
                        block * LINES + line,
                        factors,
                        &of_line,
                        &exposures.as_flattened()[..rank],
                    );
                }
            },
        );
    }
}

/// `[lines, rank]` as `[groups of N lines, rank]`, padded with zeros.
fn interleaved<const N: usize>(factors: &[f64], rank: usize) -> Vec<[f32; N]> {
    let mut groups = vec![[0.0; N]; (factors.len() / rank).div_ceil(N) * rank];
    for (line, factors) in factors.chunks_exact(rank).enumerate() {
        for (lanes, &factor) in groups[line / N * rank..].iter_mut().zip(factors) {
            lanes[line % N] = factor as f32;
        }
    }
    groups
}

/// For each factor of a block's lines, Σ count / rate × the other side's factor.
fn pulls(own: &[Lanes], others: &[[f32; GROUP]], counts: &[Lanes]) -> Vec<[f64; LINES]> {
    let (mut pulls, mut tile) =
        (vec![[0.0; LINES]; own.len()], [[[0.0; LINES]; GROUP]; TILE / GROUP]);
    for (counts, others) in counts.chunks(TILE).zip(others.chunks(TILE / GROUP * own.len())) {
        let tile = &mut tile[..counts.len() / GROUP];
        fill_quotients(tile, own, others, counts);
        let done = add_pulls::<5>(0, tile, others, &mut pulls);
        let done = add_pulls::<2>(done, tile, others, &mut pulls);
        add_pulls::<1>(done, tile, others, &mut pulls);
    }
    pulls
}

/// Each count over its rate, and 0 where it is missing.
fn fill_quotients(
    tile: &mut [[Lanes; GROUP]],
    own: &[Lanes],
    others: &[[f32; GROUP]],
    counts: &[Lanes],
) {
    vectorized(
        #[inline(always)]
        || {
            let groups = tile.iter_mut().zip(counts.as_chunks::<GROUP>().0);
            for ((cells, counts), others) in groups.zip(others.chunks_exact(own.len())) {
                let mut rates = [[0.0; LINES]; GROUP];
                for (own, others) in own.iter().zip(others) {
                    for cell in 0..GROUP {
                        add_product(&mut rates[cell], own, others[cell]);
                    }
                }
                for (rate, count) in rates.as_flattened_mut().iter_mut().zip(counts.as_flattened())
                {
                    let quotient = count / *rate;
                    *rate = if quotient > 0.0 { quotient } else { 0.0 };
                }
                *cells = rates;
            }
        },
    );
}

/// The factors from `done` on, `N` at a time. Returns how many are then done.
fn add_pulls<const N: usize>(
    mut done: usize,
    quotients: &[[Lanes; GROUP]],
    others: &[[f32; GROUP]],
    pulls: &mut [[f64; LINES]],
) -> usize {
    let rank = pulls.len();
    for pulls in pulls[done..].as_chunks_mut::<N>().0 {
        let sums = vectorized(
            #[inline(always)]
            || {
                let mut sums = [[0.0; LINES]; N];
                for (quotients, others) in quotients.iter().zip(others.chunks_exact(rank)) {
                    let others = &others[done..][..N];
                    for (cell, quotient) in quotients.iter().enumerate() {
                        for k in 0..N {
                            add_product(&mut sums[k], quotient, others[k][cell]);
                        }
                    }
                }
                sums
            },
        );
        for (pull, &sum) in pulls.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
            *pull += f64::from(sum.min(f32::MAX));
        }
        done += N;
    }
    done
}

#[inline(always)]
fn add_product(totals: &mut Lanes, lanes: &Lanes, factor: f32) {
    for line in 0..LINES {
        totals[line] = lanes[line].mul_add(factor, totals[line]);
    }
}

#[cfg(test)]
mod tests {
    use vi_stats::Rng;
    use vi_stats::simd::dot;

    use super::*;

    #[test]
    fn pulls_and_exposures_are_their_sums() {
        let mut rng = Rng::new(0);
        for (lines, length, rank) in [(1, 1, 1), (19, 263, 8), (35, 7, 17)] {
            let mut random = |count: usize| Vec::from_iter((0..count).map(|_| rng.uniform()));
            let (own, others, mut cells) =
                (random(lines * rank), random(length * rank), random(lines * length));
            for (at, cell) in cells.iter_mut().enumerate() {
                // Later lines miss more of their cells.
                *cell = if *cell * (lines as f64) < (at / length) as f64 {
                    f64::NAN
                } else {
                    (at % 9) as f64
                };
            }
            let flipped =
                (0..cells.len()).map(|at| cells[at % lines * length + at / lines]).collect();
            let (mut expected, flipped) = (Vec::new(), Matrix::new(flipped, lines).unwrap());
            for (own, counts) in own.chunks(rank).zip(cells.chunks(length)) {
                let present =
                    counts.iter().zip(others.chunks(rank)).filter(|(count, _)| !count.is_nan());
                let term = |k: usize| {
                    present
                        .clone()
                        .map(move |(count, other)| (count / dot(own, other) + 3.0) * other[k])
                };
                expected.extend((0..rank).map(|k| term(k).sum::<f64>()));
            }
            for side in
                [Lines::rows(&Matrix::new(cells, length).unwrap()), Lines::columns(&flipped)]
            {
                let mut found = own.clone();
                side.update(&mut found, &others, |_, factors, pulls, exposures| {
                    (0..rank).for_each(|k| factors[k] = pulls[k] + 3.0 * exposures[k]);
                });
                assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-5 * (1.0 + b)));
            }
        }
    }
}
