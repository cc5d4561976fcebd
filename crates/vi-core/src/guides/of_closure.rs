//! A guide that is a closure, as a transport.

use vi_math::simd::add_scaled;

use super::Transport;
use crate::Error;
use crate::arrays::{tensor, to_vec};
use crate::model::Pair;

/// Numbers in one run, at most, so that a large guide's tensors stay small.
const RUN_NUMBERS: usize = 1 << 18;

impl Pair<'_> {
    /// What `of` gives for the `rows`, of which each gives `width` numbers. One that it refuses gives NaN.
    fn row_by_row(
        &self,
        rows: &[f64],
        width: usize,
        of: impl Fn(usize, &[f64]) -> Result<Vec<f64>, Error>,
    ) -> Vec<f64> {
        let (dimension, mut results) = (self.dimension(), Vec::new());
        let (count, length) = (rows.len() / dimension, (RUN_NUMBERS / dimension).clamp(1, 256));
        let mut open = Vec::from_iter(
            (0..count).step_by(length).map(|first| first..count.min(first + length)).rev(),
        );
        while let Some(run) = open.pop() {
            match of(run.start, &rows[run.start * dimension..run.end * dimension]) {
                Ok(found) => results.extend(found),
                Err(_) if run.len() == 1 => results.extend(vec![f64::NAN; width]),
                Err(_) => open.extend([
                    run.start.midpoint(run.end)..run.end,
                    run.start..run.start.midpoint(run.end),
                ]),
            }
        }
        results
    }
}

impl Transport for Pair<'_> {
    fn name(&self) -> String {
        "custom guide".into()
    }

    fn dimension(&self) -> usize {
        self.model.dimension()
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        self.row_by_row(noise, self.dimension(), |_, noise| {
            let draws = noise.len() / self.dimension();
            let (values, _) = self.drawn(tensor(noise.to_vec(), [draws, self.dimension()]))?;
            Ok(self.model.points_of_values(&values, draws, None)?.0)
        })
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        self.row_by_row(points, 1, |_, points| self.log_guide(points))
    }

    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64> {
        self.row_by_row(noise, self.dimension(), |first, noise| {
            let shape = [noise.len() / self.dimension(), self.dimension()];
            let leaf = tensor(noise.to_vec(), shape).autodiff().require_grad();
            let (values, log_guide) = self.drawn(leaf.clone())?;
            let [points, log_jacobians] = self.model.unconstrained(&values, shape[0], None)?;
            let slopes = tensor(gradients[first * shape[1]..][..noise.len()].to_vec(), shape);
            let total = (points * slopes).sum() - (log_guide + log_jacobians).sum();
            let mut in_noise =
                leaf.grad(&total.backward()).as_ref().map_or(vec![0.0; noise.len()], to_vec);
            add_scaled(&mut in_noise, -1.0, noise);
            Ok(in_noise)
        })
    }
}
