//! Distributions on the positive numbers.

use std::f64::consts::LN_2;

use vi_stats::Rng;
use vi_stats::special::{digamma, exp, ln, ln_gamma, x_ln_y};

use super::scalar::{Density, ratio, scalar_distribution};
use super::{Cauchy, Normal, StudentT, draw_gamma};

/// The absolute value of `$whole` at location zero.
macro_rules! half_of {
    ($half:ident[$arity:literal] = $whole:ident; [$x:ident, $($df:ident)?; $scale:ident]) => {
        impl Density<$arity> for $half {
            const NORMALISER_READS: [bool; $arity] = {
                let mut reads = [true; $arity];
                reads[0] = false;
                reads
            };

            #[inline(always)]
            fn kernel([$x, $($df,)? $scale]: [f64; $arity]) -> (f64, [f64; $arity]) {
                let (value, [$x, $($df,)? _, $scale]) = $whole::kernel([$x, $($df,)? 0.0, $scale]);
                (value, [$x, $($df,)? $scale])
            }

            #[inline(always)]
            fn normaliser([$x, $($df,)? $scale]: [f64; $arity]) -> (f64, [f64; $arity]) {
                let (value, [$x, $($df,)? _, $scale]) = $whole::normaliser([$x, $($df,)? 0.0, $scale]);
                (value + LN_2, [$x, $($df,)? $scale])
            }

            fn draw([$x, $($df,)? $scale]: [f64; $arity], rng: &mut Rng) -> f64 {
                $whole::draw([$x, $($df,)? 0.0, $scale], rng).abs()
            }
        }
    };
}

scalar_distribution! {
    /// The absolute value of a normal variable with mean zero and sd `scale`.
    HalfNormal[2](scale: Positive) -> NonNegative
}
half_of!(HalfNormal[2] = Normal; [x, ; scale]);

scalar_distribution! {
    /// The absolute value of a Cauchy variable at zero.
    HalfCauchy[2](scale: Positive) -> NonNegative
}
half_of!(HalfCauchy[2] = Cauchy; [x, ; scale]);

scalar_distribution! {
    /// The absolute value of a Student-t variable at zero.
    HalfStudentT[3](df: Positive, scale: Positive) -> NonNegative
}
half_of!(HalfStudentT[3] = StudentT; [x, df; scale]);

scalar_distribution! {
    /// A variable whose log is normal with mean `log_mean` and standard deviation `log_sd`.
    LogNormal[3](log_mean: Real, log_sd: Positive) -> Positive
}

impl Density<3> for LogNormal {
    const NORMALISER_READS: [bool; 3] = Normal::NORMALISER_READS;

    #[inline(always)]
    fn kernel([x, log_mean, log_sd]: [f64; 3]) -> (f64, [f64; 3]) {
        let log_x = ln(x);
        let (value, [in_log, in_mean, in_sd]) = Normal::kernel([log_x, log_mean, log_sd]);
        (value - log_x, [(in_log - 1.0) / x, in_mean, in_sd])
    }

    #[inline(always)]
    fn normaliser(arguments: [f64; 3]) -> (f64, [f64; 3]) {
        Normal::normaliser(arguments)
    }

    fn draw(arguments: [f64; 3], rng: &mut Rng) -> f64 {
        Normal::draw(arguments, rng).exp()
    }
}

scalar_distribution! {
    /// The exponential distribution, with mean 1 / `rate`.
    Exponential[2](rate: Positive) -> NonNegative
}

impl Density<2> for Exponential {
    const NORMALISER_READS: [bool; 2] = [false, true];

    #[inline(always)]
    fn kernel([x, rate]: [f64; 2]) -> (f64, [f64; 2]) {
        (-rate * x, [-rate, -x])
    }

    #[inline(always)]
    fn normaliser([_, rate]: [f64; 2]) -> (f64, [f64; 2]) {
        (ln(rate), [0.0, 1.0 / rate])
    }

    fn draw([_, rate]: [f64; 2], rng: &mut Rng) -> f64 {
        -rng.uniform().ln() / rate
    }
}

scalar_distribution! {
    /// The gamma distribution, with mean `shape` / `rate`.
    Gamma[3](shape: Positive, rate: Positive) -> NonNegative
}

impl Density<3> for Gamma {
    const NORMALISER_READS: [bool; 3] = [false, true, true];

    #[inline(always)]
    fn kernel([x, shape, rate]: [f64; 3]) -> (f64, [f64; 3]) {
        (x_ln_y(shape - 1.0, x) - rate * x, [ratio(shape - 1.0, x) - rate, ln(x), -x])
    }

    #[inline(always)]
    fn normaliser([_, shape, rate]: [f64; 3]) -> (f64, [f64; 3]) {
        (shape * ln(rate) - ln_gamma(shape), [0.0, ln(rate) - digamma(shape), shape / rate])
    }

    fn draw([_, shape, rate]: [f64; 3], rng: &mut Rng) -> f64 {
        draw_gamma(shape, rng) / rate
    }
}

scalar_distribution! {
    /// The reciprocal of a gamma variable whose rate is `scale`.
    InverseGamma[3](shape: Positive, scale: Positive) -> Positive
}

impl Density<3> for InverseGamma {
    const NORMALISER_READS: [bool; 3] = Gamma::NORMALISER_READS;

    #[inline(always)]
    fn kernel([x, shape, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        let (log_x, inverse) = (ln(x), 1.0 / x);
        let slope = (scale * inverse - shape - 1.0) * inverse;
        (-(shape + 1.0) * log_x - scale * inverse, [slope, -log_x, -inverse])
    }

    #[inline(always)]
    fn normaliser(arguments: [f64; 3]) -> (f64, [f64; 3]) {
        Gamma::normaliser(arguments)
    }

    fn draw(arguments: [f64; 3], rng: &mut Rng) -> f64 {
        1.0 / Gamma::draw(arguments, rng)
    }
}

scalar_distribution! {
    /// The Weibull distribution, with survival function exp(-(x / `scale`)^`shape`).
    Weibull[3](shape: Positive, scale: Positive) -> NonNegative
}

impl Density<3> for Weibull {
    const NORMALISER_READS: [bool; 3] = [false, true, true];

    #[inline(always)]
    fn kernel([x, shape, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        let log_z = ln(x / scale);
        let hazard = exp(shape * log_z);
        let in_log = shape - 1.0 - shape * hazard;
        let value = x_ln_y(shape - 1.0, x / scale) - hazard;
        (value, [ratio(in_log, x), log_z * (1.0 - hazard), -in_log / scale])
    }

    #[inline(always)]
    fn normaliser([_, shape, scale]: [f64; 3]) -> (f64, [f64; 3]) {
        (ln(shape / scale), [0.0, 1.0 / shape, -1.0 / scale])
    }

    fn draw([_, shape, scale]: [f64; 3], rng: &mut Rng) -> f64 {
        scale * (-rng.uniform().ln()).powf(1.0 / shape)
    }
}
