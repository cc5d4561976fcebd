//! A model's state as a list of numbers, exactly, for checkpoints.
//!
//! The list has no structure of its own. It is read back over a value of the same shape, such as
//! the prior or a start, so a list of the wrong length is refused and can never give a wrong shape.

use crate::factors::{Dirichlet, Gamma, Normal, NormalGamma};

pub trait Snapshot: Sized {
    fn write(&self, numbers: &mut Vec<f64>);

    /// Overwrites every number with the next of `numbers`, unless they run out.
    fn read(&mut self, numbers: &mut &[f64]) -> Option<()>;

    fn snapshot(&self) -> Vec<f64> {
        let mut numbers = Vec::new();
        self.write(&mut numbers);
        numbers
    }

    /// This shape with `numbers` in it, if they fill it exactly.
    fn restored(mut self, mut numbers: &[f64]) -> Option<Self> {
        self.read(&mut numbers)?;
        numbers.is_empty().then_some(self)
    }
}

/// Implements [`Snapshot`] for a struct. It does not compile unless every field is listed.
macro_rules! snapshot_fields {
    ($name:ty: $($field:ident),+) => {
        impl $crate::snapshot::Snapshot for $name {
            fn write(&self, numbers: &mut Vec<f64>) {
                let Self { $($field),+ } = self;
                $($crate::snapshot::Snapshot::write($field, numbers);)+
            }

            fn read(&mut self, numbers: &mut &[f64]) -> Option<()> {
                $($crate::snapshot::Snapshot::read(&mut self.$field, numbers)?;)+
                Some(())
            }
        }
    };
}
pub(crate) use snapshot_fields;

/// The methods that save and restore a [`CoordinateAscent`](crate::CoordinateAscent) whose start is
/// cheap, and so can give the shape.
macro_rules! checkpoint_methods {
    () => {
        fn save_state(&self, state: &Self::State) -> Option<Vec<f64>> {
            Some($crate::snapshot::Snapshot::snapshot(state))
        }

        fn restore_state(&self, numbers: &[f64]) -> Option<Self::State> {
            let shape = self.start(&mut vi_stats::Rng::new(0)).ok()?;
            $crate::snapshot::Snapshot::restored(shape, numbers)
        }
    };
}
pub(crate) use checkpoint_methods;

snapshot_fields!(Normal: mean, sd);
snapshot_fields!(Gamma: shape, rate);
snapshot_fields!(NormalGamma: mean, count, precision);
snapshot_fields!(Dirichlet: concentrations);

impl Snapshot for f64 {
    fn write(&self, numbers: &mut Vec<f64>) {
        numbers.push(*self);
    }

    fn read(&mut self, numbers: &mut &[f64]) -> Option<()> {
        numbers.split_off_first().map(|&number| *self = number)
    }
}

impl Snapshot for bool {
    fn write(&self, numbers: &mut Vec<f64>) {
        numbers.push(f64::from(*self));
    }

    fn read(&mut self, numbers: &mut &[f64]) -> Option<()> {
        numbers.split_off_first().map(|&number| *self = number != 0.0)
    }
}

impl<T: Snapshot> Snapshot for Vec<T> {
    fn write(&self, numbers: &mut Vec<f64>) {
        self.iter().for_each(|part| part.write(numbers));
    }

    fn read(&mut self, numbers: &mut &[f64]) -> Option<()> {
        self.iter_mut().try_for_each(|part| part.read(numbers))
    }
}

impl<T: Snapshot> Snapshot for Option<T> {
    fn write(&self, numbers: &mut Vec<f64>) {
        self.iter().for_each(|part| part.write(numbers));
    }

    fn read(&mut self, numbers: &mut &[f64]) -> Option<()> {
        self.as_mut().map_or(Some(()), |part| part.read(numbers))
    }
}

impl<A: Snapshot, B: Snapshot> Snapshot for (A, B) {
    fn write(&self, numbers: &mut Vec<f64>) {
        self.0.write(numbers);
        self.1.write(numbers);
    }

    fn read(&mut self, numbers: &mut &[f64]) -> Option<()> {
        self.0.read(numbers).and_then(|()| self.1.read(numbers))
    }
}
