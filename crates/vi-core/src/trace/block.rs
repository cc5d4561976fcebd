//! A program on one block of draws that is laid out in lanes already.

use std::panic::{AssertUnwindSafe, catch_unwind};

use vi_math::lanes::Lanes;
use vi_math::simd::vectorized;

use super::Program;
use super::machine::DECLINED;

impl Program {
    /// The first output, which may be [declined](super::is_declined), and its gradient unless that is empty.
    pub(super) fn run_block(&self, point: &[Lanes], gradient: &mut [Lanes]) -> Lanes {
        let with_gradient = !gradient.is_empty();
        let run = || {
            self.in_workspace(&self.idle.0, with_gradient, |space| {
                space.draws = point[0].0.len();
                space.values.iter_mut().zip(point).for_each(|(slot, x)| slot.0 = x.0);
                let declined = vectorized(
                    #[inline(always)]
                    || {
                        self.forward(space, with_gradient);
                        if with_gradient {
                            self.backward(space);
                        }
                        if self.is_watched() { self.declined(space, with_gradient) } else { None }
                    },
                );
                for (slope, slot) in gradient.iter_mut().zip(&mut space.adjoints) {
                    slope.0 = std::mem::take(&mut slot.0);
                }
                let mut value = Lanes(space.values[self.outputs[0] as usize].0);
                let lanes = value.0.iter_mut().zip(declined.unwrap_or_default());
                lanes.filter(|lane| lane.1).for_each(|lane| *lane.0 = f64::from_bits(DECLINED));
                value
            })
        };
        // If a user's `RowFunction` panics, the closure meets that too, and names the place.
        catch_unwind(AssertUnwindSafe(run)).unwrap_or(f64::from_bits(DECLINED).into())
    }

    /// Every output of a program that reads only these `coordinates`.
    pub(super) fn outputs_at(&self, coordinates: &[usize], values: &[Lanes]) -> Vec<Lanes> {
        let run = || {
            self.in_workspace(&self.idle.0, false, |space| {
                space.draws = Lanes::ZERO.0.len();
                coordinates.iter().zip(values).for_each(|(&at, x)| space.values[at].0 = x.0);
                vectorized(
                    #[inline(always)]
                    || self.forward(space, false),
                );
                self.outputs.iter().map(|&slot| Lanes(space.values[slot as usize].0)).collect()
            })
        };
        catch_unwind(AssertUnwindSafe(run))
            .unwrap_or_else(|_| vec![f64::NAN.into(); self.outputs.len()])
    }
}
