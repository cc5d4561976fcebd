//! Independent transports for different coordinates.

use std::sync::Arc;

use vi_math::simd::add_scaled;
use vi_runtime::Rng;

use super::Transport;
use crate::arrays::pick;

/// Each part has its coordinates, and between them they have all.
pub(crate) struct Product(pub Vec<(Vec<usize>, Arc<dyn Transport>)>);

fn columns(rows: &[f64], width: usize, chosen: &[usize]) -> Vec<f64> {
    rows.chunks_exact(width).flat_map(|row| pick(row, 1, chosen)).collect()
}

/// Writes `values` into the `chosen` columns.
fn place(rows: &mut [f64], width: usize, chosen: &[usize], values: &[f64]) {
    for (row, values) in rows.chunks_exact_mut(width).zip(values.chunks_exact(chosen.len())) {
        chosen.iter().zip(values).for_each(|(&at, &value)| row[at] = value);
    }
}

impl Product {
    /// The columns of each part's noise, and how many there are in all.
    fn noise_columns(&self) -> (Vec<Vec<usize>>, usize) {
        let mut end = 0;
        let own = |(_, part): &(_, Arc<dyn Transport>)| {
            let first = end;
            end += part.noise(1, &mut Rng::new(0)).len();
            (first..end).collect()
        };
        (self.0.iter().map(own).collect(), end)
    }
}

impl Transport for Product {
    fn name(&self) -> String {
        self.0[0].1.name()
    }

    fn dimension(&self) -> usize {
        self.0.iter().map(|part| part.0.len()).sum()
    }

    fn noise(&self, count: usize, rng: &mut Rng) -> Vec<f64> {
        (0..count).flat_map(|_| &self.0).flat_map(|(_, part)| part.noise(1, rng)).collect()
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        let ((places, width), dimension) = (self.noise_columns(), self.dimension());
        let mut points = vec![0.0; noise.len() / width * dimension];
        for ((coordinates, part), own) in self.0.iter().zip(&places) {
            place(&mut points, dimension, coordinates, &part.apply(&columns(noise, width, own)));
        }
        points
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        let mut densities = vec![0.0; points.len() / self.dimension()];
        for (coordinates, part) in &self.0 {
            add_scaled(
                &mut densities,
                1.0,
                &part.log_densities(&columns(points, self.dimension(), coordinates)),
            );
        }
        densities
    }

    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64> {
        let ((places, width), mut slopes) = (self.noise_columns(), noise.to_vec());
        for ((coordinates, part), own) in self.0.iter().zip(&places) {
            let gradients = columns(gradients, self.dimension(), coordinates);
            place(
                &mut slopes,
                width,
                own,
                &part.pull_back(&columns(noise, width, own), &gradients),
            );
        }
        slopes
    }
}
