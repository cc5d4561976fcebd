//! Forward differentiation that compiles to the code one would write by hand.
//!
//! Everything is inlined into a kernel's loop, where the masks are constants. So the branches on
//! them fold away, as does any partial that is zero or unwanted, and the loop becomes SIMD.

use std::ops::{Add, Div, Mul, Neg, Sub};

use vi_math::special::{self, digamma, digamma_difference, exp, ln, ln_1p};

use super::real::{Real, Sealed};
use crate::fused::ratio;

/// A function of `N` arguments at one point.
#[derive(Clone, Copy)]
pub(crate) struct Dual<const N: usize> {
    pub value: f64,
    /// The partials are `factor` times `direction`. Kept apart, the slopes along a chain of
    /// functions cancel before they can overflow, as those of ln(1 + z²) do for a huge z.
    factor: f64,
    direction: [f64; N],
    /// A bit for each argument in which it has a partial.
    varies: u32,
    /// A bit for each argument that it depends on.
    pub reads: u32,
}

impl<const N: usize> Dual<N> {
    /// The arguments of a formula. It has no partial in those whose bit is set in `discrete`.
    #[inline(always)]
    pub fn arguments(values: [f64; N], discrete: u32) -> [Self; N] {
        let mut all = [Self::fixed(0.0); N];
        for a in 0..N {
            all[a] = Self { varies: (1 << a) & !discrete, reads: 1 << a, ..Self::fixed(values[a]) };
        }
        all
    }

    #[inline(always)]
    pub fn with_partials(self) -> (f64, [f64; N]) {
        let mut partials = [0.0; N];
        for (a, partial) in partials.iter_mut().enumerate() {
            *partial = self.partial(a);
        }
        (self.value, partials)
    }

    #[inline(always)]
    fn fixed(value: f64) -> Self {
        Self { value, factor: 1.0, direction: [1.0; N], varies: 0, reads: 0 }
    }

    /// Where there is none it is -0, the one number whose addition the compiler may drop.
    #[inline(always)]
    fn partial(self, a: usize) -> f64 {
        if self.varies & (1 << a) == 0 { -0.0 } else { self.factor * self.direction[a] }
    }

    /// The function of this number that has this value and slope.
    #[inline(always)]
    fn chain(self, (value, slope): (f64, f64)) -> Self {
        Self { value, factor: self.factor * slope, ..self }
    }

    /// The function of this number and `other` that has this value and these slopes.
    #[inline(always)]
    fn join(self, other: Self, value: f64, slopes: [f64; 2]) -> Self {
        let (left, right) = (self.chain((value, slopes[0])), other.chain((value, slopes[1])));
        let mut both = if left.varies == 0 { right } else { left };
        if left.varies != 0 && right.varies != 0 {
            both.factor = 1.0;
            for a in 0..N {
                both.direction[a] = left.partial(a) + right.partial(a);
            }
        }
        Self { varies: left.varies | right.varies, reads: left.reads | right.reads, ..both }
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident($a:ident, $b:ident) = $result:expr;)+) => {$(
        impl<const N: usize> $trait for Dual<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: Self) -> Self {
                let $a = self;
                $result
            }
        }

        impl<const N: usize> $trait<f64> for Dual<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, constant: f64) -> Self {
                self.$method(Self::fixed(constant))
            }
        }
    )+};
}

operators! {
    Add::add(a, b) = a.join(b, a.value + b.value, [1.0, 1.0]);
    Sub::sub(a, b) = a.join(b, a.value - b.value, [1.0, -1.0]);
    Mul::mul(a, b) = a.join(b, a.value * b.value, [b.value, a.value]);
    // One division serves the value and the partials.
    Div::div(a, b) = {
        let inverse = b.value.recip();
        let quotient = inverse * a.value;
        a.join(b, quotient, [1.0, -quotient]).chain((quotient, inverse))
    };
}

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.chain((-self.value, -1.0))
    }
}

/// Methods from the value and the slopes of each.
macro_rules! functions {
    ($($name:ident($x:ident $(, $y:ident)?) = $result:expr;)+) => {$(
        functions!($name, $result, $x $(, $y)?);
    )+};
    ($name:ident, $result:expr, $x:ident) => {
        #[inline(always)]
        fn $name(self) -> Self {
            let $x = self.value;
            self.chain($result)
        }
    };
    ($name:ident, $result:expr, $x:ident, $y:ident) => {
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            let ($x, $y) = (self.value, other.value);
            let (value, slopes) = $result;
            self.join(other, value, slopes)
        }
    };
}

impl<const N: usize> Sealed for Dual<N> {}

impl<const N: usize> Real for Dual<N> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self::fixed(value)
    }

    #[inline(always)]
    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        let holds = self.value > 0.0;
        let mut chosen = Self::fixed(if holds { then.value } else { otherwise.value });
        for a in 0..N {
            let (first, second) = (then.partial(a), otherwise.partial(a));
            chosen.direction[a] = if holds { first } else { second };
        }
        let reads = self.reads | then.reads | otherwise.reads;
        Self { varies: then.varies | otherwise.varies, reads, ..chosen }
    }

    functions! {
        abs(x) = (x.abs(), if x == 0.0 { 0.0 } else { 1_f64.copysign(x) });
        square(x) = (x * x, 2.0 * x);
        sqrt(x) = (x.sqrt(), 0.5 / x.sqrt());
        sin(x) = x.sin_cos();
        cos(x) = (x.cos(), -x.sin());
        exp(x) = (exp(x), exp(x));
        ln(x) = (ln(x), 1.0 / x);
        ln_1p(x) = (ln_1p(x), 1.0 / (1.0 + x));
        softplus(x) = special::softplus_and_sigmoid(x);
        ln_phi(x) = special::ln_phi(x);
        ln_gamma(x) = (special::ln_gamma(x), digamma(x));
        powf(x, power) = {
            let value = exp(power * ln(x));
            (value, [ratio(power * value, x), special::x_ln_y(value, x)])
        };
        times_ln(x, y) = (special::x_ln_y(x, y), [ln(y), ratio(x, y)]);
        times_ln_1p(x, y) = {
            let log = ln_1p(y);
            (if x == 0.0 { 0.0 } else { x * log }, [log, ratio(x, 1.0 + y)])
        };
        ln_rising(x, n) = (special::ln_rising(x, n), [digamma_difference(x, n), digamma(x + n)]);
    }
}
