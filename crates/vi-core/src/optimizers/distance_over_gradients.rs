//! A step rule with no step size.

use burn::tensor::Tensor;

use super::Optimizer;

/// The length of the first step, in posterior sds. From a far smaller one the rule can creep, and
/// look settled, near a saddle.
const FIRST_DISTANCE: f64 = 0.5;

/// Gradient steps whose size is the furthest distance yet from the start, over the root of the sum
/// of squared gradient norms (DoG). [`Advi`](crate::Advi) averages the iterates.
#[derive(Clone, Copy, Debug, Default)]
pub struct DistanceOverGradients;

impl Optimizer for DistanceOverGradients {
    fn name(&self) -> String {
        "distance over gradients".into()
    }

    fn step(
        &self,
        memory: &mut Vec<Tensor<1>>,
        _: usize,
        parameters: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        let square = gradient.clone().square().sum();
        let (start, distance, squares) = match &memory[..] {
            [start, furthest, squares] => {
                let distance = (parameters.clone() - start.clone()).square().sum().sqrt();
                (start.clone(), distance.max_pair(furthest.clone()), squares.clone() + square)
            }
            _ => (parameters.clone(), square.full_like(FIRST_DISTANCE), square + f64::EPSILON),
        };
        let step = gradient * (distance.clone() / squares.clone().sqrt());
        *memory = vec![start, distance, squares];
        step
    }
}
