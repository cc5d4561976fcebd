//! The coefficients and effects x given the log sds t, where each row's likelihood is a Gaussian
//! term in its predictor: x | t is Gaussian with precision P = CᵀWC + Q(t).
//!
//! The map from standard normal noise u to x is used as a change of variables. It is exact whatever
//! W is, and where W is good the posterior of u is standard normal at every t: there is no funnel.
//!
//! The largest factor's block of P is diagonal and is eliminated first, so the cost is linear in its
//! levels. The other terms are called the rest.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, Par};
use vi_stats::simd::{add_scaled, dot};

/// Where each part lies in x: the coefficients, then each group's levels.
#[derive(Clone, Debug)]
pub(super) struct Blocks {
    pub columns: usize,
    pub groups: Vec<Range<usize>>,
    /// The group with the most levels.
    pub largest: usize,
}

impl Blocks {
    pub fn width(&self) -> usize {
        self.groups.last().map_or(self.columns, |group| group.end)
    }

    pub fn diagonal(&self) -> Range<usize> {
        self.groups[self.largest].clone()
    }

    pub fn rest(&self) -> usize {
        self.width() - self.diagonal().len()
    }

    /// The position among the rest of a term outside the diagonal block.
    pub fn in_rest(&self, term: usize) -> usize {
        if term < self.diagonal().start { term } else { term - self.diagonal().len() }
    }

    /// The diagonal block of x, and the rest.
    pub fn split(&self, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let Range { start, end } = self.diagonal();
        (x[start..end].to_vec(), [&x[..start], &x[end..self.width()]].concat())
    }

    fn join(&self, diagonal: &[f64], rest: &[f64], x: &mut [f64]) {
        let (before, after) = rest.split_at(self.diagonal().start);
        x.iter_mut()
            .zip(before.iter().chain(diagonal).chain(after))
            .for_each(|(to, from)| *to = *from);
    }
}

/// The data's and the prior's Gaussian terms, -xᵀAx / 2 + bᵀx.
#[derive(Clone, Debug)]
pub(super) struct Conditional {
    pub blocks: Blocks,
    /// The data's A: the diagonal block, the rest against it (a column a level), and the rest's.
    pub diagonal: Vec<f64>,
    pub cross: Mat<f64>,
    pub rest: Mat<f64>,
    /// The data's b, in the order of x.
    pub pulls: Vec<f64>,
    /// The coefficients' prior's A, row-major, and b.
    pub prior: (Vec<f64>, Vec<f64>),
}

/// P = FFᵀ with F = [[diag(roots), 0], [cross, lower]].
pub(super) struct Factored {
    pub blocks: Blocks,
    pub roots: Vec<f64>,
    pub cross: Mat<f64>,
    pub lower: Mat<f64>,
    /// F⁻¹ b, in the order of x.
    pub centre: Vec<f64>,
}

impl Conditional {
    /// At each group's log sd, followed by ln σ if the data's terms are to be divided by σ².
    pub fn factor(&self, log_sds: &[f64]) -> Option<Factored> {
        let blocks = &self.blocks;
        let weight =
            log_sds.get(blocks.groups.len()).map_or(1.0, |&log_sigma| precision(log_sigma));
        let own = precision(log_sds[blocks.largest]);
        let roots: Vec<f64> =
            self.diagonal.iter().map(|data| (weight * data + own).sqrt()).collect();
        let (mut cross, mut lower) = (self.cross.clone(), self.rest.clone());
        for (level, root) in roots.iter().enumerate() {
            let scale = weight / root;
            cross.col_as_slice_mut(level).iter_mut().for_each(|x| *x *= scale);
        }
        for column in 0..blocks.rest() {
            lower.col_as_slice_mut(column).iter_mut().for_each(|x| *x *= weight);
        }
        for (at, prior) in self.prior.0.iter().enumerate() {
            lower[(at / blocks.columns, at % blocks.columns)] += prior;
        }
        for (group, terms) in
            blocks.groups.iter().enumerate().filter(|(group, _)| *group != blocks.largest)
        {
            let own = precision(log_sds[group]);
            terms.clone().map(|term| blocks.in_rest(term)).for_each(|at| lower[(at, at)] += own);
        }
        matmul(&mut lower, Accum::Add, &cross, cross.transpose(), -1.0, Par::Seq);
        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
            blocks.rest(),
            Par::Seq,
            Default::default(),
        ));
        cholesky_in_place(
            lower.as_mut(),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .ok()?;

        let mut pulls: Vec<f64> = self.pulls.iter().map(|pull| weight * pull).collect();
        add_scaled(&mut pulls[..blocks.columns], 1.0, &self.prior.1);
        let mut factored =
            Factored { blocks: blocks.clone(), roots, cross, lower, centre: Vec::new() };
        factored.solve(&mut pulls);
        factored.centre = pulls;
        Some(factored)
    }
}

pub(super) fn precision(log_sd: f64) -> f64 {
    (-2.0 * log_sd).exp()
}

fn as_column(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

impl Factored {
    /// ln |det ∂x/∂u|.
    pub fn log_jacobian(&self) -> f64 {
        let diagonal = (0..self.lower.nrows()).map(|at| self.lower[(at, at)]);
        -self.roots.iter().copied().chain(diagonal).map(f64::ln).sum::<f64>()
    }

    /// Replaces `vector` by F⁻¹ `vector`.
    pub fn solve(&self, vector: &mut [f64]) {
        let (mut diagonal, mut rest) = self.blocks.split(vector);
        for (level, (x, root)) in diagonal.iter_mut().zip(&self.roots).enumerate() {
            *x /= root;
            add_scaled(&mut rest, -*x, self.cross.col_as_slice(level));
        }
        solve_lower_triangular_in_place(self.lower.as_ref(), as_column(&mut rest), Par::Seq);
        self.blocks.join(&diagonal, &rest, vector);
    }

    /// Writes x = F⁻ᵀ (F⁻¹ b + `noise`).
    pub fn transport(&self, noise: &[f64], x: &mut [f64]) {
        x.copy_from_slice(noise);
        add_scaled(x, 1.0, &self.centre);
        self.solve_transposed(x);
    }

    /// Replaces `x` by F⁻ᵀ `x`.
    pub fn solve_transposed(&self, x: &mut [f64]) {
        let (mut diagonal, mut rest) = self.blocks.split(x);
        solve_upper_triangular_in_place(self.lower.transpose(), as_column(&mut rest), Par::Seq);
        for (level, (x, root)) in diagonal.iter_mut().zip(&self.roots).enumerate() {
            *x = (*x - dot(self.cross.col_as_slice(level), &rest)) / root;
        }
        self.blocks.join(&diagonal, &rest, x);
    }
}
