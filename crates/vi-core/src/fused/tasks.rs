//! Splitting work into tasks, and gathering their gradients.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

/// Below this many elements, waking another thread costs more than it saves.
const PARALLEL_FROM: usize = 1 << 15;

/// Runs `run` on every task, on threads if their `elements` in all are enough.
pub(crate) fn for_each_task<T: Send>(
    tasks: Vec<T>,
    elements: usize,
    run: impl Fn(T) + Sync + Send,
) {
    if elements >= PARALLEL_FROM && tasks.len() > 1 {
        tasks.into_par_iter().for_each(run);
    } else {
        tasks.into_iter().for_each(run);
    }
}

/// Lets the allocator keep room for this many numbers between evaluations, each of which would otherwise
/// spend up to half its time on faults of fresh pages. glibc keeps twice the largest block that it has
/// seen freed, up to a limit. The block is never touched, so elsewhere this costs nothing.
pub(crate) fn keep_freed_memory(numbers: usize) {
    const MOST_BYTES: usize = 16 << 20;
    static FREED: AtomicUsize = AtomicUsize::new(0);
    let bytes = (numbers.saturating_mul(size_of::<f64>()) / 2).min(MOST_BYTES);
    if FREED.fetch_max(bytes, Ordering::Relaxed) < bytes {
        drop(std::hint::black_box(Vec::<u8>::with_capacity(bytes)));
    }
}

/// Removes and returns the first `count` elements; an empty slice, an unwanted output, stays empty.
pub(crate) fn take_front<'a>(slice: &mut &'a mut [f64], count: usize) -> &'a mut [f64] {
    let count = count.min(slice.len());
    let (front, rest) = std::mem::take(slice).split_at_mut(count);
    *slice = rest;
    front
}

/// The chain rule's product. A masked term has weight zero and must drop out even if it is NaN.
#[inline(always)]
pub(crate) fn weighted(weight: f64, partial: f64) -> f64 {
    if weight == 0.0 { 0.0 } else { weight * partial }
}

/// a / b, with 0 / anything = 0: the slope of a ln b at a valid boundary.
#[inline(always)]
pub(crate) fn ratio(a: f64, b: f64) -> f64 {
    let quotient = a / b;
    if a == 0.0 { 0.0 } else { quotient }
}

/// Sums `per_draw` over the draws if the input that it belongs to was shared by all of them.
pub(crate) fn fold_draws(mut per_draw: Vec<f64>, input_length: usize) -> Vec<f64> {
    if per_draw.len() > input_length {
        let (first, rest) = per_draw.split_at_mut(input_length);
        for draw in rest.chunks_exact(input_length) {
            vi_stats::simd::add_scaled(first, 1.0, draw);
        }
        per_draw.truncate(input_length);
    }
    per_draw
}

/// Whether a log density is wanted for each item, or summed over the items of each draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reduction {
    Each,
    Sum,
}
