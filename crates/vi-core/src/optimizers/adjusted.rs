//! Schedules and clipping for any step rule.

use burn::tensor::Tensor;

use super::Optimizer;
use crate::Error;
use crate::error::require_positive;

/// Schedules and clipping.
///
/// ```
/// use vi_core::optimizers::{Adam, Adjust};
///
/// let optimizer = Adam::new().clipped(10.0).scheduled(|step| 0.999_f64.powi(step as i32));
/// ```
pub trait Adjust: Optimizer + Sized {
    /// Multiplies each step by `factor` of the count of steps before it.
    fn scheduled(self, factor: impl Fn(usize) -> f64 + Send + Sync + 'static) -> Adjusted<Self> {
        Adjusted { rule: self, factor: Box::new(factor), longest: None }
    }

    /// Shortens any gradient that is longer than `length`.
    fn clipped(self, length: f64) -> Adjusted<Self> {
        Adjusted { rule: self, factor: Box::new(|_| 1.0), longest: Some(length) }
    }
}

impl<O: Optimizer> Adjust for O {}

/// A step rule with a schedule, or with clipping; see [`Adjust`].
pub struct Adjusted<O> {
    rule: O,
    factor: Box<dyn Fn(usize) -> f64 + Send + Sync>,
    longest: Option<f64>,
}

impl<O: Optimizer> Optimizer for Adjusted<O> {
    fn name(&self) -> String {
        format!(
            "{} {}",
            if self.longest.is_some() { "clipped" } else { "scheduled" },
            self.rule.name()
        )
    }

    fn step(
        &self,
        memory: &mut Vec<Tensor<1>>,
        count: usize,
        parameters: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        self.step_by_tensor(memory, count, (parameters, &[parameters.dims().to_vec()]), gradient)
    }

    fn step_by_tensor(
        &self,
        memory: &mut Vec<Tensor<1>>,
        count: usize,
        parameters: (&Tensor<1>, &[Vec<usize>]),
        mut gradient: Tensor<1>,
    ) -> Tensor<1> {
        if let Some(longest) = self.longest {
            gradient = gradient.clone() / (gradient.square().sum().sqrt() / longest).clamp_min(1.0);
        }
        self.rule.step_by_tensor(memory, count, parameters, gradient) * (self.factor)(count)
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("clipped", self.longest.unwrap_or(1.0))?;
        self.rule.validate()
    }
}
