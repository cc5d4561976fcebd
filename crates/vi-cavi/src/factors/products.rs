//! Independent factors as one.

use rayon::prelude::*;
use vi_runtime::{InputError, Rng};

use super::Factor;

/// The fewest of these factors worth a task.
fn grain<F: Factor>(factors: &[F]) -> usize {
    4096_usize.div_ceil(factors.first().map_or(1, F::size).max(1))
}

impl<F: Factor> Factor for Vec<F> {
    type Value = Vec<F::Value>;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        self.iter().try_for_each(|factor| factor.validate(name))
    }

    fn divergence(&self, prior: &Self) -> f64 {
        let parts = self.par_iter().zip(prior).with_min_len(grain(self));
        parts.map(|(factor, prior)| factor.divergence(prior)).collect::<Vec<_>>().iter().sum()
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        let parts = self.par_iter_mut().zip(target).with_min_len(grain(target));
        parts.for_each(|(factor, target)| factor.step_toward(target, step));
    }

    fn ln_density(&self, value: &Self::Value) -> f64 {
        self.iter().zip(value).map(|(factor, value)| factor.ln_density(value)).sum()
    }

    fn draw(&self, rng: &mut Rng) -> Self::Value {
        self.iter().map(|factor| factor.draw(rng)).collect()
    }

    fn size(&self) -> usize {
        self.len() * self.first().map_or(0, F::size)
    }
}

impl<F: Factor> Factor for Option<F> {
    type Value = Option<F::Value>;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        self.iter().try_for_each(|factor| factor.validate(name))
    }

    fn divergence(&self, prior: &Self) -> f64 {
        self.iter().zip(prior).map(|(factor, prior)| factor.divergence(prior)).sum()
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        self.iter_mut().zip(target).for_each(|(factor, target)| factor.step_toward(target, step));
    }

    fn ln_density(&self, value: &Self::Value) -> f64 {
        self.iter().zip(value).map(|(factor, value)| factor.ln_density(value)).sum()
    }

    fn draw(&self, rng: &mut Rng) -> Self::Value {
        self.as_ref().map(|factor| factor.draw(rng))
    }

    fn size(&self) -> usize {
        self.as_ref().map_or(0, F::size)
    }
}

macro_rules! tuple {
    ($($part:ident $at:tt),+) => {
        impl<$($part: Factor),+> Factor for ($($part,)+) {
            type Value = ($($part::Value,)+);

            fn validate(&self, name: &str) -> Result<(), InputError> {
                $(self.$at.validate(name)?;)+
                Ok(())
            }

            fn divergence(&self, prior: &Self) -> f64 {
                [$(self.$at.divergence(&prior.$at)),+].iter().sum()
            }

            fn step_toward(&mut self, target: &Self, step: f64) {
                $(self.$at.step_toward(&target.$at, step);)+
            }

            fn ln_density(&self, value: &Self::Value) -> f64 {
                [$(self.$at.ln_density(&value.$at)),+].iter().sum()
            }

            fn draw(&self, rng: &mut Rng) -> Self::Value {
                ($(self.$at.draw(rng),)+)
            }

            fn size(&self) -> usize {
                [$(self.$at.size()),+].iter().sum()
            }
        }
    };
}

tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);
tuple!(A 0, B 1, C 2, D 3);
