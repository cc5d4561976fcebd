//! The products c cᵀ of each level's entries against the rest, which are most of the work.

use std::collections::BTreeMap;

use vi_math::lanes::Lanes;
use vi_math::triangle::{Triangle, start};

/// Levels that share one pass over the triangle, if they share most of their entries.
const TOGETHER: usize = 4;
/// How much more such a pass costs for each pair of entries.
const SHARED_COST: usize = 2;

#[derive(Clone, Debug, Default)]
pub(crate) struct OuterProducts {
    /// Each with the position of its first level.
    shared: Vec<(usize, Entries<TOGETHER>)>,
    single: Vec<(usize, Entries<1>)>,
}

/// Positions that ascend, with their values.
pub(super) type Sparse = [(usize, f64)];
type Entries<const N: usize> = Vec<(usize, [f64; N])>;

fn entries<const N: usize>(levels: &[&Sparse]) -> Entries<N> {
    let mut entries = BTreeMap::new();
    for (place, level) in levels.iter().enumerate() {
        level.iter().for_each(|&(at, x)| entries.entry(at).or_insert([0.0; N])[place] = x);
    }
    entries.into_iter().collect()
}

impl OuterProducts {
    pub fn of(levels: &[&Sparse]) -> Self {
        let mut outers = Self::default();
        for (first, levels) in (0..).step_by(TOGETHER).zip(levels.chunks(TOGETHER)) {
            let (shared, apart) = (entries(levels), levels.iter().map(|level| start(level.len())));
            if levels.len() == TOGETHER && SHARED_COST * start(shared.len()) < apart.sum() {
                outers.shared.push((first, shared));
            } else {
                outers.single.extend((first..).zip(levels.chunks(1).map(entries)));
            }
        }
        outers
    }

    /// Adds each level's product, times its weight.
    #[inline(always)]
    pub fn add_to(&self, triangle: &mut Triangle, weights: &[Lanes]) {
        for (first, entries) in &self.shared {
            add_outers(triangle, weights[*first..].as_chunks().0[0], entries);
        }
        for (level, entries) in &self.single {
            add_outers(triangle, [weights[*level]], entries);
        }
    }

    /// For each level, the sum of each entry of `triangle` times that of its product.
    #[inline(always)]
    pub fn dots(&self, triangle: &Triangle) -> Vec<Lanes> {
        let mut dots = vec![Lanes::ZERO; TOGETHER * self.shared.len() + self.single.len()];
        for (first, entries) in &self.shared {
            dots[*first..][..TOGETHER].copy_from_slice(&dot_outers(triangle, entries));
        }
        for (level, entries) in &self.single {
            [dots[*level]] = dot_outers(triangle, entries);
        }
        dots
    }
}

/// Adds each of `weights` times its c cᵀ, where `sparse` lists the entries of the c in order.
#[inline(always)]
fn add_outers<const N: usize>(
    triangle: &mut Triangle,
    weights: [Lanes; N],
    sparse: &[(usize, [f64; N])],
) {
    for (count, (i, entries)) in sparse.iter().enumerate() {
        let (row, mut scaled) = (triangle.row_mut(*i), weights);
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
fn dot_outers<const N: usize>(triangle: &Triangle, sparse: &[(usize, [f64; N])]) -> [Lanes; N] {
    let mut totals = [Lanes::ZERO; N];
    for (count, (i, entries)) in sparse.iter().enumerate() {
        let (row, mut sums) = (triangle.row(*i), [Lanes::ZERO; N]);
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

#[inline(always)]
pub(super) fn sparse_dot(sparse: &Sparse, dense: &[Lanes]) -> Lanes {
    let mut total = Lanes::ZERO;
    for &(at, x) in sparse {
        total = total.plus_product(dense[at], x);
    }
    total
}

#[inline(always)]
pub(super) fn add_sparse(dense: &mut [Lanes], weight: Lanes, sparse: &Sparse) {
    for &(at, x) in sparse {
        dense[at] = dense[at].plus_product(weight, x);
    }
}
