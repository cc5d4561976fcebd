//! Step rules for stochastic gradient ascent.

mod adagrad;
mod adam;
mod adjusted;
mod distance_over_gradients;
mod of_burn;
mod rule;

pub use adagrad::WindowedAdaGrad;
pub use adam::Adam;
pub use adjusted::{Adjust, Adjusted};
pub use distance_over_gradients::DistanceOverGradients;
pub use of_burn::BurnOptimizer;
pub use rule::Optimizer;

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
