//! Adam.

use burn::tensor::Tensor;
use vi_math::simd::vectorized;

use super::Optimizer;
use crate::arrays::{to_vec, vector};
use crate::device::is_remote;
use crate::error::require_positive;
use crate::{Batch, Error};

/// β₁ and β₂. The current gradient has a thousandth of the weight in its own step size, too little
/// to bias scales.
const DECAYS: [f64; 2] = [0.9, 0.999];
const DAMPING: f64 = 1e-8;

/// Steps along a running mean of the gradient, over the root of a running mean of its square.
#[derive(Clone, Copy, Debug)]
pub struct Adam {
    step_size: f64,
}

impl Adam {
    /// With a step size of 0.03, which suits coordinates of about one posterior sd.
    pub fn new() -> Self {
        Self { step_size: 0.03 }
    }

    /// Sets the step size.
    #[must_use]
    pub fn step_size(mut self, step_size: f64) -> Self {
        self.step_size = step_size;
        self
    }
}

impl Adam {
    /// The same arithmetic in one pass.
    fn on_host(&self, moments: &mut [Tensor<1>], count: usize, gradient: &[f64]) -> Tensor<1> {
        let [mut means, mut squares] = [0, 1].map(|i| to_vec(&moments[i]));
        let shares = DECAYS.map(|decay| 1.0 - decay.powf(count as f64 + 1.0));
        let mut steps = vec![0.0; gradient.len()];
        vectorized(
            #[inline(always)]
            || {
                for (((step, mean), square), slope) in
                    steps.iter_mut().zip(&mut means).zip(&mut squares).zip(gradient)
                {
                    *mean = *mean * DECAYS[0] + slope * (1.0 - DECAYS[0]);
                    *square = *square * DECAYS[1] + slope * slope * (1.0 - DECAYS[1]);
                    *step = *mean / shares[0] / ((*square / shares[1]).sqrt() + DAMPING)
                        * self.step_size;
                }
            },
        );
        (moments[0], moments[1]) = (vector(means), vector(squares));
        vector(steps)
    }
}

impl Default for Adam {
    fn default() -> Self {
        Self::new()
    }
}

impl Optimizer for Adam {
    fn name(&self) -> String {
        "Adam".into()
    }

    fn step(
        &self,
        moments: &mut Vec<Tensor<1>>,
        count: usize,
        _: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        moments.resize_with(2, || gradient.zeros_like());
        if !is_remote() {
            return self.on_host(moments, count, &Batch::verbatim(gradient).values());
        }
        let powers = [gradient.clone(), gradient.square()];
        let [mean, mean_square] = [0, 1].map(|i| {
            moments[i] = moments[i].clone() * DECAYS[i] + powers[i].clone() * (1.0 - DECAYS[i]);
            moments[i].clone() / (1.0 - DECAYS[i].powf(count as f64 + 1.0))
        });
        mean / (mean_square.sqrt() + DAMPING) * self.step_size
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("step_size", self.step_size)
    }
}
