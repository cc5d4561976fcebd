//! Run-time choice of the instruction set, and reductions whose order does not depend on it.

/// Accumulators in a reduction. Fixed, so that AVX2, AVX-512 and NEON round alike.
const LANES: usize = 8;

/// Runs `work` compiled for the widest SIMD that this processor has.
///
/// Only code inlined into `work` is affected: mark the closure and what it calls
/// `#[inline(always)]`. The functions of [`special`](crate::special) are written for such loops.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(Work(work))
}

struct Work<F>(F);

impl<T, F: FnOnce() -> T> pulp::WithSimd for Work<F> {
    type Output = T;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> T {
        (self.0)()
    }
}

/// The sum of `values`.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for block in blocks {
        for lane in 0..LANES {
            lanes[lane] += block[lane];
        }
    }
    rest.iter().fold(collapse(lanes), |total, x| total + x)
}

/// The inner product of two slices of one length.
#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    sum_over_pairs(
        left,
        right,
        #[inline(always)]
        |a, b| a * b,
    )
}

/// The squared distance between two points.
#[inline(always)]
pub fn squared_distance(left: &[f64], right: &[f64]) -> f64 {
    sum_over_pairs(
        left,
        right,
        #[inline(always)]
        |a, b| (a - b) * (a - b),
    )
}

#[inline(always)]
fn sum_over_pairs(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    debug_assert_eq!(left.len(), right.len());
    let (left_blocks, left_rest) = left.as_chunks::<LANES>();
    let (right_blocks, right_rest) = right.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (a, b) in left_blocks.iter().zip(right_blocks) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    let rest = left_rest.iter().zip(right_rest);
    rest.fold(collapse(lanes), |total, (&a, &b)| total + term(a, b))
}

/// Adds `factor * source` to `target`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    debug_assert_eq!(target.len(), source.len());
    for (t, s) in target.iter_mut().zip(source) {
        *t += factor * s;
    }
}

#[inline(always)]
fn collapse([a, b, c, d, e, f, g, h]: [f64; LANES]) -> f64 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}
