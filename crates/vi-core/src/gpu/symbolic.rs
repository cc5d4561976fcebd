//! The kind of [`Real`] on which a formula writes the program of its value and its partials.

use std::collections::BTreeMap;
use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::{Arc, Mutex, PoisonError};

use super::program::{Operation, Program, Step, Tape, Term};
use super::special;
use crate::formula::{Real, Sealed};

/// A value and the most parameters that a density may have.
const MOST_ARGUMENTS: usize = 5;

pub(crate) type Formula = for<'a> fn(&[Symbolic<'a>]) -> Symbolic<'a>;

/// The program whose outputs are the value of `formula`, and then its partials in the arguments that
/// are `wanted`.
pub(super) fn program(formula: Formula, wanted: &[bool]) -> Arc<Program> {
    type Key = (usize, Vec<bool>);
    static WRITTEN: Mutex<BTreeMap<Key, Arc<Program>>> = Mutex::new(BTreeMap::new());
    let write = || {
        let tape = Tape::default();
        let argument = |a: usize| {
            let mut argument = Symbolic::of(tape.push(Step::Input(a)));
            argument.partials[a] = wanted[a].then(|| argument.value.constant(1.0));
            argument
        };
        let Symbolic { value, partials } =
            formula(&Vec::from_iter((0..wanted.len()).map(argument)));
        let partials = partials.into_iter().zip(wanted).filter(|(_, is_wanted)| **is_wanted);
        let partials = partials.map(|(partial, _)| partial.unwrap_or(value.constant(0.0)));
        Arc::new(tape.program(&Vec::from_iter([value].into_iter().chain(partials))))
    };
    let mut written = WRITTEN.lock().unwrap_or_else(PoisonError::into_inner);
    Arc::clone(written.entry((formula as usize, wanted.to_vec())).or_insert_with(write))
}

#[derive(Clone, Copy)]
pub(crate) struct Symbolic<'a> {
    value: Term<'a>,
    partials: [Option<Term<'a>>; MOST_ARGUMENTS],
}

impl<'a> Symbolic<'a> {
    fn of(value: Term<'a>) -> Self {
        Self { value, partials: [None; MOST_ARGUMENTS] }
    }

    /// With no partials.
    pub fn fixed(self) -> Self {
        Self::of(self.value)
    }

    /// With the partials of `self`, and the value of `other`.
    pub fn valued(self, other: Self) -> Self {
        Self { value: other.value, ..self }
    }

    pub fn trunc(self) -> Self {
        Self::of(self.value.map(Operation::Trunc))
    }

    pub fn if_zero(self, then: Self, otherwise: Self) -> Self {
        self.choose(Operation::IfZero, then, otherwise)
    }

    pub fn if_finite(self, then: Self, otherwise: Self) -> Self {
        self.choose(Operation::IfFinite, then, otherwise)
    }

    pub fn if_nan(self, then: Self, otherwise: Self) -> Self {
        self.choose(Operation::IfNan, then, otherwise)
    }

    fn choose(self, test: Operation, then: Self, otherwise: Self) -> Self {
        let zero = self.value.constant(0.0);
        let partials = std::array::from_fn(|a| match (then.partials[a], otherwise.partials[a]) {
            (None, None) => None,
            (a, b) => Some(self.value.apply(test, a.unwrap_or(zero), b.unwrap_or(zero))),
        });
        Self { value: self.value.apply(test, then.value, otherwise.value), partials }
    }

    /// The function of this number that has this value and slope.
    fn chain(self, (value, slope): (Term<'a>, Term<'a>)) -> Self {
        Self { value, partials: self.partials.map(|partial| Some(partial? * slope)) }
    }

    /// The function of this number and `other` that has this value and these slopes.
    fn join(self, other: Self, (value, slopes): (Term<'a>, [Term<'a>; 2])) -> Self {
        let [left, right] = [self.chain((value, slopes[0])), other.chain((value, slopes[1]))];
        let partials = std::array::from_fn(|a| match (left.partials[a], right.partials[a]) {
            (Some(left), Some(right)) => Some(left + right),
            (left, right) => left.or(right),
        });
        Self { value, partials }
    }
}

/// Methods from the value and the slopes of each.
macro_rules! functions {
    ($($name:ident($x:ident $(, $y:ident)?) = $result:expr;)+) => {$(
        functions!($name, $result, $x $(, $y)?);
    )+};
    ($name:ident, $result:expr, $x:ident) => {
        fn $name(self) -> Self {
            let $x = self.value;
            self.chain($result)
        }
    };
    ($name:ident, $result:expr, $x:ident, $y:ident) => {
        fn $name(self, other: Self) -> Self {
            let ($x, $y) = (self.value, other.value);
            self.join(other, $result)
        }
    };
}

macro_rules! operators {
    ($($trait:ident::$method:ident($a:ident, $b:ident) = $result:expr;)+) => {$(
        impl $trait for Symbolic<'_> {
            type Output = Self;

            functions!($method, $result, $a, $b);
        }

        impl $trait<f64> for Symbolic<'_> {
            type Output = Self;

            fn $method(self, number: f64) -> Self {
                self.$method(self.constant(number))
            }
        }
    )+};
}

operators! {
    Add::add(a, b) = (a + b, [a.constant(1.0); 2]);
    Sub::sub(a, b) = (a - b, [a.constant(1.0), a.constant(-1.0)]);
    Mul::mul(a, b) = (a * b, [b, a]);
    Div::div(a, b) = (a / b, [b.recip(), -(a / b) / b]);
}

impl Neg for Symbolic<'_> {
    type Output = Self;

    functions!(neg(x) = (-x, x.constant(-1.0)););
}

impl Sealed for Symbolic<'_> {}

impl Real for Symbolic<'_> {
    fn constant(self, value: f64) -> Self {
        Self::of(self.value.constant(value))
    }

    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        self.choose(Operation::IfPositive, then, otherwise)
    }

    functions! {
        abs(x) = {
            let sign = x.if_positive(x.constant(1.0), x.constant(-1.0));
            (x.map(Operation::Abs), x.unless_zero(sign))
        };
        square(x) = (x * x, x * 2.0);
        sqrt(x) = (x.map(Operation::Sqrt), x.map(Operation::Sqrt).recip() * 0.5);
        sin(x) = (x.map(Operation::Sin), x.map(Operation::Cos));
        cos(x) = (x.map(Operation::Cos), -x.map(Operation::Sin));
        exp(x) = (x.exp(), x.exp());
        ln(x) = (x.ln(), x.recip());
        ln_1p(x) = (special::ln_1p(x), (x + 1.0).recip());
        softplus(x) = special::softplus(x);
        ln_phi(x) = special::ln_phi(x);
        ln_gamma(x) = special::ln_gamma(x);
        powf(x, power) = {
            let value = (power * x.ln()).exp();
            (value, [power * value / x, value * x.ln()].map(|slope| value.unless_zero(slope)))
        };
        times_ln(x, y) = (x.unless_zero(x * y.ln()), [y.ln(), x.unless_zero(x / y)]);
        times_ln_1p(x, y) = {
            let log = special::ln_1p(y);
            (x.unless_zero(x * log), [log, x.unless_zero(x / (y + 1.0))])
        };
        ln_rising(x, n) = special::ln_rising(x, n);
    }
}
