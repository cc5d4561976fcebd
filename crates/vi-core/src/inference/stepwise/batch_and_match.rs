//! Batch and match (Cai and others, arXiv 2402.14758).

use std::sync::Arc;

use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::add_scaled;
use vi_runtime::Rng;

use super::Stepwise;
use super::settling::{Scores, Settling, mean_row, require_dense, spectral};
use crate::error::require_positive;
use crate::guides::{Gaussian, Scale, Transport};
use crate::{Error, LogDensity};

/// Moves a full-rank Gaussian, in closed form, so that its scores match the posterior's at a batch of
/// its own draws. It minimises a Fisher divergence and not the ELBO, and has no step size.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct BatchAndMatch {
    draws: usize,
}

impl BatchAndMatch {
    /// With batches of 32 draws. Step t, from 1, trusts its batch by λ = draws × dimension / t.
    pub fn new() -> Self {
        Self { draws: 32 }
    }

    /// Sets the draws in a batch.
    pub fn gradient_draws(self, draws: usize) -> Self {
        Self { draws }
    }
}

impl Default for BatchAndMatch {
    fn default() -> Self {
        Self::new()
    }
}

/// The next Gaussian, in the coordinates in which this one is standard. Its covariance solves
/// Σ U Σ + Σ = V; with V = RRᵀ that is 2 R (I + √(I + 4 RᵀUR))⁻¹ Rᵀ.
fn matched(
    Scores { noise, gradients, count, .. }: &Scores,
    order: usize,
    trust: f64,
) -> Option<Gaussian> {
    let moved = trust / (1.0 + trust);
    // λ times the rows' covariance, plus λ / (1 + λ) times their mean's square.
    let moments = |rows: &[f64], mut total: Vec<f64>| {
        let (mean, mut centred) = (mean_row(rows, *count), rows.to_vec());
        centred.chunks_exact_mut(order).for_each(|row| add_scaled(row, -1.0, &mean));
        for (rows, weight) in
            [(matrix(&centred, *count), trust / *count as f64), (matrix(&mean, 1), moved)]
        {
            dense::add_product(matrix_mut(&mut total, order), weight, rows.transpose(), rows);
        }
        (mean, total)
    };
    let ((centre, v), (score, u)) =
        (moments(noise, dense::identity(order)), moments(gradients, vec![0.0; order * order]));
    let root = dense::cholesky(&v, order)?;
    let root = matrix(&root, order);
    let inner =
        dense::product(root.transpose(), matrix(&dense::product(matrix(&u, order), root), order));
    let middle =
        spectral(&inner, order, |value| 2.0 / (1.0 + (1.0 + 4.0 * value.max(0.0)).sqrt()))?;
    let mut covariance = dense::product(
        root,
        matrix(&dense::product(matrix(&middle, order), root.transpose()), order),
    );
    dense::symmetrise(&mut covariance, order);
    let shift = dense::apply(&covariance, &score)
        .iter()
        .zip(centre)
        .map(|(step, centre)| moved * (step + centre))
        .collect();
    Some(Gaussian { shift, scale: Scale::Lower(dense::cholesky(&covariance, order)?) })
}

impl Stepwise for BatchAndMatch {
    type State = Settling;

    fn name(&self) -> String {
        "batch and match".into()
    }

    fn begin(&self, rough: &Gaussian, _: &mut Rng) -> Result<Settling, Error> {
        require_positive("gradient_draws", self.draws as f64)?;
        require_dense(rough).map(Settling::new)
    }

    fn step(
        &self,
        state: &mut Settling,
        density: &dyn LogDensity,
        rng: &mut Rng,
    ) -> Result<f64, Error> {
        let Some(scores) = state.scores(density, self.draws, rng)? else { return Ok(f64::NAN) };
        let trust = (scores.count * density.dimension()) as f64 / (state.steps() + 1) as f64;
        if let Some(next) = matched(&scores, density.dimension(), trust) {
            state.move_to(state.current().after(&next));
        }
        Ok(scores.elbo)
    }

    fn has_converged(&self, state: &Settling) -> bool {
        state.has_settled()
    }

    fn guide(&self, state: &Settling) -> Result<Arc<dyn Transport>, Error> {
        Ok(Arc::new(state.average().clone()))
    }
}
