//! A Gaussian on the host, which is also the coordinates in which a posterior is roughly standard.

use serde::{Deserialize, Serialize};
use vi_math::dense;
use vi_math::dense::{matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot};
use vi_math::special::LN_SQRT_2PI;

use vi_stats::internal::KeptGuide;

use super::Transport;
use crate::Error;

/// A Gaussian on the unconstrained numbers. As a [`Transport`] it is u ↦ mean + L u, where LLᵀ is
/// its covariance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gaussian {
    pub(crate) shift: Vec<f64>,
    pub(crate) scale: Scale,
}

/// L, with a positive diagonal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Scale {
    Diagonal(Vec<f64>),
    /// Row-major.
    Lower(Vec<f64>),
}

impl Gaussian {
    /// With this row-major covariance, which must be symmetric and positive definite.
    pub fn new(mean: Vec<f64>, covariance: &[f64]) -> Result<Self, Error> {
        let is_square = !mean.is_empty() && covariance.len() == mean.len() * mean.len();
        let factor = is_square.then(|| dense::cholesky(covariance, mean.len())).flatten();
        let cause = "must be symmetric and positive definite, with a row for each finite mean";
        let factor = factor.filter(|_| mean.iter().all(|x| x.is_finite()));
        Ok(Self {
            scale: Scale::Lower(factor.ok_or_else(|| Error::argument("covariance", cause))?),
            shift: mean,
        })
    }

    /// Its mean.
    pub fn mean(&self) -> &[f64] {
        &self.shift
    }

    /// Its covariance, row-major.
    pub fn covariance(&self) -> Vec<f64> {
        let columns = self.push_forward(&dense::identity(self.dimension()));
        let columns = matrix(&columns, self.dimension());
        dense::product(columns.transpose(), columns)
    }

    /// With the moments of `points`, or this sd where they have none. It has correlations if asked,
    /// and if the points are enough to show them.
    pub(crate) fn of_points(
        points: &[f64],
        dimension: usize,
        is_correlated: bool,
        sd: f64,
    ) -> Self {
        let column = |j: usize| Vec::from_iter(points[j..].iter().step_by(dimension).copied());
        let (means, sds): (_, Vec<f64>) =
            (0..dimension).map(|j| vi_math::mean_and_sd(&column(j))).unzip();
        let plain = Self::diagonal(
            means,
            sds.into_iter().map(|own| if own.is_normal() { own } else { sd }).collect(),
        );
        let count = points.len() / dimension;
        let weights = vec![1.0 / count as f64; count];
        let full = || plain.clone().into_lower().refitted(points, &weights, f64::MAX);
        (is_correlated && count > 4 * dimension).then(full).flatten().unwrap_or(plain)
    }

    /// The same Gaussian, in the coordinates of `outer`.
    pub(crate) fn within(&self, outer: &Self) -> Self {
        let order = self.dimension();
        let centred = Self { shift: vec![0.0; order], ..outer.clone() };
        let columns = centred.whiten(&self.push_forward(&dense::identity(order)));
        let lower = (0..order * order).map(|at| columns[at % order * order + at / order]);
        Self { shift: outer.whiten(&self.shift), scale: Scale::Lower(lower.collect()) }
    }

    /// Independent normals with its conditional sds: the nearest mean-field guide.
    pub(crate) fn mean_field(&self) -> Self {
        let order = self.dimension();
        if matches!(self.scale, Scale::Diagonal(_)) {
            return self.clone();
        }
        let rows = Self { shift: vec![0.0; order], ..self.clone() }.whiten(&dense::identity(order));
        Self::diagonal(
            self.shift.clone(),
            rows.chunks_exact(order).map(|row| dot(row, row).sqrt().recip()).collect(),
        )
    }

    /// The one that a fit has kept, if it has one and that is sound.
    pub(crate) fn of_kept(KeptGuide { shift, scale, .. }: &KeptGuide) -> Option<Self> {
        let scale = match scale.len() {
            0 => return None,
            length if length == shift.len() => Scale::Diagonal(scale.clone()),
            length if length == shift.len() * shift.len() => Scale::Lower(scale.clone()),
            _ => return None,
        };
        Some(Self { shift: shift.clone(), scale })
    }

    pub(crate) fn diagonal(shift: Vec<f64>, sds: Vec<f64>) -> Self {
        Self { shift, scale: Scale::Diagonal(sds) }
    }

    pub(crate) fn standard(dimension: usize) -> Self {
        Self::diagonal(vec![0.0; dimension], vec![1.0; dimension])
    }

    /// From the means and log sds that are a mean-field guide's `parameters`.
    pub(crate) fn of_mean_field(parameters: &[f64]) -> Self {
        let (means, log_sds) = parameters.split_at(parameters.len() / 2);
        Self::diagonal(means.to_vec(), log_sds.iter().map(|log_sd| log_sd.exp()).collect())
    }

    pub(crate) fn dimension(&self) -> usize {
        self.shift.len()
    }

    /// The same map, stored so that it can gain correlations.
    pub(crate) fn into_lower(self) -> Self {
        let Scale::Diagonal(scales) = &self.scale else {
            return self;
        };
        Self { scale: Scale::Lower(dense::diagonal_matrix(scales.iter().copied())), ..self }
    }

    /// Narrows or widens every direction.
    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        let (Scale::Diagonal(entries) | Scale::Lower(entries)) = &mut self.scale;
        entries.iter_mut().for_each(|entry| *entry *= factor);
        self
    }

    pub(crate) fn log_determinant(&self) -> f64 {
        match &self.scale {
            Scale::Diagonal(scales) => scales.iter().map(|scale| scale.ln()).sum(),
            Scale::Lower(lower) => dense::log_determinant(lower, self.dimension()),
        }
    }

    /// The sd of each coordinate.
    pub fn sds(&self) -> Vec<f64> {
        match &self.scale {
            Scale::Diagonal(scales) => scales.clone(),
            Scale::Lower(lower) => {
                lower.chunks_exact(self.dimension()).map(|row| dot(row, row).sqrt()).collect()
            }
        }
    }

    /// The inverse of [`apply`](Self::apply).
    pub(crate) fn whiten(&self, points: &[f64]) -> Vec<f64> {
        let (order, mut rows) = (self.dimension(), points.to_vec());
        rows.chunks_exact_mut(order).for_each(|row| add_scaled(row, -1.0, &self.shift));
        match &self.scale {
            Scale::Diagonal(scales) => {
                rows.iter_mut().zip(scales.iter().cycle()).for_each(|(x, scale)| *x /= scale)
            }
            Scale::Lower(lower) => {
                dense::solve_lower(
                    matrix(lower, order),
                    matrix_mut(&mut rows, points.len() / order).transpose_mut(),
                );
            }
        }
        rows
    }

    /// The Gaussian's log density at each of the whitened `rows`.
    pub(crate) fn whitened_log_densities(&self, rows: &[f64]) -> Vec<f64> {
        let peak = self.log_peak();
        rows.chunks_exact(self.dimension()).map(|row| peak - 0.5 * dot(row, row)).collect()
    }

    /// The Gaussian's log density at its centre.
    pub(crate) fn log_peak(&self) -> f64 {
        -self.log_determinant() - self.dimension() as f64 * LN_SQRT_2PI
    }

    /// The Gaussian of the same kind with the moments of `points`, whose `weights` sum to 1. They are
    /// worth `effective` independent draws; the fewer, the more of this Gaussian's correlations stay.
    pub(crate) fn refitted(&self, points: &[f64], weights: &[f64], effective: f64) -> Option<Self> {
        let (order, mut rows) = (self.dimension(), self.whiten(points));
        let shift = dense::product(matrix(weights, 1), matrix(&rows, weights.len()));
        let mut variances = vec![0.0; order];
        for (row, weight) in rows.chunks_exact_mut(order).zip(weights) {
            for ((x, mean), variance) in row.iter_mut().zip(&shift).zip(&mut variances) {
                *x = (*x - mean) * weight.sqrt();
                *variance += *x * *x;
            }
        }
        if !variances.iter().all(|variance| variance.is_normal()) {
            return None;
        }
        let scale = match self.scale {
            Scale::Diagonal(_) => Scale::Diagonal(variances.into_iter().map(f64::sqrt).collect()),
            Scale::Lower(_) => {
                let rows = matrix(&rows, weights.len());
                let trust = effective / (effective + 2.0 * order as f64);
                let mut covariance = vec![0.0; order * order];
                dense::add_product(
                    matrix_mut(&mut covariance, order),
                    trust,
                    rows.transpose(),
                    rows,
                );
                covariance
                    .iter_mut()
                    .step_by(order + 1)
                    .zip(variances)
                    .for_each(|(to, from)| *to = from);
                Scale::Lower(dense::cholesky(&covariance, order)?)
            }
        };
        Some(self.after(&Self { shift, scale }))
    }

    /// L u of each row u.
    pub(crate) fn push_forward(&self, rows: &[f64]) -> Vec<f64> {
        self.times(rows, true)
    }

    /// shift + L u of each row u.
    pub(crate) fn apply(&self, rows: &[f64]) -> Vec<f64> {
        let mut points = self.push_forward(rows);
        points
            .chunks_exact_mut(self.dimension())
            .for_each(|point| add_scaled(point, 1.0, &self.shift));
        points
    }

    /// Lᵀ g of each row g: gradients in u from gradients in the points.
    pub(crate) fn whiten_gradients(&self, gradients: &[f64]) -> Vec<f64> {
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
    pub(crate) fn after(&self, inner: &Self) -> Self {
        let order = self.dimension();
        let scale = match (&self.scale, &inner.scale) {
            (Scale::Diagonal(_), Scale::Diagonal(scales)) => {
                Scale::Diagonal(self.times(scales, true))
            }
            (Scale::Lower(outer), Scale::Lower(inner)) => {
                Scale::Lower(dense::product(matrix(outer, order), matrix(inner, order)))
            }
            _ => return self.clone().into_lower().after(&inner.clone().into_lower()),
        };
        Self { shift: self.apply(&inner.shift), scale }
    }
}

impl Transport for Gaussian {
    fn name(&self) -> String {
        if matches!(self.scale, Scale::Lower(_)) { "full-rank" } else { "mean-field" }.into()
    }

    fn dimension(&self) -> usize {
        self.shift.len()
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        Self::apply(self, noise)
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        self.whitened_log_densities(&self.whiten(points))
    }

    fn pull_back(&self, _: &[f64], gradients: &[f64]) -> Vec<f64> {
        self.whiten_gradients(gradients)
    }

    fn kept(&self) -> Option<KeptGuide> {
        let (Scale::Diagonal(scale) | Scale::Lower(scale)) = self.scale.clone();
        Some(KeptGuide {
            name: self.name(),
            shift: self.shift.clone(),
            scale,
            ..Default::default()
        })
    }
}
