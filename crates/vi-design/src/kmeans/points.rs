//! Sampled rows, on a common scale.

use rayon::prelude::*;
use vi_math::simd::vectorized;

/// Rows that one thread takes at a time, times their length.
const GRAIN: usize = 1 << 15;

pub(super) struct Points {
    pub values: Vec<f64>,
    pub width: usize,
}

impl Points {
    pub fn count(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.width..][..self.width]
    }

    pub fn map<T: Send>(&self, of: impl Fn(&[f64]) -> T + Sync) -> Vec<T> {
        let blocks = self.values.par_chunks(GRAIN.div_ceil(self.width) * self.width);
        let block = |block: &[f64]| {
            let mut results = Vec::with_capacity(block.len() / self.width);
            vectorized(
                #[inline(always)]
                || {
                    for point in block.chunks_exact(self.width) {
                        results.push(of(point));
                    }
                },
            );
            results
        };
        blocks.flat_map_iter(block).collect()
    }
}
