//! adaGrad with a short memory.

use burn::tensor::Tensor;

use super::Optimizer;
use crate::Error;
use crate::error::require_positive;

/// Earlier gradients in the window.
const WINDOW: usize = 10;
/// τ.
const DAMPING: f64 = 1.0;
/// The lagged rule's largest step, in step sizes: nothing else bounds its answer to an outlier.
const LARGEST_STEP: f64 = 10.0;

/// Steps of η g / (τ + √s), with s the sum of recent squared gradients: Appendix E of Kucukelbir
/// et al. (2015).
#[derive(Clone, Copy, Debug)]
pub struct WindowedAdaGrad {
    step_size: f64,
    includes_current: bool,
}

impl WindowedAdaGrad {
    /// s sums the ten gradients before the current one, which keeps the step unbiased.
    pub fn new() -> Self {
        Self { step_size: 0.1, includes_current: false }
    }

    /// As published: s includes the current gradient too. That damps the large gradients most, and
    /// with one draw a step it leaves scales too large.
    pub fn paper() -> Self {
        Self { includes_current: true, ..Self::new() }
    }

    /// η; 0.1 by default.
    #[must_use]
    pub fn step_size(mut self, step_size: f64) -> Self {
        self.step_size = step_size;
        self
    }
}

impl Default for WindowedAdaGrad {
    fn default() -> Self {
        Self::new()
    }
}

impl Optimizer for WindowedAdaGrad {
    fn name(&self) -> String {
        "windowed adaGrad".into()
    }

    fn step(
        &self,
        squares: &mut Vec<Tensor<1>>,
        count: usize,
        _: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        let square = gradient.clone().square();
        let first = if self.includes_current || squares.is_empty() {
            square.clone()
        } else {
            square.zeros_like()
        };
        let total = squares.iter().cloned().fold(first, Tensor::add);
        match squares.get_mut(count % WINDOW) {
            Some(oldest) => *oldest = square,
            None => squares.push(square),
        }
        (gradient / (total.sqrt() + DAMPING)).clamp(-LARGEST_STEP, LARGEST_STEP) * self.step_size
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("step_size", self.step_size)
    }
}
