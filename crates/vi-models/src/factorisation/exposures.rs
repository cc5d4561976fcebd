//! Sums of the other side's factors over the cells that a row or a column has.

use vi_stats::simd::vectorized;

/// Factors whose sums stay in registers.
const TOGETHER: usize = 12;

/// The shorter list of a line's cells.
pub(super) enum Cells {
    Present(Vec<usize>),
    Missing(Vec<usize>),
}

impl Cells {
    pub fn of(length: usize, is_missing: impl Fn(usize) -> bool) -> Self {
        let (missing, present): (Vec<_>, Vec<_>) = (0..length).partition(|&cell| is_missing(cell));
        if missing.len() < present.len() { Self::Missing(missing) } else { Self::Present(present) }
    }
}

pub(super) struct Exposures {
    /// `[chunks of factors, cells]`, padded with zeros.
    chunks: Vec<Vec<[f64; TOGETHER]>>,
    totals: Vec<[f64; TOGETHER]>,
}

impl Exposures {
    pub fn new(others: &[f64], rank: usize) -> Self {
        let mut chunks = vec![vec![[0.0; TOGETHER]; others.len() / rank]; rank.div_ceil(TOGETHER)];
        for (cell, factors) in others.chunks_exact(rank).enumerate() {
            for (chunk, factors) in chunks.iter_mut().zip(factors.chunks(TOGETHER)) {
                chunk[cell][..factors.len()].copy_from_slice(factors);
            }
        }
        let totals = chunks.iter().map(|chunk| sum(chunk.iter())).collect();
        Self { chunks, totals }
    }

    pub fn of(&self, cells: &Cells) -> Vec<[f64; TOGETHER]> {
        let of_chunk = |(chunk, totals): (&Vec<[f64; TOGETHER]>, &[f64; TOGETHER])| {
            let (Cells::Present(listed) | Cells::Missing(listed)) = cells;
            let listed = sum(listed.iter().map(|&cell| &chunk[cell]));
            match cells {
                Cells::Present(_) => listed,
                Cells::Missing(_) => std::array::from_fn(|k| (totals[k] - listed[k]).max(0.0)),
            }
        };
        self.chunks.iter().zip(&self.totals).map(of_chunk).collect()
    }
}

fn sum<'a>(terms: impl Iterator<Item = &'a [f64; TOGETHER]>) -> [f64; TOGETHER] {
    vectorized(
        #[inline(always)]
        || {
            let mut totals = [0.0; TOGETHER];
            for term in terms {
                for k in 0..TOGETHER {
                    totals[k] += term[k];
                }
            }
            totals
        },
    )
}
