//! The trait of step rules.

use burn::tensor::Tensor;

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

    /// The same, where `parameters` are tensors of these `shapes`, end to end, for a rule that treats
    /// each as a whole.
    fn step_by_tensor(
        &self,
        memory: &mut Vec<Tensor<1>>,
        count: usize,
        (parameters, _shapes): (&Tensor<1>, &[Vec<usize>]),
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        self.step(memory, count, parameters, gradient)
    }

    /// Refuses settings that cannot work.
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }
}
