//! A model's state as a list of numbers, exactly, for checkpoints.
//!
//! The list has no structure of its own. It is read back over a value of the same shape, such as
//! the prior or a start, so a list of the wrong length is refused and can never give a wrong shape.

use crate::factors::{Dirichlet, Gamma, Normal, NormalGamma, NormalWishart};

pub trait Snapshot: Clone {
    /// Calls `visit` with every number, always in the same order.
    fn each_number(&mut self, visit: &mut impl FnMut(&mut f64));

    fn snapshot(&self) -> Vec<f64> {
        let mut numbers = Vec::new();
        self.clone().each_number(&mut |number| numbers.push(*number));
        numbers
    }

    /// This shape with `numbers` in it, if they fill it exactly.
    fn restored(mut self, numbers: &[f64]) -> Option<Self> {
        let mut count = 0;
        self.each_number(&mut |number| {
            *number = numbers.get(count).copied().unwrap_or(f64::NAN);
            count += 1;
        });
        (count == numbers.len()).then_some(self)
    }
}

/// Implements [`Snapshot`] for a struct. It does not compile unless every field is listed.
macro_rules! snapshot_fields {
    ($name:ty: $($field:ident),+) => {
        impl $crate::snapshot::Snapshot for $name {
            fn each_number(&mut self, visit: &mut impl FnMut(&mut f64)) {
                let Self { $($field),+ } = self;
                $($crate::snapshot::Snapshot::each_number($field, visit);)+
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
            let shape = self.start(&mut vi_runtime::Rng::new(0)).ok()?;
            $crate::snapshot::Snapshot::restored(shape, numbers)
        }
    };
}
pub(crate) use checkpoint_methods;

snapshot_fields!(Normal: mean, sd);
snapshot_fields!(Gamma: shape, rate);
snapshot_fields!(NormalGamma: mean, count, precision);
snapshot_fields!(NormalWishart: mean, count, freedom, scatter);
snapshot_fields!(Dirichlet: concentrations);

impl Snapshot for f64 {
    fn each_number(&mut self, visit: &mut impl FnMut(&mut f64)) {
        visit(self);
    }
}

impl Snapshot for bool {
    fn each_number(&mut self, visit: &mut impl FnMut(&mut f64)) {
        let mut number = f64::from(*self);
        visit(&mut number);
        *self = number != 0.0;
    }
}

impl<T: Snapshot> Snapshot for Vec<T> {
    fn each_number(&mut self, visit: &mut impl FnMut(&mut f64)) {
        self.iter_mut().for_each(|part| part.each_number(visit));
    }
}

impl<T: Snapshot> Snapshot for Option<T> {
    fn each_number(&mut self, visit: &mut impl FnMut(&mut f64)) {
        self.iter_mut().for_each(|part| part.each_number(visit));
    }
}

impl<A: Snapshot, B: Snapshot> Snapshot for (A, B) {
    fn each_number(&mut self, visit: &mut impl FnMut(&mut f64)) {
        self.0.each_number(visit);
        self.1.each_number(visit);
    }
}
