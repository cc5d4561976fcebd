//! The stopping rule for precise gradients: averages over windows, until two agree.

use burn::tensor::Tensor;
use vi_math::simd::dot;
use vi_runtime::Rng;

use super::{Iterates, Objective, StoppingRule};
use crate::Error;
use crate::arrays::{tensor, to_vec};
use crate::guides::{Guide, noise_of};
use crate::inference::tuning::{FIRST_WINDOW, MIN_WINDOW};

/// After a window in which the gradient averaged to zero, the step halves and the window doubles. Two
/// such windows in a row whose averages agree end the ascent.
pub(crate) struct Averaging<'a> {
    guide: &'a dyn Guide,
    dimension: usize,
    tolerance: f64,
    /// Through which two members of any guide are compared.
    noise: Tensor<2>,
    length: usize,
    /// This window's steps, and the sums of their gradients and of the squares of those.
    steps: usize,
    sums: Option<[Tensor<1>; 2]>,
    /// The last whole window's average, and whether its gradient had averaged to zero.
    previous: Option<(Tensor<1>, bool)>,
}

impl<'a> Averaging<'a> {
    pub fn new(guide: &'a dyn Guide, dimension: usize, tolerance: f64, rng: &mut Rng) -> Self {
        let noise = noise_of(guide, dimension, 128, rng);
        let (shape, length) = ([128, noise.len() / 128], FIRST_WINDOW);
        let noise = tensor(noise, shape);
        Self { guide, dimension, tolerance, noise, length, steps: 0, sums: None, previous: None }
    }

    /// For a start that may be at the top already. The precision asked for is the same.
    pub fn in_haste(self) -> Self {
        Self { length: MIN_WINDOW, ..self }
    }

    /// The best parameters, wherever the ascent ended.
    pub fn result(self, iterates: &mut Iterates) -> Tensor<1> {
        match self.previous {
            _ if 2 * self.steps >= self.length => iterates.take_average().shared,
            Some((average, _)) => average,
            None => iterates.current().shared,
        }
    }

    /// Whether the means, in sds, and the log sds differ by less than the tolerance in root mean
    /// square, and by less than five times that anywhere.
    fn agree(&self, members: [&Tensor<1>; 2]) -> bool {
        let [(variance, mean), (other_variance, other_mean)] = members.map(|parameters| {
            self.guide.draw(self.dimension, parameters.clone(), self.noise.clone()).var_mean(0)
        });
        let shifts = (mean - other_mean) / variance.clone().sqrt();
        [shifts, (variance / other_variance).log() * 0.5].iter().map(to_vec).all(|changes| {
            root_mean_square(&changes) < self.tolerance
                && changes.iter().all(|x| x.abs() < 5.0 * self.tolerance)
        })
    }
}

impl StoppingRule<Iterates> for Averaging<'_> {
    fn has_converged(&mut self, iterates: &mut Iterates, _: &dyn Objective) -> Result<bool, Error> {
        let Some(gradient) = iterates.gradient() else { return Ok(false) };
        let sums = match self.sums.take() {
            None => [gradient.clone(), gradient.square()],
            Some([sum, squares]) => [sum + gradient.clone(), squares + gradient.square()],
        };
        self.steps += 1;
        if self.steps < self.length {
            self.sums = Some(sums);
            return Ok(false);
        }
        let steps = std::mem::take(&mut self.steps) as f64;
        let ([sums, squares], negligible) = (sums.each_ref().map(to_vec), 0.5 * self.tolerance);
        let error =
            |(sum, squares): (&f64, f64)| (squares - sum * sum / steps).max(0.0).sqrt() / steps;
        let errors = Vec::from_iter(sums.iter().zip(squares).map(error));
        // The largest of this many standard normals seldom passes it.
        let threshold = 1.0 + (2.0 * (2.0 * sums.len() as f64).ln()).sqrt();
        let is_stationary = (sums.iter().zip(&errors))
            .all(|(sum, error)| (sum / steps).abs() <= threshold * error + negligible);
        let average = iterates.take_average().shared;
        // Two noisy averages can agree by luck. Their error is about that of the mean gradient.
        let has_converged = is_stationary
            && root_mean_square(&errors) < negligible
            && matches!(&self.previous, Some((earlier, true)) if self.agree([&average, earlier]));
        if is_stationary {
            iterates.scale_steps(0.5);
            self.length *= 2;
        }
        self.previous = Some((average, is_stationary));
        Ok(has_converged)
    }
}

fn root_mean_square(values: &[f64]) -> f64 {
    (dot(values, values) / values.len() as f64).sqrt()
}
