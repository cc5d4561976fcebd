//! A normalising flow.

use burn::tensor::Tensor;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;
use vi_stats::internal::Recipe;

use super::guide::{Guide, block, recipe};
use crate::bijectors::sinh_arcsinh;
use crate::error::require_positive;
use crate::fused::autoregressive::Network;
use crate::math::At;
use crate::{Batch, Error};

/// The shapes move more slowly than the rest, since they decide the tails.
const SHAPE_UNIT: f64 = 0.3;

/// An autoregressive flow. It follows funnels, curved ridges and skew, but not separate modes.
///
/// Each coordinate's noise is first given a skew and a tail weight. In each layer it then gets a shift
/// and a scale from a small network of the coordinates before it, which sees them, their squares and
/// its hidden units. The first layer takes them in the model's order, and the next in reverse. The cost
/// grows with the square of the dimension, and it runs on the CPU.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Flow {
    layers: usize,
    hidden: usize,
}

impl Flow {
    /// With one layer, and 8 hidden units.
    pub fn new() -> Self {
        Self { layers: 1, hidden: 8 }
    }

    /// Sets the layers. A second helps where a site depends on one that is declared after it.
    pub fn layers(self, layers: usize) -> Self {
        Self { layers, ..self }
    }

    /// Sets the hidden units of each layer, which are rounded up to as many for each coordinate.
    pub fn hidden(self, hidden: usize) -> Self {
        Self { hidden, ..self }
    }

    fn network(&self, dimension: usize, layer: usize) -> Network {
        Network { dimension, hidden: self.hidden.div_ceil(dimension), is_reversed: layer % 2 == 1 }
    }

    /// Through one layer, or back. The log determinant is that of the way taken.
    fn through(
        &self,
        layer: usize,
        parameters: &Tensor<1>,
        rows: Tensor<2>,
        is_inverse: bool,
    ) -> [Tensor<2>; 2] {
        let dimension = rows.dims()[1];
        let (network, size) = (self.network(dimension, layer), self.network(dimension, 0).size());
        let weights =
            Batch::verbatim(parameters.clone().narrow(0, 2 * dimension + layer * size, size));
        let both: Tensor<2> = network.apply(&weights, &rows.into(), is_inverse).into_tensor();
        [both.at(..dimension), both.at(dimension)]
    }
}

impl Default for Flow {
    fn default() -> Self {
        Self::new()
    }
}

/// The slope and offset of the map that shapes the noise.
fn shapes(dimension: usize, parameters: &Tensor<1>) -> [Tensor<2>; 2] {
    [
        (block(parameters, 0, dimension) * SHAPE_UNIT).exp(),
        block(parameters, 1, dimension) * SHAPE_UNIT,
    ]
}

impl Guide for Flow {
    fn name(&self) -> String {
        "flow".into()
    }

    fn recipe(&self) -> Recipe {
        recipe("flow", &[self.layers as f64, self.hidden as f64])
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        let rng = &mut Rng::new(0);
        let layers =
            (0..self.layers).flat_map(|layer| self.network(dimension, layer).identity(rng));
        vec![0.0; 2 * dimension].into_iter().chain(layers).collect()
    }

    fn has_symmetric_noise(&self) -> bool {
        true
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let [slope, offset] = shapes(dimension, &parameters);
        (0..self.layers).fold(sinh_arcsinh::shaped(noise, slope, offset), |rows, layer| {
            let [rows, _] = self.through(layer, &parameters, rows, false);
            rows
        })
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, mut rows: Tensor<2>) -> Tensor<2> {
        let mut logs = Vec::new();
        for layer in (0..self.layers).rev() {
            let log_determinant;
            [rows, log_determinant] = self.through(layer, &parameters, rows, true);
            logs.push(log_determinant);
        }
        let [slope, offset] = shapes(dimension, &parameters);
        let base = sinh_arcsinh::log_density(rows, slope, offset) - dimension as f64 * LN_SQRT_2PI;
        logs.into_iter().fold(base, Tensor::add)
    }

    fn is_affine_invariant(&self) -> bool {
        true
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("layers", self.layers as f64)
    }
}
