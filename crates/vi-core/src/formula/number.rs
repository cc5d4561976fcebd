//! A number that carries its slopes, for formulas that loop or branch.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::Dual;
use super::real::{Real, Sealed};

/// A number with its slopes, as an [`Ode`](crate::math::Ode)'s right-hand side and a distribution
/// function see it. It mixes with `f64`, has the functions of [`Real`], and may be branched on by
/// its [`value`](Self::value).
#[derive(Clone, Copy, Debug)]
pub struct Number {
    value: f64,
    slopes: [f64; Number::SLOPES],
}

impl Number {
    pub(crate) const SLOPES: usize = 8;

    /// The number itself.
    #[inline]
    pub fn value(self) -> f64 {
        self.value
    }

    /// eˣ - 1, accurate near zero.
    pub fn exp_m1(self) -> Self {
        self.chain(self.value.exp_m1(), self.value.exp())
    }

    /// ln(1 - eˣ) for x ≤ 0, accurate at both ends.
    pub fn ln_1m_exp(self) -> Self {
        match self.value {
            x if x >= 0.0 => f64::NEG_INFINITY.into(),
            x if x > -std::f64::consts::LN_2 => (-self.exp_m1()).ln(),
            _ => (-self.exp()).ln_1p(),
        }
    }

    /// ln(eˣ + eʸ).
    pub fn ln_add_exp(self, other: Self) -> Self {
        let (small, large) = if self.value < other.value { (self, other) } else { (other, self) };
        if small.value == f64::NEG_INFINITY { large } else { large + (small - large).softplus() }
    }

    /// tanh x.
    pub fn tanh(self) -> Self {
        let value = self.value.tanh();
        self.chain(value, 1.0 - value * value)
    }

    /// With a slope of 1 in this `direction`, if it has room for that one.
    #[inline]
    pub(crate) fn variable(value: f64, direction: usize) -> Self {
        Self { value, slopes: std::array::from_fn(|at| f64::from(at == direction)) }
    }

    #[inline]
    pub(crate) fn slopes(self) -> [f64; Self::SLOPES] {
        self.slopes
    }

    /// The largest among its value and its slopes.
    pub(crate) fn size(self) -> f64 {
        self.slopes.iter().fold(self.value.abs(), |most, slope| most.max(slope.abs()))
    }

    /// `formula` at `arguments`, and its partials. An infinite result has none.
    pub(crate) fn differentiate<const N: usize>(
        arguments: [f64; N],
        formula: impl FnOnce([Self; N]) -> Self,
    ) -> (f64, [f64; N]) {
        let Self { value, slopes } =
            formula(std::array::from_fn(|at| Self::variable(arguments[at], at)));
        (value, std::array::from_fn(|at| if value.is_finite() { slopes[at] } else { 0.0 }))
    }

    /// `formula` of `arguments`, within which the slopes are those in the arguments themselves. An
    /// iteration can then tell when they have converged.
    pub(crate) fn in_own_terms<const N: usize>(
        arguments: [Self; N],
        formula: impl FnOnce([Self; N]) -> Self,
    ) -> Self {
        let (value, partials) = Self::differentiate(arguments.map(Self::value), formula);
        Self::joined(arguments, (value, partials))
    }

    /// A slope of zero stays zero, even where the function's is infinite.
    #[inline]
    fn chain(self, value: f64, slope: f64) -> Self {
        Self { value, slopes: self.slopes.map(|own| if own == 0.0 { 0.0 } else { own * slope }) }
    }

    #[inline]
    fn joined<const N: usize>(arguments: [Self; N], (value, partials): (f64, [f64; N])) -> Self {
        let parts = arguments.into_iter().zip(partials).map(|(x, slope)| x.chain(0.0, slope));
        parts.fold(value.into(), Self::add)
    }
}

impl From<f64> for Number {
    #[inline]
    fn from(value: f64) -> Self {
        Self { value, slopes: [0.0; Self::SLOPES] }
    }
}

impl Neg for Number {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { value: -self.value, slopes: self.slopes.map(f64::neg) }
    }
}

/// Each operator from its value and its slope, of which the operands' are `da` and `db`.
macro_rules! operators {
    ($($trait:ident::$method:ident = |$a:ident, $da:ident, $b:ident, $db:ident| $slope:expr;)+) => {$(
        impl $trait for Number {
            type Output = Self;

            #[inline]
            fn $method(self, other: Self) -> Self {
                let ($a, $b) = (self.value, other.value);
                let slope = |at: usize| {
                    let ($da, $db) = (self.slopes[at], other.slopes[at]);
                    $slope
                };
                Self { value: $a.$method($b), slopes: std::array::from_fn(slope) }
            }
        }

        impl $trait<f64> for Number {
            type Output = Self;

            #[inline]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::from(other))
            }
        }

        impl $trait<Number> for f64 {
            type Output = Number;

            #[inline]
            fn $method(self, other: Number) -> Number {
                Number::from(self).$method(other)
            }
        }
    )+};
}

operators! {
    Add::add = |a, da, b, db| da + db;
    Sub::sub = |a, da, b, db| da - db;
    Mul::mul = |a, da, b, db| da * b + a * db;
    Div::div = |a, da, b, db| (da - a / b * db) * b.recip();
}

/// The functions of [`Real`], with the slopes that the fused kernels use.
macro_rules! functions {
    ($($name:ident($($other:ident)?))+) => {$(
        fn $name(self $(, $other: Self)?) -> Self {
            let arguments = [self $(, $other)?];
            let [x $(, $other)?] = Dual::arguments(arguments.map(Self::value), 0);
            Self::joined(arguments, x.$name($($other)?).with_partials())
        }
    )+};
}

impl Sealed for Number {}

impl Real for Number {
    fn constant(self, value: f64) -> Self {
        value.into()
    }

    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        if self.value > 0.0 { then } else { otherwise }
    }

    // Outside a vectorised loop, the system's are quicker than the branch-free ones.
    fn exp(self) -> Self {
        let value = self.value.exp();
        self.chain(value, value)
    }

    fn ln(self) -> Self {
        self.chain(self.value.ln(), self.value.recip())
    }

    fn ln_1p(self) -> Self {
        self.chain(self.value.ln_1p(), (1.0 + self.value).recip())
    }

    functions! {
        abs() square() sqrt() sin() cos() softplus() ln_phi() ln_gamma()
        powf(power) times_ln(y) times_ln_1p(y) ln_rising(n)
    }
}
