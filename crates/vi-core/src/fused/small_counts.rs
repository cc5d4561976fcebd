//! Counts that are small enough to look up in a table, in a quarter of their memory.

use std::sync::LazyLock;

use vi_math::simd::{sum, vectorized};
use vi_math::special::ln_gamma;

use super::for_each_task;

const CODES: usize = 1024;
const COUNTS_PER_TASK: usize = 1 << 13;
/// Adding this leaves a small whole number in the low bits.
const SHIFT: f64 = (1u64 << 52) as f64;

pub(crate) struct SmallCounts {
    /// One more than each count, or 0 where it is missing.
    pub codes: Vec<u16>,
    pub largest_code: usize,
    /// Σ ln count!.
    pub ln_factorials: f64,
}

impl SmallCounts {
    /// None unless each is NaN, which is missing, or a small whole number.
    pub fn of(counts: &[f64]) -> Option<Self> {
        static LN_FACTORIALS: LazyLock<[f64; CODES]> =
            LazyLock::new(|| std::array::from_fn(|code| ln_gamma(code.max(1) as f64)));
        // Most large counts show at once.
        if counts.iter().take(CODES).any(|&count| count >= CODES as f64) {
            return None;
        }
        let (table, mut codes) = (&*LN_FACTORIALS, vec![0; counts.len().next_multiple_of(4)]);
        let mut parts = vec![(0.0, 0); counts.len().div_ceil(COUNTS_PER_TASK)];
        let tasks = parts
            .iter_mut()
            .zip(codes.chunks_mut(COUNTS_PER_TASK).zip(counts.chunks(COUNTS_PER_TASK)));
        for_each_task(tasks.collect(), counts.len(), |(part, (codes, counts))| {
            let largest = vectorized(
                #[inline(always)]
                || encode(counts, codes),
            );
            let mut totals = [0.0; 4];
            for codes in codes.as_chunks::<4>().0 {
                for (total, &code) in totals.iter_mut().zip(codes) {
                    *total += table[usize::from(code) % CODES];
                }
            }
            *part = (sum(&totals), usize::from(largest));
        });
        codes.truncate(counts.len());
        let largest_code = parts.iter().map(|part| part.1).max().unwrap_or(0);
        (largest_code < CODES).then(|| Self {
            codes,
            largest_code,
            ln_factorials: parts.iter().map(|part| part.0).sum(),
        })
    }
}

/// Returns the largest code, which is [`CODES`] if a count has none.
#[inline(always)]
fn encode(counts: &[f64], codes: &mut [u16]) -> u16 {
    for (code, &count) in codes.iter_mut().zip(counts) {
        let shifted = count + (SHIFT + 1.0);
        let is_small = (count >= 0.0) & (count < CODES as f64) & (shifted - (SHIFT + 1.0) == count);
        let other = if count.is_nan() { SHIFT } else { SHIFT + CODES as f64 };
        *code = (if is_small { shifted } else { other }).to_bits() as u16;
    }
    codes.iter().fold(0, |largest, &code| largest.max(code))
}
