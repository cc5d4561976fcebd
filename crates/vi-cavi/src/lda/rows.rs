//! Products with some of a matrix's rows, taken four at a time so that they share loads and stores.

use vi_math::simd::{add_scaled, dot, sum};

pub const LANES: usize = 8;
const TOGETHER: usize = 4;

/// The rows `chosen` of a row-major matrix, whose width is a multiple of [`LANES`].
pub struct Rows<'a> {
    pub matrix: &'a [f64],
    pub width: usize,
    pub chosen: &'a [usize],
}

impl Rows<'_> {
    #[inline(always)]
    fn row(&self, row: usize) -> &[f64] {
        &self.matrix[row * self.width..][..self.width]
    }

    /// Sets `target` to the sum of the rows, each times its weight.
    #[inline(always)]
    pub fn combine(&self, weights: &[f64], target: &mut [f64]) {
        let target = &mut target[..self.width];
        target.fill(0.0);
        let (groups, rest) = self.chosen.as_chunks::<TOGETHER>();
        for (&[a, b, c, d], &[p, q, r, s]) in groups.iter().zip(weights.as_chunks::<TOGETHER>().0) {
            let rows = self.row(a).iter().zip(self.row(b)).zip(self.row(c)).zip(self.row(d));
            for (total, (((a, b), c), d)) in target.iter_mut().zip(rows) {
                *total = d.mul_add(s, c.mul_add(r, b.mul_add(q, a.mul_add(p, *total))));
            }
        }
        for (&row, &weight) in rest.iter().zip(&weights[groups.len() * TOGETHER..]) {
            add_scaled(target, weight, self.row(row));
        }
    }

    /// Sets `target` to each row's inner product with `vector`.
    #[inline(always)]
    pub fn project(&self, vector: &[f64], target: &mut Vec<f64>) {
        target.clear();
        let (groups, rest) = self.chosen.as_chunks::<TOGETHER>();
        let blocks = |row: usize| self.row(row).as_chunks::<LANES>().0.iter();
        for &[a, b, c, d] in groups {
            let [mut first, mut second, mut third, mut fourth] = [[0.0; LANES]; TOGETHER];
            let rows = blocks(a).zip(blocks(b)).zip(blocks(c)).zip(blocks(d));
            for (&x, (((&a, &b), &c), &d)) in vector.as_chunks::<LANES>().0.iter().zip(rows) {
                first = multiply_add(a, x, first);
                second = multiply_add(b, x, second);
                third = multiply_add(c, x, third);
                fourth = multiply_add(d, x, fourth);
            }
            // Without this the compiler vectorises across the rows, which is far slower.
            for total in &std::hint::black_box([first, second, third, fourth]) {
                target.push(sum(total));
            }
        }
        for &row in rest {
            target.push(dot(self.row(row), vector));
        }
    }
}

#[inline(always)]
fn multiply_add(a: [f64; LANES], b: [f64; LANES], mut totals: [f64; LANES]) -> [f64; LANES] {
    for lane in 0..LANES {
        totals[lane] = a[lane].mul_add(b[lane], totals[lane]);
    }
    totals
}
