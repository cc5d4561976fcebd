//! One member of a guide's family, as a transport.

use std::sync::Arc;

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::internal::{KeptGuide, Live};

use super::{Gaussian, Guide, Transport};
use crate::Error;
use crate::arrays::{tensor, to_vec, vector};

#[derive(Clone)]
pub(crate) struct Member {
    pub guide: Arc<dyn Guide>,
    pub dimension: usize,
    pub parameters: Vec<f64>,
    /// Those in which it was fitted, unless they are the density's own.
    pub coordinates: Option<Gaussian>,
}

impl Member {
    fn noise_rows(&self, noise: &[f64]) -> Tensor<2> {
        as_rows(noise.to_vec(), self.noise(1, &mut Rng::new(0)).len())
    }

    fn draw(&self, noise: Tensor<2>) -> Tensor<2> {
        self.guide.draw(self.dimension, vector(self.parameters.clone()), noise)
    }

    fn log_prob(&self, points: Tensor<2>) -> Tensor<2> {
        self.guide.log_prob(self.dimension, vector(self.parameters.clone()), points)
    }

    /// `change` is one of the coordinates' maps.
    fn mapped(&self, rows: Vec<f64>, change: fn(&Gaussian, &[f64]) -> Vec<f64>) -> Vec<f64> {
        self.coordinates.iter().fold(rows, |rows, coordinates| change(coordinates, &rows))
    }
}

impl Transport for Member {
    fn name(&self) -> String {
        self.guide.name()
    }

    fn dimension(&self) -> usize {
        self.dimension
    }

    fn noise(&self, count: usize, rng: &mut Rng) -> Vec<f64> {
        noise_of(&*self.guide, self.dimension, count, rng)
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        self.mapped(to_vec(&self.draw(self.noise_rows(noise))), Gaussian::apply)
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        let points = as_rows(self.mapped(points.to_vec(), Gaussian::whiten), self.dimension);
        let log_jacobian = self.coordinates.as_ref().map_or(0.0, Gaussian::log_determinant);
        to_vec(&(self.log_prob(points) - log_jacobian))
    }

    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64> {
        let slopes = self.mapped(gradients.to_vec(), Gaussian::whiten_gradients);
        let noise = self.noise_rows(noise).autodiff().require_grad();
        let points = self.draw(noise.clone());
        let log_determinant =
            noise.clone().square().sum() * -0.5 - self.log_prob(points.clone()).sum();
        let total = (points * as_rows(slopes, self.dimension)).sum() + log_determinant;
        noise.grad(&total.backward()).as_ref().map(to_vec).unwrap_or_default()
    }

    fn kept(&self) -> Option<KeptGuide> {
        let coordinates = self.coordinates.as_ref().and_then(Gaussian::kept).unwrap_or_default();
        Some(KeptGuide {
            name: self.name(),
            family: Some(self.guide.recipe()),
            parameters: self.parameters.clone(),
            live: Live::new(Arc::clone(&self.guide)),
            ..coordinates
        })
    }
}

/// As many whole rows as `values` holds.
fn as_rows(mut values: Vec<f64>, width: usize) -> Tensor<2> {
    let count = values.len() / width;
    values.truncate(count * width);
    tensor(values, [count, width])
}

/// The noise of `count` draws, end to end.
pub(crate) fn noise_of(
    guide: &dyn Guide,
    dimension: usize,
    count: usize,
    rng: &mut Rng,
) -> Vec<f64> {
    let mut values = Vec::with_capacity(count * dimension);
    (0..count).for_each(|_| values.extend(guide.noise(dimension, rng)));
    values
}

/// Tries a guide once, so that one written elsewhere fails here and with a reason.
pub(crate) fn require_usable(guide: &dyn Guide, dimension: usize) -> Result<(), Error> {
    let noise = noise_of(guide, dimension, 2, &mut Rng::new(0));
    let (parameters, width) = (vector(guide.initial(dimension)), noise.len() / 2);
    let points = guide.draw(dimension, parameters.clone(), tensor(noise, [2, width]));
    if points.dims() != [2, dimension]
        || guide.log_prob(dimension, parameters, points).dims() != [2, 1]
    {
        let cause = "must draw points of shape [draws, dimension], and give log densities of shape [draws, 1]";
        return Err(Error::argument("guide", cause));
    }
    Ok(())
}
