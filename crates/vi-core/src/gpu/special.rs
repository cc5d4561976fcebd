//! Special functions in a shader's arithmetic, to the precision of f32.

use std::f64::consts::FRAC_1_SQRT_2;

use vi_stats::internal::{ERFCX_PIVOT, ERFCX_POLYNOMIAL, STIRLING_SERIES};
use vi_stats::special::LN_SQRT_2PI;

use super::program::{Operation, Term};

/// Stirling's series is used from here; smaller arguments are moved up by this much.
const SHIFT: u8 = 4;
/// Its terms that matter there.
const STIRLING_TERMS: usize = 4;

/// Horner's rule; the coefficients run from the highest degree down.
fn polynomial<'a>(x: Term<'a>, coefficients: &[f64]) -> Term<'a> {
    coefficients[1..].iter().fold(x.constant(coefficients[0]), |value, &next| value * x + next)
}

/// A shader's ln is accurate only in absolute terms, so near 0 this is the series of 2 atanh(x / (2 + x)).
pub fn ln_1p(x: Term) -> Term {
    let s = x / (x + 2.0);
    let series = polynomial(s * s, &[13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0].map(|odd| 2.0 / odd));
    (x.map(Operation::Abs) - 0.5).if_positive((x + 1.0).ln(), s * series)
}

/// With its slope.
pub fn softplus(x: Term) -> (Term, Term) {
    let odds = (-x.map(Operation::Abs)).exp();
    let value = x.if_positive(x, x.constant(0.0)) + ln_1p(odds);
    (value, x.if_positive(x.constant(1.0), odds) / (odds + 1.0))
}

/// ln Φ(x), with its slope; see [`vi_stats::special::ln_phi`].
pub fn ln_phi(x: Term) -> (Term, Term) {
    let (scaled, exponent) = (x.map(Operation::Abs) * FRAC_1_SQRT_2, x * x * -0.5);
    let t = (scaled - ERFCX_PIVOT) / (scaled + ERFCX_PIVOT);
    let scaled_tail = polynomial(t, &ERFCX_POLYNOMIAL) / (scaled * 4.0 + 2.0);
    let tail = scaled_tail * exponent.exp();
    let slope = x.if_positive(exponent.exp() / (-tail + 1.0), scaled_tail.recip());
    (x.if_positive(ln_1p(-tail), scaled_tail.ln() + exponent), slope * (-LN_SQRT_2PI).exp())
}

/// What ln Γ(z) has beyond Stirling's formula, and what ψ(z) has beyond ln z.
fn remainders(z: Term) -> (Term, Term) {
    let (inverse, series) = (z.recip(), &STIRLING_SERIES[STIRLING_SERIES.len() - STIRLING_TERMS..]);
    let power = |at: usize| (2 * (STIRLING_TERMS - at) - 1) as f64;
    let slopes = Vec::from_iter(series.iter().enumerate().map(|(at, term)| term * power(at)));
    let square = inverse * inverse;
    (polynomial(square, series) * inverse, -(polynomial(square, &slopes) * square + inverse * 0.5))
}

/// With its slope.
pub fn ln_gamma(x: Term) -> (Term, Term) {
    let (zero, below) = (x.constant(0.0), -x + f64::from(SHIFT));
    let (product, inverses) = (1..SHIFT)
        .map(f64::from)
        .fold((x, x.recip()), |(product, sum), i| (product * (x + i), sum + (x + i).recip()));
    let z = below.if_positive(x + f64::from(SHIFT), x);
    let (of_value, of_slope) = remainders(z);
    let value = (z - 0.5) * (z.ln() - 1.0) + (LN_SQRT_2PI - 0.5) + of_value
        - below.if_positive(product.ln(), zero);
    let slope = z.ln() + of_slope - below.if_positive(inverses, zero);
    ((-x).if_positive(x.constant(f64::NAN), value), slope)
}

/// ln Γ(x + n) - ln Γ(x), with its slopes.
pub fn ln_rising<'a>(x: Term<'a>, n: Term<'a>) -> (Term<'a>, [Term<'a>; 2]) {
    let (below, sum, growth) = (-x + f64::from(SHIFT), x + n, ln_1p(n / x));
    let ([from, to], [rest_from, rest_to]) = ([x, sum].map(ln_gamma), [x, sum].map(remainders));
    let value = (x - 0.5) * growth + n * (sum.ln() - 1.0) + (rest_to.0 - rest_from.0);
    let slope = growth + (rest_to.1 - rest_from.1);
    (below.if_positive(to.0 - from.0, value), [below.if_positive(to.1 - from.1, slope), to.1])
}
