//! Step rules for stochastic gradient ascent.

mod adagrad;
mod adam;
mod distance_over_gradients;

use burn::tensor::Tensor;

pub use adagrad::WindowedAdaGrad;
pub use adam::Adam;
pub use distance_over_gradients::DistanceOverGradients;

use crate::Error;

/// A rule that turns gradients into steps. It holds only settings; the driver holds its memory.
pub trait Optimizer: Send + Sync {
    /// A few words for [`Fit::method`](crate::Fit::method).
    fn name(&self) -> String;

    /// The change to add to `parameters`. `memory` starts empty and is the rule's to use, and
    /// `count` steps came before this one.
    fn step(
        &self,
        memory: &mut Vec<Tensor<1>>,
        count: usize,
        parameters: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1>;

    /// Refuses settings that cannot work.
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arrays::{tensor, to_vec};

    fn steps(optimizer: impl Optimizer, gradients: &[f64]) -> Vec<f64> {
        let (mut memory, origin) = (Vec::new(), tensor(vec![0.0], [1]));
        let steps = gradients.iter().enumerate();
        steps
            .map(|(count, &g)| {
                to_vec(&optimizer.step(&mut memory, count, &origin, tensor(vec![g], [1])))[0]
            })
            .collect()
    }

    #[test]
    fn the_papers_rule_sums_this_gradient_and_the_ten_before() {
        let gradients: Vec<f64> = (1..=15).map(f64::from).collect();
        for (i, step) in steps(WindowedAdaGrad::paper(), &gradients).into_iter().enumerate() {
            let squares: f64 = gradients[i.saturating_sub(10)..=i].iter().map(|g| g * g).sum();
            assert!((step - 0.1 * gradients[i] / (1.0 + squares.sqrt())).abs() < 1e-15);
        }
    }

    #[test]
    fn the_lagged_rule_is_linear_in_the_current_gradient() {
        let last = |gradient| steps(WindowedAdaGrad::new(), &[3.0, 4.0, gradient])[2];
        assert!((last(6.0) - 0.1).abs() < 1e-15 && (last(-12.0) + 0.2).abs() < 1e-15);
    }

    #[test]
    fn adam_matches_its_recurrence_by_hand() {
        let steps = steps(Adam::new().step_size(0.1), &[2.0, -1.0]);
        let second = 0.1 * (0.08 / 0.19) / ((0.003996_f64 + 0.001) / 0.001999).sqrt();
        assert!((steps[0] - 0.1).abs() < 1e-8 && (steps[1] - second).abs() < 1e-8);
    }
}
