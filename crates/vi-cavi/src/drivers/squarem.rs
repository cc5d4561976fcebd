//! SQUAREM: squared extrapolation of a slowly converging sweep (Varadhan and Roland 2008).

use serde::{Deserialize, Serialize};

use super::CoordinateAscent;
use crate::Error;

const GROWTH: f64 = 4.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Squarem {
    /// The longest jump allowed, in sweeps. It grows while jumps succeed.
    reach: f64,
}

impl Default for Squarem {
    fn default() -> Self {
        Self { reach: GROWTH }
    }
}

impl Squarem {
    /// Two sweeps, then a jump and a third, which are undone unless they raise the ELBO.
    pub fn cycle<M: CoordinateAscent>(
        &mut self,
        model: &M,
        state: &mut M::State,
    ) -> Result<f64, Error> {
        let start = model.coordinates(state);
        model.sweep(state)?;
        let middle = model.coordinates(state);
        let elbo = model.sweep(state)?;
        let path = start.iter().zip(middle).zip(model.coordinates(state));
        let (slopes, bends): (Vec<f64>, Vec<f64>) =
            path.map(|((start, middle), end)| (middle - start, end - 2.0 * middle + start)).unzip();
        let norm = |values: &[f64]| vi_math::simd::dot(values, values).sqrt();
        let wanted = norm(&slopes) / norm(&bends);
        if wanted.is_nan() || wanted <= 1.0 {
            return Ok(elbo);
        }

        let length = wanted.min(self.reach);
        let jump = |at: usize| start[at] + length * (2.0 * slopes[at] + length * bends[at]);
        let mut trial = state.clone();
        model.move_to(&mut trial, &(0..start.len()).map(jump).collect::<Vec<_>>());
        match model.sweep(&mut trial) {
            Ok(jumped) if jumped.is_finite() && jumped >= elbo => {
                self.reach = self.reach.max(GROWTH * length);
                *state = trial;
                Ok(jumped)
            }
            _ => {
                self.reach = (length / GROWTH).max(2.0);
                Ok(elbo)
            }
        }
    }
}
