//! Straight-line arithmetic on scalars, which a kernel is compiled around.

use std::cell::RefCell;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::{Add, Div, Mul, Neg, Sub};

use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Add,
    Sub,
    Mul,
    Div,
    Abs,
    Sqrt,
    Exp,
    Ln,
    Sin,
    Cos,
    Trunc,
    /// These give their second operand if the first passes the test, and otherwise their third.
    IfPositive,
    IfZero,
    IfFinite,
    IfNan,
}

impl Operation {
    fn of_constants(self, [a, b, c]: [f64; 3]) -> f64 {
        let choice = |holds: bool| if holds { b } else { c };
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Abs => a.abs(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => a.exp(),
            Self::Ln => a.ln(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Trunc => a.trunc(),
            Self::IfPositive => choice(a > 0.0),
            Self::IfZero => choice(a == 0.0),
            Self::IfFinite => choice(a.is_finite()),
            Self::IfNan => choice(a.is_nan()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Input(usize),
    /// The bits of an f64.
    Constant(u64),
    /// On earlier steps. Operands that it does not take repeat one that it does.
    Apply(Operation, [usize; 3]),
}

#[derive(PartialEq, Eq)]
pub(super) struct Program {
    digest: u64,
    pub steps: Vec<Step>,
    pub outputs: Vec<usize>,
}

/// Each launch looks its kernel up by this, so it must be quick.
impl Hash for Program {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.digest.hash(state);
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Program({:x})", self.digest)
    }
}

/// The steps so far, none twice.
#[derive(Default)]
pub(super) struct Tape(RefCell<(Vec<Step>, FxHashMap<Step, usize>)>);

impl Tape {
    pub fn push(&self, step: Step) -> Term<'_> {
        let (steps, known) = &mut *self.0.borrow_mut();
        let at = *known.entry(step).or_insert(steps.len());
        if at == steps.len() {
            steps.push(step);
        }
        Term { tape: self, at }
    }

    /// The steps that `outputs` need.
    pub fn program(&self, outputs: &[Term]) -> Program {
        let all = &self.0.borrow().0;
        let mut is_needed = vec![false; all.len()];
        outputs.iter().for_each(|output| is_needed[output.at] = true);
        for at in (0..all.len()).rev() {
            if let (true, Step::Apply(_, operands)) = (is_needed[at], all[at]) {
                operands.into_iter().for_each(|operand| is_needed[operand] = true);
            }
        }
        let (mut steps, mut places) = (Vec::new(), vec![0; all.len()]);
        for at in (0..all.len()).filter(|&at| is_needed[at]) {
            places[at] = steps.len();
            steps.push(match all[at] {
                Step::Apply(operation, on) => Step::Apply(operation, on.map(|at| places[at])),
                leaf => leaf,
            });
        }
        let outputs = Vec::from_iter(outputs.iter().map(|output| places[output.at]));
        let mut hasher = DefaultHasher::new();
        (&steps, &outputs).hash(&mut hasher);
        Program { digest: hasher.finish(), steps, outputs }
    }
}

/// The result of one step.
#[derive(Clone, Copy)]
pub(super) struct Term<'a> {
    tape: &'a Tape,
    at: usize,
}

impl Term<'_> {
    pub fn constant(self, value: f64) -> Self {
        self.tape.push(Step::Constant(value.to_bits()))
    }

    pub fn map(self, operation: Operation) -> Self {
        self.apply(operation, self, self)
    }

    /// Constants are folded here, in f64. A shader's compiler would refuse one that overflows.
    pub fn apply(self, operation: Operation, second: Self, third: Self) -> Self {
        match (operation, [self, second, third].map(Self::known)) {
            (_, [Some(a), Some(b), Some(c)]) => self.constant(operation.of_constants([a, b, c])),
            (Operation::Mul, [Some(1.0), ..]) => second,
            (Operation::Mul, [_, Some(1.0), _]) => self,
            _ => self.tape.push(Step::Apply(operation, [self.at, second.at, third.at])),
        }
    }

    pub fn if_positive(self, then: Self, otherwise: Self) -> Self {
        self.apply(Operation::IfPositive, then, otherwise)
    }

    /// `value`, but 0 where this is.
    pub fn unless_zero(self, value: Self) -> Self {
        self.apply(Operation::IfZero, self.constant(0.0), value)
    }

    pub fn ln(self) -> Self {
        self.map(Operation::Ln)
    }

    pub fn exp(self) -> Self {
        self.map(Operation::Exp)
    }

    pub fn recip(self) -> Self {
        self.constant(1.0) / self
    }

    fn known(self) -> Option<f64> {
        let Step::Constant(bits) = self.tape.0.borrow().0[self.at] else { return None };
        Some(f64::from_bits(bits))
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident),+) => {$(
        impl $trait for Term<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.apply(Operation::$trait, other, other)
            }
        }

        impl $trait<f64> for Term<'_> {
            type Output = Self;

            fn $method(self, number: f64) -> Self {
                self.$method(self.constant(number))
            }
        }
    )+};
}

operators!(Add::add, Sub::sub, Mul::mul, Div::div);

impl Neg for Term<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self * -1.0
    }
}
