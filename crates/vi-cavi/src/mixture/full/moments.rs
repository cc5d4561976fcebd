//! Weighted rows, by their total weight, their mean, and their scatter about it.

use vi_math::dense::{add_product, matrix, matrix_mut};
use vi_runtime::Matrix;

/// Rows are gathered, and added this many at a time by one matrix product.
const GATHERED: usize = 96;

#[derive(Clone)]
pub struct Moments {
    pub count: f64,
    pub mean: Vec<f64>,
    pub scatter: Vec<f64>,
}

/// Rows that wait to be added to a sum of outer products of (x - origin, 1).
#[derive(Clone, Default)]
pub struct Waiting(Vec<f64>);

impl Waiting {
    #[inline(always)]
    pub fn push(&mut self, row: &[f64], origin: &[f64], weight: f64, sums: &mut [f64]) {
        let root = weight.sqrt();
        self.0.extend(row.iter().zip(origin).map(|(x, origin)| root * (x - origin)));
        self.0.push(root);
        if self.0.len() == GATHERED * (row.len() + 1) {
            self.add_to(sums);
        }
    }

    pub fn add_to(&mut self, sums: &mut [f64]) {
        let order = sums.len().isqrt();
        if !self.0.is_empty() {
            let rows = matrix(&self.0, self.0.len() / order);
            add_product(matrix_mut(sums, order), 1.0, rows.transpose(), rows);
            self.0.clear();
        }
    }
}

impl Moments {
    /// From the `sums` that [`Waiting`] makes about `origin`.
    pub fn from_sums(sums: &[f64], origin: &[f64]) -> Self {
        let order = origin.len();
        let (firsts, count) = (&sums[order * (order + 1)..][..order], sums[sums.len() - 1]);
        let inverse = if count > 0.0 { 1.0 / count } else { 0.0 };
        let entry = |at: usize| {
            let (i, j) = ((at / order).max(at % order), (at / order).min(at % order));
            sums[i * (order + 1) + j] - firsts[i] * inverse * firsts[j]
        };
        let mean = origin.iter().zip(firsts).map(|(origin, first)| origin + first * inverse);
        Self { count, mean: mean.collect(), scatter: (0..order * order).map(entry).collect() }
    }

    /// Of some rows of `data`, each with its weight.
    pub fn of(data: &Matrix, members: &[(usize, f64)]) -> Self {
        let heaviest = members.iter().max_by(|a, b| a.1.total_cmp(&b.1));
        let origin = data.row(heaviest.map_or(0, |member| member.0));
        let (mut sums, mut waiting) = (vec![0.0; (origin.len() + 1).pow(2)], Waiting::default());
        members
            .iter()
            .for_each(|&(row, weight)| waiting.push(data.row(row), origin, weight, &mut sums));
        waiting.add_to(&mut sums);
        Self::from_sums(&sums, origin)
    }

    pub fn pooled(&self, other: &Self) -> Self {
        let (count, order) = (self.count + other.count, self.mean.len());
        let share = other.count / count.max(f64::MIN_POSITIVE);
        let gaps = Vec::from_iter(other.mean.iter().zip(&self.mean).map(|(a, b)| a - b));
        let between = |at: usize| self.count * share * (gaps[at / order] * gaps[at % order]);
        let scatter =
            (0..order * order).map(|at| self.scatter[at] + other.scatter[at] + between(at));
        let mean = self.mean.iter().zip(&gaps).map(|(mean, gap)| mean + share * gap);
        Self { count, mean: mean.collect(), scatter: scatter.collect() }
    }
}
