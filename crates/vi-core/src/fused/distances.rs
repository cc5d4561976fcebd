//! Squared distances from points to Gaussian components, in explicit SIMD: left to itself, the
//! compiler runs its lanes across the points, and spends the time on shuffles.

use pulp::{Arch, Simd, WithSimd};

/// Points that share each load of a component's parameters.
pub(crate) const TOGETHER: usize = 4;

/// Σ ((x - mean) × inverse)² for each component and point.
pub(crate) struct WhitenedSquares<'a> {
    pub points: [&'a [f64]; TOGETHER],
    /// `[components, length]`.
    pub means: &'a [f64],
    pub inverses: &'a [f64],
    pub squares: &'a mut [[f64; TOGETHER]],
}

impl WhitenedSquares<'_> {
    pub fn fill(self) {
        Arch::new().dispatch(self);
    }
}

impl WithSimd for WhitenedSquares<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let length = self.points[0].len();
        let components = self.means.chunks_exact(length).zip(self.inverses.chunks_exact(length));
        for ((means, inverses), squares) in components.zip(self.squares) {
            let (mean_blocks, rest) = S::as_simd_f64s(means);
            let blocks = |values| &S::as_simd_f64s(values).0[..mean_blocks.len()];
            let (inverse_blocks, [a, b, c, d]) = (blocks(inverses), self.points);
            let points = [blocks(a), blocks(b), blocks(c), blocks(d)];
            let mut totals = [simd.splat_f64s(0.0); TOGETHER];
            for at in 0..mean_blocks.len() {
                for (total, point) in totals.iter_mut().zip(points) {
                    let z = simd
                        .mul_f64s(simd.sub_f64s(point[at], mean_blocks[at]), inverse_blocks[at]);
                    *total = simd.mul_add_e_f64s(z, z, *total);
                }
            }
            for ((square, total), point) in squares.iter_mut().zip(totals).zip(self.points) {
                *square = simd.reduce_sum_f64s(total);
                for at in length - rest.len()..length {
                    *square += ((point[at] - means[at]) * inverses[at]).powi(2);
                }
            }
        }
    }
}
