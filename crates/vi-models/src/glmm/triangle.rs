//! The lower triangle of a small matrix, for several draws at once.

use super::lanes::Lanes;

/// Row after row, each as far as the diagonal.
pub(super) struct Triangle {
    pub order: usize,
    pub entries: Vec<Lanes>,
}

/// Where a row starts.
#[inline(always)]
pub(super) fn start(row: usize) -> usize {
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

    /// Adds each of `weights` times its c cᵀ, where `sparse` lists the entries of the c in order.
    #[inline(always)]
    pub fn add_outers<const N: usize>(
        &mut self,
        weights: [Lanes; N],
        sparse: &[(usize, [f64; N])],
    ) {
        for (count, (i, entries)) in sparse.iter().enumerate() {
            let (row, mut scaled) = (self.row_mut(*i), weights);
            for at in 0..N {
                scaled[at] = scaled[at] * entries[at];
            }
            for (j, others) in &sparse[..=count] {
                let mut total = row[*j];
                for at in 0..N {
                    total = total.plus_product(scaled[at], others[at]);
                }
                row[*j] = total;
            }
        }
    }

    /// For each c, the sum of each entry times that of c cᵀ.
    #[inline(always)]
    pub fn dot_outers<const N: usize>(&self, sparse: &[(usize, [f64; N])]) -> [Lanes; N] {
        let mut totals = [Lanes::ZERO; N];
        for (count, (i, entries)) in sparse.iter().enumerate() {
            let (row, mut sums) = (self.row(*i), [Lanes::ZERO; N]);
            for (j, others) in &sparse[..=count] {
                for at in 0..N {
                    sums[at] = sums[at].plus_product(row[*j], others[at]);
                }
            }
            for at in 0..N {
                totals[at] = totals[at].plus_product(sums[at], entries[at]);
            }
        }
        totals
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

#[inline(always)]
pub(super) fn sparse_dot(sparse: &[(usize, f64)], dense: &[Lanes]) -> Lanes {
    let mut total = Lanes::ZERO;
    for &(at, x) in sparse {
        total = total.plus_product(dense[at], x);
    }
    total
}

#[inline(always)]
pub(super) fn add_sparse(dense: &mut [Lanes], weight: Lanes, sparse: &[(usize, f64)]) {
    for &(at, x) in sparse {
        dense[at] = dense[at].plus_product(weight, x);
    }
}

/// A lower Cholesky factor L.
pub(super) struct Cholesky {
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
