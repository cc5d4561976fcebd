//! Affine coordinates in which a posterior is roughly standard normal.

use vi_stats::simd::add_scaled;

use crate::dense::{self, matrix, matrix_mut};

/// The map u ↦ shift + L u, or equally the Gaussian N(shift, LLᵀ).
#[derive(Clone, Debug)]
pub(super) struct Frame {
    pub shift: Vec<f64>,
    pub scale: Scale,
}

/// L, with a positive diagonal.
#[derive(Clone, Debug)]
pub(super) enum Scale {
    Diagonal(Vec<f64>),
    /// Row-major.
    Lower(Vec<f64>),
}

impl Frame {
    pub fn isotropic(shift: Vec<f64>, scale: f64) -> Self {
        Self { scale: Scale::Diagonal(vec![scale; shift.len()]), shift }
    }

    pub fn dimension(&self) -> usize {
        self.shift.len()
    }

    /// The same map, stored so that it can gain correlations.
    pub fn into_lower(self) -> Self {
        let Scale::Diagonal(scales) = &self.scale else {
            return self;
        };
        let mut lower = vec![0.0; scales.len() * scales.len()];
        lower.iter_mut().step_by(scales.len() + 1).zip(scales).for_each(|(to, from)| *to = *from);
        Self { scale: Scale::Lower(lower), ..self }
    }

    /// Narrows or widens every direction.
    pub fn scaled(mut self, factor: f64) -> Self {
        let (Scale::Diagonal(entries) | Scale::Lower(entries)) = &mut self.scale;
        entries.iter_mut().for_each(|entry| *entry *= factor);
        self
    }

    pub fn log_determinant(&self) -> f64 {
        match &self.scale {
            Scale::Diagonal(scales) => scales.iter().map(|scale| scale.ln()).sum(),
            Scale::Lower(lower) => dense::log_determinant(lower, self.dimension()),
        }
    }

    /// shift + L u of each row u.
    pub fn apply(&self, rows: &[f64]) -> Vec<f64> {
        let mut points = self.times(rows, true);
        points
            .chunks_exact_mut(self.dimension())
            .for_each(|point| add_scaled(point, 1.0, &self.shift));
        points
    }

    /// Lᵀ g of each row g: gradients in u from gradients in the points.
    pub fn pull_back(&self, gradients: &[f64]) -> Vec<f64> {
        self.times(gradients, false)
    }

    fn times(&self, rows: &[f64], transposed: bool) -> Vec<f64> {
        let count = rows.len() / self.dimension();
        match &self.scale {
            Scale::Diagonal(scales) => {
                let mut result = rows.to_vec();
                for row in result.chunks_exact_mut(scales.len()) {
                    row.iter_mut().zip(scales).for_each(|(x, scale)| *x *= scale);
                }
                result
            }
            Scale::Lower(lower) => {
                let lower = matrix(lower, self.dimension());
                dense::product(
                    matrix(rows, count),
                    if transposed { lower.transpose() } else { lower },
                )
            }
        }
    }

    /// The map that applies `inner` and then this one.
    pub fn after(&self, inner: &Self) -> Self {
        let order = self.dimension();
        let scale = match (&self.scale, &inner.scale) {
            (Scale::Diagonal(_), Scale::Diagonal(scales)) => {
                Scale::Diagonal(self.times(scales, true))
            }
            (Scale::Lower(outer), Scale::Lower(inner)) => {
                let mut lower = vec![0.0; order * order];
                dense::add_product(
                    matrix_mut(&mut lower, order),
                    1.0,
                    matrix(outer, order),
                    matrix(inner, order),
                );
                Scale::Lower(lower)
            }
            _ => return self.clone().into_lower().after(&inner.clone().into_lower()),
        };
        Self { shift: self.apply(&inner.shift), scale }
    }
}
