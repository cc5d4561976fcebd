//! Products of matrices with one short side, in explicit SIMD. A general routine spends as long on
//! packing and on edges as on such arithmetic.

use pulp::{Arch, Simd, WithSimd};

/// The long rows are padded to a multiple of this many numbers: two of the widest registers.
pub(crate) const PADDING: usize = 16;
/// The rows of a result that are summed at once, each in two registers.
const TOGETHER: usize = 5;

/// Calls a method with the constant that equals `$count`, which is from 1 to [`TOGETHER`].
macro_rules! with_count {
    ($count:expr, $this:ident.$method:ident($($argument:expr),*)) => {
        match $count {
            1 => $this.$method::<S, 1>($($argument),*),
            2 => $this.$method::<S, 2>($($argument),*),
            3 => $this.$method::<S, 3>($($argument),*),
            4 => $this.$method::<S, 4>($($argument),*),
            _ => $this.$method::<S, TOGETHER>($($argument),*),
        }
    };
}

/// Row i of `target` becomes Σₖ `weights[k][i]` × row k of `rows`, added to what it was if `ADDS`.
pub(crate) struct Combinations<'a, const ADDS: bool> {
    pub weights: &'a [f64],
    pub rows: &'a [f64],
    pub target: &'a mut [f64],
    pub width: usize,
}

impl<const ADDS: bool> Combinations<'_, ADDS> {
    pub fn run(self) {
        Arch::new().dispatch(self);
    }

    #[inline(always)]
    fn some<S: Simd, const N: usize>(&mut self, simd: S, first: usize, count: usize) {
        let rows = S::as_simd_f64s(self.rows).0.as_chunks::<2>().0;
        let target = &mut self.target[first * self.width..][..N * self.width];
        let target = S::as_mut_simd_f64s(target).0.as_chunks_mut::<2>().0;
        let (pairs, terms) = (target.len() / N, self.weights.len() / count);
        for at in 0..pairs {
            let mut sums = [[simd.splat_f64s(0.0); 2]; N];
            if ADDS {
                for i in 0..N {
                    sums[i] = target[i * pairs + at];
                }
            }
            for term in 0..terms {
                let ([a, b], weights) =
                    (rows[term * pairs + at], &self.weights[term * count + first..][..N]);
                for i in 0..N {
                    let weight = simd.splat_f64s(weights[i]);
                    sums[i] = [
                        simd.mul_add_e_f64s(weight, a, sums[i][0]),
                        simd.mul_add_e_f64s(weight, b, sums[i][1]),
                    ];
                }
            }
            for i in 0..N {
                target[i * pairs + at] = sums[i];
            }
        }
    }
}

impl<const ADDS: bool> WithSimd for Combinations<'_, ADDS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let count = self.target.len() / self.width;
        for first in (0..count).step_by(TOGETHER) {
            with_count!(count - first, self.some(simd, first, count));
        }
    }
}

/// Adds the inner product of row i of `left` and row k of `right` to `target[i][k]`.
pub(crate) struct InnerProducts<'a> {
    pub left: &'a [f64],
    pub right: &'a [f64],
    pub target: &'a mut [f64],
    pub width: usize,
}

impl InnerProducts<'_> {
    pub fn run(self) {
        Arch::new().dispatch(self);
    }

    #[inline(always)]
    fn some<S: Simd, const N: usize>(&mut self, simd: S, first: usize, count: usize) {
        let (width, height) = (self.width, self.left.len() / self.width);
        let length = S::as_simd_f64s(&self.right[..width]).0.len();
        let row = |matrix, row: usize| &S::as_simd_f64s(matrix).0[row * length..][..length];
        let mut rights = [row(self.right, first); N];
        for (k, right) in rights.iter_mut().enumerate() {
            *right = row(self.right, first + k);
        }
        for upper in (0..height).step_by(2) {
            let (a, b) = (row(self.left, upper), row(self.left, (upper + 1).min(height - 1)));
            let mut sums = [[simd.splat_f64s(0.0); N]; 2];
            for at in 0..length {
                for k in 0..N {
                    sums[0][k] = simd.mul_add_e_f64s(a[at], rights[k][at], sums[0][k]);
                    sums[1][k] = simd.mul_add_e_f64s(b[at], rights[k][at], sums[1][k]);
                }
            }
            for (own, sums) in (upper..height).zip(sums) {
                for (target, sum) in self.target[own * count + first..][..N].iter_mut().zip(sums) {
                    *target += simd.reduce_sum_f64s(sum);
                }
            }
        }
    }
}

impl WithSimd for InnerProducts<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let count = self.right.len() / self.width;
        for first in (0..count).step_by(TOGETHER) {
            with_count!(count - first, self.some(simd, first, count));
        }
    }
}
