//! Natural-gradient ascent on the ELBO of a Gaussian.

use std::sync::Arc;

use vi_math::dense::{self, matrix};
use vi_math::simd::{add_scaled, dot};
use vi_runtime::Rng;

use super::Stepwise;
use super::settling::{Scores, Settling, mean_row, require_dense, spectral};
use crate::error::require_positive;
use crate::guides::{Gaussian, Scale, Transport};
use crate::{Error, LogDensity};

/// The steps shrink as the root of their count, in units of this many.
const DECAY_STEPS: f64 = 50.0;

/// Steps along the ELBO's gradient in the Gaussian's own geometry, so that they depend neither on the
/// units nor, at full rank, on the correlations. The curvature comes from gradients alone, by Stein's
/// identity, and enters through a matrix exponential, which keeps the covariance positive.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct NaturalGradient {
    is_full_rank: bool,
    step_size: f64,
    draws: usize,
}

impl NaturalGradient {
    /// For a Gaussian with any covariance.
    pub fn full_rank() -> Self {
        Self { is_full_rank: true, step_size: 0.5, draws: 16 }
    }

    /// For independent normals.
    pub fn mean_field() -> Self {
        Self { is_full_rank: false, step_size: 0.1, draws: 16 }
    }

    /// Sets the first steps' size (0.5, or 0.1 for mean-field). At 1 a step is Newton's.
    pub fn step_size(self, step_size: f64) -> Self {
        Self { step_size, ..self }
    }

    /// Sets the draws behind each step (16).
    pub fn gradient_draws(self, draws: usize) -> Self {
        Self { draws, ..self }
    }
}

impl Stepwise for NaturalGradient {
    type State = Settling;

    fn name(&self) -> String {
        format!("{} natural gradient", if self.is_full_rank { "full-rank" } else { "mean-field" })
    }

    fn begin(&self, rough: &Gaussian, _: &mut Rng) -> Result<Settling, Error> {
        require_positive("step_size", self.step_size)?;
        require_positive("gradient_draws", self.draws as f64)?;
        Ok(Settling::new(if self.is_full_rank {
            require_dense(rough)?
        } else {
            rough.mean_field()
        }))
    }

    fn step(
        &self,
        state: &mut Settling,
        density: &dyn LogDensity,
        rng: &mut Rng,
    ) -> Result<f64, Error> {
        let Some(Scores { noise, gradients: mut excess, count, elbo }) =
            state.scores(density, self.draws, rng)?
        else {
            return Ok(f64::NAN);
        };
        // Less the guide's own score, the gradients vanish where it is exact.
        add_scaled(&mut excess, 1.0, &noise);
        let (order, mut shift) = (density.dimension(), mean_row(&excess, count));
        // With fewer pairs than dimensions, a step's curvature is mostly noise.
        let sampled =
            if self.is_full_rank { (0.5 * count as f64 / order as f64).min(1.0) } else { 1.0 };
        let size = self.step_size * sampled / (1.0 + state.steps() as f64 / DECAY_STEPS).sqrt();
        // No step moves a mean by more than an sd, or a variance by more than a factor of e.
        let length = size.min((order as f64 / dot(&shift, &shift)).sqrt());
        shift.iter_mut().for_each(|x| *x *= length);
        let growth = |slope: f64| (size * slope / count as f64).clamp(-1.0, 1.0).exp();
        let scale = if self.is_full_rank {
            let mut slopes =
                dense::product(matrix(&excess, count).transpose(), matrix(&noise, count));
            dense::symmetrise(&mut slopes, order);
            spectral(&slopes, order, growth)
                .and_then(|covariance| dense::cholesky(&covariance, order))
                .map(Scale::Lower)
        } else {
            let slope =
                |j: usize| (j..noise.len()).step_by(order).map(|at| excess[at] * noise[at]).sum();
            Some(Scale::Diagonal((0..order).map(|j| growth(slope(j)).sqrt()).collect()))
        };
        scale.into_iter().for_each(|scale| {
            state.move_to(state.current().after(&Gaussian { shift: shift.clone(), scale }))
        });
        Ok(elbo)
    }

    fn has_converged(&self, state: &Settling) -> bool {
        state.has_settled()
    }

    fn guide(&self, state: &Settling) -> Result<Arc<dyn Transport>, Error> {
        Ok(Arc::new(state.average().clone()))
    }
}
