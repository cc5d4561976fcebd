//! One mode's share of a posterior: the density times that mode's responsibility for each point,
//! under a mixture of all the modes' Gaussians. The shares add up to the posterior exactly.

use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::log_sum_exp;
use vi_math::simd::add_scaled;
use vi_stats::Draws;

use crate::Error;
use crate::guides::{Gaussian, Scale, Transport};
use crate::inference::{LogDensity, Target};

pub(crate) struct ModeShare<'a> {
    pub posterior: &'a Target<'a>,
    pub gaussians: &'a [Gaussian],
    /// This mode's position among them.
    pub own: usize,
}

impl ModeShare<'_> {
    /// For each point, the log responsibility of every mode.
    fn responsibilities(&self, points: &[f64]) -> Vec<f64> {
        let modes = self.gaussians.len();
        let mut logs = vec![0.0; points.len() / self.dimension() * modes];
        for (mode, gaussian) in self.gaussians.iter().enumerate() {
            let rows = logs.chunks_exact_mut(modes).zip(gaussian.log_densities(points));
            rows.for_each(|(row, density)| row[mode] = density);
        }
        for row in logs.chunks_exact_mut(modes) {
            let total = log_sum_exp(row);
            row.iter_mut().for_each(|x| *x -= total);
        }
        logs
    }

    /// The log of this mode's responsibility for each point.
    pub fn log_shares(&self, points: &[f64]) -> Vec<f64> {
        let all = self.responsibilities(points);
        all.chunks_exact(self.gaussians.len()).map(|row| row[self.own]).collect()
    }
}

impl LogDensity for ModeShare<'_> {
    fn dimension(&self) -> usize {
        self.posterior.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.posterior.name(coordinate)
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let mut values = self.posterior.values(points)?;
        add_scaled(&mut values, 1.0, &self.log_shares(points));
        Ok(values)
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (mut values, mut gradients) = self.posterior.values_and_gradients(points)?;
        let (dimension, all) = (self.dimension(), self.responsibilities(points));
        let rows = all.chunks_exact(self.gaussians.len()).zip(&mut values);
        let pairs = points.chunks_exact(dimension).zip(gradients.chunks_exact_mut(dimension));
        for ((logs, value), (point, gradient)) in rows.zip(pairs) {
            *value += logs[self.own];
            // Within its own mode a point's responsibility rounds to 1, and has no slope.
            if logs[self.own] < 0.0 {
                for (mode, (gaussian, log)) in self.gaussians.iter().zip(logs).enumerate() {
                    let weight = log.exp() - f64::from(mode == self.own);
                    add_scaled(gradient, weight, &steepest_fall(gaussian, point));
                }
            }
        }
        Ok((values, gradients))
    }

    fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        self.posterior.constrain(points)
    }
}

/// The negated gradient of the Gaussian's log density.
fn steepest_fall(gaussian: &Gaussian, point: &[f64]) -> Vec<f64> {
    let (order, mut fall) = (point.len(), gaussian.whiten(point));
    match &gaussian.scale {
        Scale::Diagonal(sds) => fall.iter_mut().zip(sds).for_each(|(x, sd)| *x /= sd),
        Scale::Lower(lower) => {
            dense::solve_lower_transposed(matrix(lower, order), matrix_mut(&mut fall, order));
        }
    }
    fall
}
