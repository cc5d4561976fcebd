//! Independent normals.

use burn::tensor::Tensor;
use vi_stats::internal::Recipe;

use super::guide::{Guide, block, gaussian_entropy, gaussian_log_prob, recipe};
use crate::Batch;
use crate::device::is_remote;
use crate::fused::mean_field as fused;

/// Independent normals. Cheap in any dimension, but too narrow where the posterior is correlated.
///
/// The parameters are the means (μ) and then the log sds (ω) of Kucukelbir et al. (2015), §2.5.
#[derive(Clone, Copy, Debug, Default)]
pub struct MeanField;

impl Guide for MeanField {
    fn name(&self) -> String {
        "mean-field".into()
    }

    fn recipe(&self) -> Recipe {
        recipe("mean-field", &[])
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        vec![0.0; 2 * dimension]
    }

    fn has_symmetric_noise(&self) -> bool {
        true
    }

    fn is_mean_field(&self) -> bool {
        true
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        if !is_remote() && fused::applies(dimension, parameters.dims(), noise.dims()) {
            return fused::draw(&Batch::verbatim(parameters), &noise.into()).into_tensor();
        }
        block(&parameters, 0, dimension) + block(&parameters, 1, dimension).exp() * noise
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        if !is_remote() && fused::applies(dimension, parameters.dims(), points.dims()) {
            return fused::log_prob(&Batch::verbatim(parameters), &points.into()).into_tensor();
        }
        let log_sds = block(&parameters, 1, dimension);
        gaussian_log_prob(
            (points - block(&parameters, 0, dimension)) / log_sds.clone().exp(),
            log_sds,
        )
    }

    fn entropy(&self, dimension: usize, parameters: Tensor<1>) -> Option<Tensor<1>> {
        Some(gaussian_entropy(block(&parameters, 1, dimension)))
    }
}
