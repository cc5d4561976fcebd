//! The lower triangle of a small matrix, for several draws at once. For one matrix, or a large one,
//! see [`dense`](crate::dense).

use super::lanes::Lanes;

/// Row after row, each as far as the diagonal.
pub struct Triangle {
    pub order: usize,
    pub entries: Vec<Lanes>,
}

/// Where a row starts.
#[inline(always)]
pub fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Triangle {
    pub fn zeros(order: usize) -> Self {
        Self { order, entries: vec![Lanes::ZERO; start(order)] }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Lanes] {
        &self.entries[start(row)..][..=row]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [Lanes] {
        &mut self.entries[start(row)..][..=row]
    }

    /// The factor of the symmetric matrix. A draw's is NaN unless that is positive definite.
    #[inline(always)]
    pub fn cholesky(mut self) -> Cholesky {
        let mut inverse_pivots = vec![Lanes::ZERO; self.order];
        for (j, inverse_pivot) in inverse_pivots.iter_mut().enumerate() {
            let (above, below) = self.entries.split_at_mut(start(j + 1));
            let known = &above[start(j)..][..j];
            let square = above[start(j) + j] - Lanes::dot(known, known);
            let inverse = square.map(|x| if x > 0.0 { x } else { f64::NAN }).map(f64::sqrt);
            let inverse = Lanes::ONE / inverse;
            *inverse_pivot = inverse;
            for i in j + 1..self.order {
                let row = &mut below[start(i) - start(j + 1)..][..=j];
                row[j] = (row[j] - Lanes::dot(known, row)) * inverse;
            }
        }
        Cholesky { below: self, inverse_pivots }
    }
}

/// A lower Cholesky factor L.
pub struct Cholesky {
    /// Its diagonal means nothing.
    below: Triangle,
    pub inverse_pivots: Vec<Lanes>,
}

impl Cholesky {
    /// Replaces `vector` by L⁻¹ `vector`.
    #[inline(always)]
    pub fn solve(&self, vector: &mut [Lanes]) {
        for (i, &inverse) in self.inverse_pivots.iter().enumerate() {
            vector[i] = (vector[i] - Lanes::dot(self.below.row(i), &vector[..i])) * inverse;
        }
    }

    /// Replaces `vector` by L⁻ᵀ `vector`.
    #[inline(always)]
    pub fn solve_transposed(&self, vector: &mut [Lanes]) {
        for (j, &inverse) in self.inverse_pivots.iter().enumerate().rev() {
            let mut known = Lanes::ZERO;
            for (i, &x) in vector.iter().enumerate().skip(j + 1) {
                known = known.plus_product(self.below.entries[start(i) + j], x);
            }
            vector[j] = (vector[j] - known) * inverse;
        }
    }

    /// The columns of L⁻¹, each from its diagonal down, end to end.
    #[inline(always)]
    pub fn inverse_columns(&self) -> Vec<Lanes> {
        let order = self.below.order;
        let mut columns = vec![Lanes::ZERO; start(order)];
        // Row by row, so that one sum need not wait for the last.
        for (i, &inverse) in self.inverse_pivots.iter().enumerate() {
            let (row, factor, mut first) = (self.below.row(i), Lanes::ZERO - inverse, 0);
            for j in 0..i {
                columns[first + i - j] = Lanes::dot(&row[j..i], &columns[first..]) * factor;
                first += order - j;
            }
            columns[first] = inverse;
        }
        columns
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense;

    #[test]
    fn each_lane_has_the_dense_factor() {
        let (order, mut packed) = (5, Triangle::zeros(5));
        let entry = |lane: usize, i: usize, j: usize| {
            1.0 / (1 + i + j) as f64 + if i == j { 0.1 + lane as f64 } else { 0.0 }
        };
        for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            packed.row_mut(i)[j] = Lanes(std::array::from_fn(|lane| entry(lane, i, j)));
        }
        let (factor, mut solved) = (packed.cholesky(), vec![Lanes::ONE; order]);
        factor.solve(&mut solved);
        factor.solve_transposed(&mut solved);
        for lane in 0..crate::lanes::LANES {
            let square =
                Vec::from_iter((0..order * order).map(|at| entry(lane, at / order, at % order)));
            let expected =
                dense::solve_factored(&dense::cholesky(&square, order).unwrap(), vec![1.0; order]);
            assert!(solved.iter().zip(expected).all(|(x, y)| (x.0[lane] - y).abs() < 1e-12));
        }
    }
}
