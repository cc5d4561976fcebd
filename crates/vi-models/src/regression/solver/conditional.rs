//! The coefficients and effects x given the log sds t, where each row's likelihood is a Gaussian
//! term in its predictor: x | t is Gaussian with precision P = CᵀWC + Q(t).
//!
//! The map from standard normal noise u to x is used as a change of variables. It is exact whatever
//! W is, and where W is good the posterior of u is standard normal at every t: there is no funnel.
//!
//! The largest factor's block of P is diagonal and is eliminated first, so the cost is linear in its
//! levels. The other terms are called the rest.

use std::ops::Range;

use vi_math::lanes::Lanes;
use vi_math::special::ln;
use vi_math::triangle::{Cholesky, Triangle, start};

use super::outer_products::{OuterProducts, add_sparse, sparse_dot};

/// Where each part lies in x: the coefficients, then each group's levels.
#[derive(Clone, Debug)]
pub(crate) struct Blocks {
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

    pub fn rest_of<T: Clone>(&self, x: &[T]) -> Vec<T> {
        let Range { start, end } = self.diagonal();
        [&x[..start], &x[end..self.width()]].concat()
    }

    pub fn set_rest(&self, x: &mut [Lanes], rest: &[Lanes]) {
        let Range { start, end } = self.diagonal();
        x[..start].copy_from_slice(&rest[..start]);
        x[end..self.width()].copy_from_slice(&rest[start..]);
    }

    /// Each other group, and its positions among the rest.
    pub fn others(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let others = self.groups.iter().enumerate().filter(|(group, _)| *group != self.largest);
        others.map(|(group, terms)| {
            let first = self.in_rest(terms.start);
            (group, first..first + terms.len())
        })
    }
}

/// The data's terms for one level of the largest group.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    /// Its entries of A's diagonal and of b.
    pub curvature: f64,
    pub pull: f64,
    /// The entries of A between it and the rest that are not zero, in order.
    pub cross: Vec<(usize, f64)>,
}

/// The data's and the prior's Gaussian terms, -xᵀAx / 2 + bᵀx.
#[derive(Clone, Debug)]
pub(crate) struct Conditional {
    pub blocks: Blocks,
    pub levels: Vec<Level>,
    pub outers: OuterProducts,
    /// The data's A among the rest, laid out as a [`Triangle`], and their b.
    pub rest: Vec<f64>,
    pub pulls: Vec<f64>,
    /// The coefficients' prior's A, row-major, and b.
    pub prior: (Vec<f64>, Vec<f64>),
}

/// P, factored for each lane's sds.
pub(crate) struct Factored {
    /// Of the data's terms.
    pub weight: Lanes,
    /// Of P's diagonal block.
    pub inverse_roots: Vec<Lanes>,
    /// L, of the rest's precision once the levels are integrated out.
    pub lower: Cholesky,
    /// Lᵀ times the rest's mean.
    pub centre: Vec<Lanes>,
}

impl Conditional {
    /// At each group's precision, followed by 1 / σ² if that weights the data's terms.
    #[inline(always)]
    pub fn factor(&self, precisions: &[Lanes]) -> Factored {
        let blocks = &self.blocks;
        let weight = precisions.get(blocks.groups.len()).copied().unwrap_or(Lanes::ONE);
        let (mut schur, mut centre) =
            (Triangle::zeros(blocks.rest()), vec![Lanes::ZERO; blocks.rest()]);
        for (entry, &data) in schur.entries.iter_mut().zip(&self.rest) {
            *entry = weight * data;
        }
        for (entry, &data) in centre.iter_mut().zip(&self.pulls) {
            *entry = weight * data;
        }
        for (i, &pull) in self.prior.1.iter().enumerate() {
            centre[i] += pull.into();
            for (entry, &prior) in
                schur.row_mut(i).iter_mut().zip(&self.prior.0[i * blocks.columns..])
            {
                *entry += prior.into();
            }
        }
        for (group, terms) in blocks.others() {
            for at in terms {
                schur.entries[start(at) + at] += precisions[group];
            }
        }

        let mut inverse_roots = vec![Lanes::ZERO; self.levels.len()];
        let mut losses = Vec::with_capacity(self.levels.len());
        for (level, inverse_root) in self.levels.iter().zip(&mut inverse_roots) {
            let precision = precisions[blocks.largest].plus_product(weight, level.curvature);
            *inverse_root = Lanes::ONE / precision.map(f64::sqrt);
            let scale = weight * *inverse_root;
            let loss = Lanes::ZERO - scale * scale;
            losses.push(loss);
            add_sparse(&mut centre, loss * level.pull, &level.cross);
        }
        self.outers.add_to(&mut schur, &losses);
        let lower = schur.cholesky();
        lower.solve(&mut centre);
        Factored { weight, inverse_roots, lower, centre }
    }

    /// Writes the x of `noise`: the rest, and then each level given the rest.
    #[inline(always)]
    pub fn transport(&self, factored: &Factored, noise: &[Lanes], x: &mut [Lanes]) {
        let (mut rest, diagonal) = (self.blocks.rest_of(noise), self.blocks.diagonal());
        for (entry, &centre) in rest.iter_mut().zip(&factored.centre) {
            *entry += centre;
        }
        factored.lower.solve_transposed(&mut rest);
        for ((level, &inverse_root), at) in
            self.levels.iter().zip(&factored.inverse_roots).zip(diagonal)
        {
            let pull = Lanes::from(level.pull) - sparse_dot(&level.cross, &rest);
            x[at] = noise[at].plus_product(factored.weight * inverse_root, pull) * inverse_root;
        }
        self.blocks.set_rest(x, &rest);
    }

    /// bᵀP⁻¹b.
    #[inline(always)]
    pub fn explained(&self, factored: &Factored) -> Lanes {
        let mut total = Lanes::dot(&factored.centre, &factored.centre);
        for (level, &inverse_root) in self.levels.iter().zip(&factored.inverse_roots) {
            let centre = factored.weight * inverse_root * level.pull;
            total += centre * centre;
        }
        total
    }

    /// About how many products one draw's factor takes.
    pub fn work(&self) -> usize {
        let outer: usize = self.levels.iter().map(|level| start(level.cross.len())).sum();
        outer + self.blocks.rest().pow(3) / 6
    }
}

impl Factored {
    /// ln |det ∂x/∂u|.
    #[inline(always)]
    pub fn log_jacobian(&self) -> Lanes {
        let mut total = Lanes::ZERO;
        for factors in [&self.inverse_roots, &self.lower.inverse_pivots] {
            // The product of two roots is in range.
            for pair in factors.chunks(2) {
                total += (pair[0] * pair.get(1).copied().unwrap_or(Lanes::ONE)).map(ln);
            }
        }
        total
    }
}
