//! The arithmetic in which a formula is written.

use std::ops::{Add, Div, Mul, Neg, Sub};

pub trait Sealed {}

/// A number in a formula, which is differentiated for you. A plain `f64` may stand on the right of
/// an operator. There are no comparisons, since a formula runs on many numbers at once; branch with
/// [`if_positive`](Self::if_positive).
pub trait Real:
    Sealed
    + Copy
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    /// `value` as a number of this kind.
    fn constant(self, value: f64) -> Self;
    /// `then` where this is above zero, and `otherwise` elsewhere. Both are computed, and on a
    /// device a slope that is not finite in either spoils the gradient.
    fn if_positive(self, then: Self, otherwise: Self) -> Self;
    /// |x|, with a slope of 0 at 0.
    fn abs(self) -> Self;
    /// x².
    fn square(self) -> Self;
    /// √x.
    fn sqrt(self) -> Self;
    /// x to this `power`, for x ≥ 0.
    fn powf(self, power: Self) -> Self;
    /// sin x.
    fn sin(self) -> Self;
    /// cos x.
    fn cos(self) -> Self;
    /// eˣ.
    fn exp(self) -> Self;
    /// ln x.
    fn ln(self) -> Self;
    /// ln(1 + x), accurate near zero.
    fn ln_1p(self) -> Self;
    /// x ln y, with 0 ln 0 = 0.
    fn times_ln(self, y: Self) -> Self;
    /// x ln(1 + y), with 0 ln 0 = 0.
    fn times_ln_1p(self, y: Self) -> Self;
    /// ln(1 + eˣ).
    fn softplus(self) -> Self;
    /// ln Φ(x), the log of the standard normal distribution function, accurate in both tails.
    fn ln_phi(self) -> Self;
    /// ln Γ(x) for x ≥ 0.
    fn ln_gamma(self) -> Self;
    /// ln Γ(x + n) - ln Γ(x) for n ≥ 0, without the cancellation that a large x would cause.
    fn ln_rising(self, n: Self) -> Self;
}
