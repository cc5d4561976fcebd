//! The scalar functions of a graph. Truth is 1 and falsehood 0.

use vi_stats::simd::vectorized;
use vi_stats::special::{
    LN_SQRT_2PI, exp, exp_of_negated_size, ln, ln_1p, ln_1p_of_share, sigmoid, softplus_and_sigmoid,
};

use crate::dense::TOLERANCE;
use crate::fused::tiles::{Kernel, TILE, Tile, TileFn, tile_fn};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Function {
    pub(super) kernel: TileFn,
    pub(super) arity: usize,
    /// False for a step function, through which no gradient flows.
    pub(super) has_slope: bool,
    /// Whether it is known to be finite only if all its arguments are.
    pub(super) is_strict: bool,
}

impl Function {
    pub(super) const MOST_ARGUMENTS: usize = 5;

    pub const fn of<K: Kernel<N>, const N: usize>() -> Self {
        const { assert!(N <= Self::MOST_ARGUMENTS) };
        Self { kernel: tile_fn::<K, N>, arity: N, has_slope: true, is_strict: false }
    }

    pub const fn strict(self) -> Self {
        Self { is_strict: true, ..self }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::fn_addr_eq(self.kernel, other.kernel)
    }
}

macro_rules! functions {
    ($($(#[$doc:meta])* $name:ident[$arity:literal] = |$($argument:ident),+| $body:expr;)+) => {$(
        $(#[$doc])*
        pub(super) static $name: Function = {
            struct Formula;
            impl Kernel<$arity> for Formula {
                #[inline(always)]
                fn eval([$($argument),+]: [f64; $arity]) -> (f64, [f64; $arity]) {
                    $body
                }
            }
            Function::of::<Formula, $arity>()
        };
    )+};
}

macro_rules! step_functions {
    ($($(#[$doc:meta])* $name:ident[$arity:literal] = |$($argument:ident),+| $body:expr;)+) => {$(
        $(#[$doc])*
        pub(super) static $name: Function = {
            functions!(SLOPED[$arity] = |$($argument),+| (f64::from($body), [0.0; $arity]););
            Function { has_slope: false, ..SLOPED }
        };
    )+};
}

functions! {
    EXP[1] = |x| (exp(x), [exp(x)]);
    LN[1] = |x| (ln(x), [1.0 / x]);
    LN_1P[1] = |x| (ln_1p(x), [1.0 / (1.0 + x)]);
    SQRT[1] = |x| (x.sqrt(), [0.5 / x.sqrt()]);
    RECIPROCAL[1] = |x| (1.0 / x, [-(1.0 / x) * (1.0 / x)]);
    QUOTIENT[2] = |x, y| (x / y, [1.0 / y, -x / (y * y)]);
    /// Burn rounds a scalar divisor to f32 in the gradient.
    QUOTIENT_BY_SCALAR[2] = |x, y| (x / y, [f64::from(1.0 / y as f32), 0.0]);
    /// Unlike a difference it is never merged into a sum, where large numbers would swamp the rest.
    GAP[2] = |a, b| (a - b, [1.0, -1.0]);
    ABS[1] = |x| (x.abs(), [f64::from(x > 0.0) - f64::from(x < 0.0)]);
    SIN[1] = |x| (x.sin(), [x.cos()]);
    COS[1] = |x| (x.cos(), [-x.sin()]);
    TANH[1] = |x| {
        let value = x.tanh();
        (value, [1.0 - value * value])
    };
    SIGMOID[1] = |x| (sigmoid(x), [sigmoid(x) * (1.0 - sigmoid(x))]);
    LOG_SIGMOID[1] = |x| {
        let (value, slope) = softplus_and_sigmoid(-x);
        (-value, [slope])
    };
    POWER[2] = |x, y| (x.powf(y), [y * x.powf(y - 1.0), x.powf(y) * ln(x)]);
    MAX[2] = |a, b| if (a < b) | b.is_nan() { (b, [0.0, 1.0]) } else { (a, [1.0, 0.0]) };
    MIN[2] = |a, b| if (a > b) | b.is_nan() { (b, [0.0, 1.0]) } else { (a, [1.0, 0.0]) };
    /// `a` where `mask` holds, and else `b`.
    CHOOSE[3] = |mask, a, b| (if mask == 0.0 { b } else { a }, [0.0, mask, 1.0 - mask]);
    /// The normal log density, of the squared distance from the mean and the variance.
    NORMAL_BY_VARIANCE[2] = |square, variance| {
        let half = -0.5 / variance;
        let value = square.mul_add(half, ln(variance).mul_add(-0.5, -LN_SQRT_2PI));
        (value, [half, half * (2.0 * square).mul_add(half, 1.0)])
    };
    /// The mean of a matrix's mirrored entries, given their diagonal ones; NaN if they differ.
    MIRRORED[4] = |below, above, first, second| {
        let agree = (below - above).abs() <= TOLERANCE * first.sqrt() * second.sqrt();
        (if agree { 0.5 * (below + above) } else { f64::NAN }, [0.5, 0.5, 0.0, 0.0])
    };
}

/// ln(eᵃ + eᵇ).
pub(super) static LOG_ADD_EXP: Function =
    Function { kernel: log_add_exp, arity: 2, has_slope: true, is_strict: false };

/// a - b, where equal infinities are even too.
#[inline(always)]
pub(super) fn log_odds(a: f64, b: f64) -> f64 {
    if a == b { 0.0 } else { a - b }
}

/// The smaller of two terms over the larger, from their [`log_odds`].
#[inline(always)]
pub(super) fn odds_of_smaller(gap: f64) -> f64 {
    let odds = exp_of_negated_size(gap);
    // A term of -∞ must have no share at all.
    if gap.abs() > 700.0 { 0.0 } else { odds }
}

/// In separate passes, since the processor cannot overlap one long chain with the next.
fn log_add_exp(tiles: &mut [Tile], length: usize, with_partials: bool) {
    let [Tile(a), Tile(b), Tile(values), Tile(in_a), Tile(in_b), ..] = tiles else { return };
    let length = length.next_multiple_of(8).min(TILE);
    vectorized(
        #[inline(always)]
        || {
            for i in 0..length {
                values[i] = odds_of_smaller(log_odds(a[i], b[i]));
            }
            if with_partials {
                for i in 0..length {
                    let (smaller, is_second) = (values[i] / (1.0 + values[i]), a[i] < b[i]);
                    let larger = 1.0 - smaller;
                    let any = f64::from(a[i].max(b[i]) != f64::NEG_INFINITY);
                    in_a[i] = any * if is_second { smaller } else { larger };
                    in_b[i] = any * if is_second { larger } else { smaller };
                }
            }
            for i in 0..length {
                values[i] = if a[i] < b[i] { b[i] } else { a[i] } + ln_1p_of_share(values[i]);
            }
        },
    );
}

step_functions! {
    EQUAL[2] = |a, b| a == b;
    GREATER[2] = |a, b| a > b;
    AT_LEAST[2] = |a, b| a >= b;
    IS_NAN[1] = |x| x.is_nan();
    IS_INFINITE[1] = |x| x.abs() == f64::INFINITY;
    /// For a shift that cancels, and so needs no gradient.
    LARGER[2] = |a, b| a.max(b);
    TRUNCATE[1] = |x| x.trunc();
    FLOOR[1] = |x| x.floor();
    CEIL[1] = |x| x.ceil();
    /// The log of 1 between the bounds, and of 0 elsewhere.
    CONFINED[3] = |x, lower, upper| {
        if (lower <= x) & (x <= upper) & (x.abs() <= f64::MAX) { 0.0 } else { f64::NEG_INFINITY }
    };
    /// A term that rejects a draw.
    NAN_UNLESS_POSITIVE[1] = |x| if x > 0.0 { 0.0 } else { f64::NAN };
}
