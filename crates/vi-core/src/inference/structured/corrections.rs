//! The directions in which an incomplete factor's Gaussian is most too narrow, such as that of an
//! intercept against all the levels of a crossed factor.
//!
//! Whitened, the curvature that the factor adds is a matrix B with eigenvalues from 0 to 1. Subspace
//! iteration finds its largest, and they are taken back in Nyström's form, which never takes too much.

use vi_math::dense::{self, matrix};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, dot};
use vi_math::sparse::{Factor, RankOne};
use vi_runtime::Rng;

use super::conditional::Conditional;

/// The directions that are followed. The cost of their terms grows with the square of this.
const DIRECTIONS: usize = 2 * LANES;
/// A smaller eigenvalue narrows the Gaussian by under 30%, which costs the chains little.
const LEAST_EIGENVALUE: f64 = 0.5;
/// In each round of the fit, which goes on from the last round's subspace.
const ITERATIONS: usize = 2;

/// Rows that span it.
#[derive(Default)]
pub(super) struct Subspace(Vec<f64>);

impl Subspace {
    /// `exact` is a quadratic, and `factor` its incomplete factor.
    pub fn corrections(
        &mut self,
        conditional: &Conditional,
        exact: &Factor,
        factor: &Factor,
        rng: &mut Rng,
    ) -> Vec<RankOne> {
        let pattern = conditional.pattern();
        let first = if factor.terms.is_empty() { pattern.first_inexact() } else { 0 };
        let (length, mut eigenvalues) = (pattern.size() - first, Vec::new());
        for _ in 0..ITERATIONS {
            // A little noise keeps the rows independent.
            self.0.resize(DIRECTIONS * length, 0.0);
            self.0.iter_mut().for_each(|x| *x += 1e-9 * rng.normal());
            orthonormalise(&mut self.0, length);
            let mut images = self.0.clone();
            for rows in images.chunks_mut(LANES * length) {
                let mut vector =
                    [vec![Lanes::ZERO; first], Lanes::from_rows(rows, length)].concat();
                let mut kept = vector.clone();
                factor.colour(pattern, &mut kept);
                kept = exact.times(pattern, &kept);
                factor.whiten(pattern, &mut kept);
                vector.iter_mut().zip(kept).for_each(|(x, kept)| *x -= kept);
                Lanes::to_rows(&vector[first..], rows);
            }
            let images = matrix(&images, DIRECTIONS);
            let mut projected = dense::product(matrix(&self.0, DIRECTIONS), images.transpose());
            dense::symmetrise(&mut projected, DIRECTIONS);
            let is_finite = projected.iter().all(|x| x.is_finite());
            let Some((values, vectors)) =
                is_finite.then(|| dense::eigen(&projected, DIRECTIONS)).flatten()
            else {
                self.0.clear();
                return Vec::new();
            };
            (self.0, eigenvalues) = (dense::product(matrix(&vectors, DIRECTIONS), images), values);
        }
        let large = self.0.chunks(length).zip(eigenvalues).filter(|pair| pair.1 > LEAST_EIGENVALUE);
        let term = |(image, eigenvalue): (&[f64], f64)| {
            let mut vector = Lanes::repeated(image);
            factor.unwhiten(pattern, &mut vector);
            let mut term = RankOne::new(vector, (-1.0 / eigenvalue).into());
            // The term does not follow the governing coordinates, and must not take too much elsewhere.
            term.least_left = (0.5 * (1.0 - dot(image, image) / eigenvalue)).max(1e-4);
            term
        };
        large.map(term).collect()
    }
}

/// By Gram and Schmidt's method, from the last row. A row that depends on the later ones becomes 0.
fn orthonormalise(rows: &mut [f64], length: usize) {
    for at in (0..rows.len() / length).rev() {
        let (row, later) = rows[at * length..].split_at_mut(length);
        let before = dot(row, row).sqrt();
        for other in later.chunks(length).chain(later.chunks(length)) {
            add_scaled(row, -dot(row, other), other);
        }
        let after = dot(row, row).sqrt();
        let scale = if after > 1e-12 * before { 1.0 / after } else { 0.0 };
        row.iter_mut().for_each(|x| *x *= scale);
    }
}
