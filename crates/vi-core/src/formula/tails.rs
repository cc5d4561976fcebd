//! What distribution functions are made of. *Tails* are ln P(X ≤ x) and ln P(X > x); the smaller is
//! computed, and the other follows from it.

use std::f64::consts::LN_2;

use super::{Number, Real};

pub(crate) type Tails = [Number; 2];

/// Terms of a series or a continued fraction, after which the result is NaN. The gamma's takes about
/// eight times the root of its shape.
const MOST_TERMS: usize = 100_000;
const CONVERGED: f64 = 1e-14;

/// Those of a point below the support, and of one at or above its top.
pub(crate) fn below() -> Tails {
    [f64::NEG_INFINITY.into(), 0.0.into()]
}

pub(crate) fn above() -> Tails {
    swapped(below())
}

pub(crate) fn swapped([lower, upper]: Tails) -> Tails {
    [upper, lower]
}

pub(crate) fn from_lower(log: Number) -> Tails {
    [log, log.ln_1m_exp()]
}

pub(crate) fn from_upper(log: Number) -> Tails {
    swapped(from_lower(log))
}

pub(crate) fn normal(z: Number) -> Tails {
    [z.ln_phi(), (-z).ln_phi()]
}

pub(crate) fn logistic(z: Number) -> Tails {
    [-(-z).softplus(), -z.softplus()]
}

/// Of a symmetric distribution at `z`, from the upper tail of its absolute value.
pub(crate) fn symmetric(z: Number, beyond: impl FnOnce(Number) -> Number) -> Tails {
    if z.value() < 0.0 { from_lower(beyond(-z) - LN_2) } else { from_upper(beyond(z) - LN_2) }
}

/// Of the absolute value of a standard Student-t variable.
pub(crate) fn half_student(df: Number, z: Number) -> Tails {
    /// Below it the density is flat to rounding, and the square would lose the slope.
    const NEAR_ZERO: f64 = 1e-9;
    if z.value() < NEAR_ZERO {
        let peak = (df * 0.5).ln_rising(0.5.into()).exp() / (df * std::f64::consts::PI).sqrt();
        let within = 2.0 * peak * z;
        return [within.ln(), (-within).ln_1p()];
    }
    let odds = z * z / df;
    beta(0.5.into(), df * 0.5, [1.0 / (1.0 + 1.0 / odds), 1.0 / (1.0 + odds)])
}

/// Of a gamma variable with a rate of 1.
pub(crate) fn gamma(shape: Number, x: Number) -> Tails {
    let front = || shape * x.ln() - x - shape.ln_gamma();
    if x.value() <= 0.0 {
        below()
    } else if x.value() == f64::INFINITY {
        above()
    } else if x.value() < shape.value() + 1.0 {
        let series = Number::in_own_terms([shape, x], |[shape, x]| {
            let (mut term, mut total) = (Number::from(1.0), Number::from(1.0));
            for count in 1..MOST_TERMS {
                term = term * x / (shape + count as f64);
                total = total + term;
                if !term.size().gt(&(0.01 * CONVERGED * total.value())) {
                    return total.ln();
                }
            }
            f64::NAN.into()
        });
        from_lower(front() - shape.ln() + series)
    } else {
        let fraction = Number::in_own_terms([shape, x], |[shape, x]| {
            let level = |i: f64| (i * (shape - i), x + (2.0 * i + 1.0) - shape);
            continued_fraction(x + 1.0 - shape, level).ln()
        });
        from_upper(front() - fraction)
    }
}

/// Of a beta variable, at a point that is given with what it lacks of 1.
pub(crate) fn beta(a: Number, b: Number, [x, rest]: [Number; 2]) -> Tails {
    let lower = |a: Number, b: Number, x: Number, rest: Number| {
        let fraction = Number::in_own_terms([a, b, x], |[a, b, x]| {
            let level = |i: f64| {
                let m = (0.5 * i).floor();
                let above = if i == 2.0 * m { m * (b - m) } else { -(a + m) * (a + b + m) };
                (above * x / ((a + i) * (a + (i - 1.0))), 1.0.into())
            };
            continued_fraction(1.0.into(), level).ln()
        });
        let (large, small) = if a.value() > b.value() { (a, b) } else { (b, a) };
        let ln = |x: Number, rest: Number| if x.value() < 0.5 { x.ln() } else { (-rest).ln_1p() };
        a * ln(x, rest) + b * ln(rest, x) + large.ln_rising(small)
            - small.ln_gamma()
            - a.ln()
            - fraction
    };
    if x.value() <= 0.0 {
        below()
    } else if rest.value() <= 0.0 {
        above()
    } else if x.value() * (b.value() + 1.0) < rest.value() * (a.value() + 1.0) {
        from_lower(lower(a, b, x, rest))
    } else {
        from_upper(lower(b, a, rest, x))
    }
}

/// `first` + a₁ / (b₁ + a₂ / (b₂ + ...)), by Lentz's method; `level` gives each a and b.
fn continued_fraction(first: Number, level: impl Fn(f64) -> (Number, Number)) -> Number {
    let off_zero = |x: Number| if x.value() == 0.0 { x + 1e-150 } else { x };
    let (mut result, mut ratio, mut inverse) = (first, first, Number::from(0.0));
    let mut was_still = false;
    for i in 1..MOST_TERMS {
        let (a, b) = level(i as f64);
        (inverse, ratio) = (1.0 / off_zero(b + a * inverse), off_zero(b + a / ratio));
        let change = ratio * inverse;
        result = result * change;
        let is_still =
            !(change - 1.0).size().gt(&(CONVERGED * (ratio.size() * inverse.size()).max(1.0)));
        if is_still && was_still {
            return result;
        }
        was_still = is_still;
    }
    f64::NAN.into()
}

/// Of a count from `first` to `last`, which may be infinite, by adding up its masses.
pub(crate) fn summed(
    count: f64,
    [first, last]: [f64; 2],
    ln_mass: impl Fn(Number) -> Number,
) -> Tails {
    let total = |from: f64, to: f64| match to - from < 10.0 * MOST_TERMS as f64 {
        true => (from as i64..=to as i64)
            .map(|k| ln_mass((k as f64).into()))
            .fold(f64::NEG_INFINITY.into(), Number::ln_add_exp),
        false => f64::NAN.into(),
    };
    if count < first {
        return below();
    } else if count >= last {
        return above();
    }
    let lower = total(first, count);
    match lower.value() > -LN_2 && last.is_finite() {
        true => from_upper(total(count + 1.0, last)),
        false => from_lower(lower),
    }
}

/// The positive nodes and the weights of the ten-point Gauss-Legendre rule.
const RULE: [(f64, f64); 5] = [
    (0.148_874_338_981_631_2, 0.295_524_224_714_752_87),
    (0.433_395_394_129_247_2, 0.269_266_719_309_996_35),
    (0.679_409_568_299_024_4, 0.219_086_362_515_982_04),
    (0.865_063_366_688_984_5, 0.149_451_349_150_580_6),
    (0.973_906_528_517_171_7, 0.066_671_344_308_688_14),
];

/// The log of the mean of exp `log` between two points, by one rule.
pub(crate) fn ln_mean(log: &dyn Fn(Number) -> Number, from: Number, to: Number) -> Number {
    let (middle, half) = ((from + to) * 0.5, (to - from) * 0.5);
    let terms = RULE.iter().flat_map(|&(node, weight)| {
        [-node, node].map(|node| log(middle + half * node) + (0.5 * weight).ln())
    });
    terms.fold(f64::NEG_INFINITY.into(), Number::ln_add_exp)
}

/// ln ∫ exp `log`. The interval is halved wherever that changes the total.
pub(crate) fn ln_integral(log: &dyn Fn(Number) -> Number, from: Number, to: Number) -> Number {
    const MOST_HALVINGS: usize = 200;
    const ERROR: f64 = 1e-11;
    let piece = |from: Number, to: Number| (from, to, ln_mean(log, from, to) + (to - from).ln());
    let mut total = Number::from(f64::NEG_INFINITY);
    let mut open = Vec::from_iter((from.value() < to.value()).then(|| piece(from, to)));
    let (mut halvings, mut largest) = (0, f64::NEG_INFINITY);
    while let Some((from, to, whole)) = open.pop() {
        let middle = (from + to) * 0.5;
        let halves = [piece(from, middle), piece(middle, to)];
        let both = halves[0].2.ln_add_exp(halves[1].2);
        (halvings, largest) = (halvings + 1, largest.max(both.value()));
        let change = (both.value() - largest).exp() - (whole.value() - largest).exp();
        if change.abs() > ERROR && halvings < MOST_HALVINGS {
            open.extend(halves);
        } else {
            total = total.ln_add_exp(both);
        }
    }
    total
}
