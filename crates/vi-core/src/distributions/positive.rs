//! Distributions on the positive numbers.

use std::f64::consts::LN_2;

use super::density::OfNormal;
use super::real::{Cauchy, Normal, StudentT};
use super::sampling::draw_gamma;
use crate::formula::tails;
use crate::{Batch, Support, scalar_distribution};

scalar_distribution! {
    /// The absolute value of a normal variable with mean zero and sd `scale`.
    pub struct HalfNormal(scale: Positive) -> (x: NonNegative);
    kernel = Normal::kernel(x, [x.constant(0.0), scale]);
    normaliser = Normal::normaliser(x, [x.constant(0.0), scale]) + LN_2;
    tails = tails::gamma(0.5.into(), (x / scale).square() * 0.5);
    draw = |rng| Normal::draw([0.0, scale], rng).abs();
}

scalar_distribution! {
    /// The absolute value of a Cauchy variable at zero.
    pub struct HalfCauchy(scale: Positive) -> (x: NonNegative);
    kernel = Cauchy::kernel(x, [x.constant(0.0), scale]);
    normaliser = Cauchy::normaliser(x, [x.constant(0.0), scale]) + LN_2;
    tails = tails::half_student(1.0.into(), x / scale);
    draw = |rng| Cauchy::draw([0.0, scale], rng).abs();
}

scalar_distribution! {
    /// The absolute value of a Student-t variable at zero.
    pub struct HalfStudentT(df: Positive, scale: Positive) -> (x: NonNegative);
    kernel = StudentT::kernel(x, [df, x.constant(0.0), scale]);
    normaliser = StudentT::normaliser(x, [df, x.constant(0.0), scale]) + LN_2;
    tails = tails::half_student(df, x / scale);
    draw = |rng| StudentT::draw([df, 0.0, scale], rng).abs();
}

scalar_distribution! {
    /// A variable whose log is normal with mean `log_mean` and standard deviation `log_sd`.
    pub struct LogNormal(log_mean: Real, log_sd: Positive) -> (x: Positive);
    kernel = {
        let log = x.ln();
        Normal::kernel(log, [log_mean, log_sd]) - log
    };
    normaliser = Normal::normaliser(x, [log_mean, log_sd]);
    tails = tails::normal((x.ln() - log_mean) / log_sd);
    draw = |rng| Normal::draw([log_mean, log_sd], rng).exp();
    const OF_NORMAL: Option<OfNormal<2>> = Some(|noise, [mean, sd]| (mean + sd * noise).exp());
}

scalar_distribution! {
    /// The exponential distribution, with mean 1 / `rate`.
    pub struct Exponential(rate: Positive) -> (x: NonNegative);
    kernel = -rate * x;
    normaliser = rate.ln();
    tails = tails::from_upper(-rate * x);
    draw = |rng| -rng.uniform().ln() / rate;
}

scalar_distribution! {
    /// The gamma distribution, with mean `shape` / `rate`.
    pub struct Gamma(shape: Positive, rate: Positive) -> (x: NonNegative);
    kernel = (shape - 1.0).times_ln(x) - rate * x;
    normaliser = shape * rate.ln() - shape.ln_gamma();
    tails = tails::gamma(shape, rate * x);
    draw = |rng| draw_gamma(shape, rng) / rate;
}

scalar_distribution! {
    /// The reciprocal of a gamma variable whose rate is `scale`.
    pub struct InverseGamma(shape: Positive, scale: Positive) -> (x: Positive);
    kernel = -(shape + 1.0) * x.ln() - scale / x;
    normaliser = Gamma::normaliser(x, [shape, scale]);
    tails = tails::swapped(tails::gamma(shape, scale / x));
    draw = |rng| 1.0 / Gamma::draw([shape, scale], rng);
}

scalar_distribution! {
    /// The Weibull distribution, with survival function exp(-(x / `scale`)^`shape`).
    pub struct Weibull(shape: Positive, scale: Positive) -> (x: NonNegative);
    kernel = {
        let z = x / scale;
        (shape - 1.0).times_ln(z) - z.powf(shape)
    };
    normaliser = (shape / scale).ln();
    tails = tails::from_upper(-(x / scale).powf(shape));
    draw = |rng| scale * (-rng.uniform().ln()).powf(1.0 / shape);
}

scalar_distribution! {
    /// The sum of the squares of `df` standard normal variables.
    pub struct ChiSquare(df: Positive) -> (x: NonNegative);
    kernel = Gamma::kernel(x, [df * 0.5, df.constant(0.5)]);
    normaliser = Gamma::normaliser(x, [df * 0.5, df.constant(0.5)]);
    tails = tails::gamma(df * 0.5, x * 0.5);
    draw = |rng| 2.0 * draw_gamma(0.5 * df, rng);
}

scalar_distribution! {
    /// The reciprocal of a chi-square variable.
    pub struct InverseChiSquare(df: Positive) -> (x: Positive);
    kernel = InverseGamma::kernel(x, [df * 0.5, df.constant(0.5)]);
    normaliser = ChiSquare::normaliser(x, [df]);
    tails = tails::swapped(tails::gamma(df * 0.5, 0.5 / x));
    draw = |rng| 1.0 / ChiSquare::draw([df], rng);
}

scalar_distribution! {
    /// `df` × `scale`² over a chi-square variable.
    pub struct ScaledInverseChiSquare(df: Positive, scale: Positive) -> (x: Positive);
    kernel = InverseGamma::kernel(x, [df * 0.5, df * scale.square() * 0.5]);
    normaliser = Gamma::normaliser(x, [df * 0.5, df * scale.square() * 0.5]);
    tails = tails::swapped(tails::gamma(df * 0.5, df * scale.square() * 0.5 / x));
    draw = |rng| df * scale * scale / ChiSquare::draw([df], rng);
}

scalar_distribution! {
    /// The Fréchet distribution, with distribution function exp(-(`scale` / x)^`shape`).
    pub struct Frechet(shape: Positive, scale: Positive) -> (x: Positive);
    kernel = {
        let log = (scale / x).ln();
        (shape + 1.0) * log - (shape * log).exp()
    };
    normaliser = (shape / scale).ln();
    tails = tails::from_lower(-(scale / x).powf(shape));
    draw = |rng| scale / Weibull::draw([shape, 1.0], rng);
}

scalar_distribution! {
    /// The length of two normal variables with mean zero and sd `scale`.
    pub struct Rayleigh(scale: Positive) -> (x: Positive);
    kernel = x.ln() - (x / scale).square() * 0.5;
    normaliser = scale.ln() * -2.0;
    tails = tails::from_upper((x / scale).square() * -0.5);
    draw = |rng| scale * (-2.0 * rng.uniform().ln()).sqrt();
}

scalar_distribution! {
    /// The log-logistic distribution, whose median is `scale`.
    pub struct LogLogistic(scale: Positive, shape: Positive) -> (x: Positive);
    kernel = {
        let log = (x / scale).ln();
        (shape - 1.0) * log - (shape * log).softplus() * 2.0
    };
    normaliser = (shape / scale).ln();
    tails = tails::logistic(shape * (x / scale).ln());
    draw = |rng| scale * (1.0 / rng.uniform() - 1.0).powf(1.0 / shape);
}

scalar_distribution! {
    /// The Pareto distribution, with survival function (`minimum` / x)^`shape`.
    pub struct Pareto(minimum: Positive, shape: Positive) -> (x: Positive);
    kernel = (minimum - x).if_positive(x.constant(f64::NEG_INFINITY), -(shape + 1.0) * (x / minimum).ln());
    normaliser = (shape / minimum).ln();
    tails = tails::from_upper(shape * (minimum / (x - minimum).if_positive(x, minimum)).ln());
    draw = |rng| minimum * rng.uniform().powf(-1.0 / shape);

    fn support_given([minimum, _]: &[Batch; 2]) -> Support {
        Support::Above(minimum.clone())
    }
}

scalar_distribution! {
    /// The Pareto distribution of the second type. From a `minimum` of 0 it is the Lomax.
    pub struct ParetoType2(minimum: Real, scale: Positive, shape: Positive) -> (x: Real);
    kernel = {
        let excess = (minimum - x).if_positive(x.constant(0.0), x - minimum);
        (minimum - x).if_positive(x.constant(f64::NEG_INFINITY), -(shape + 1.0) * (excess / scale).ln_1p())
    };
    normaliser = (shape / scale).ln();
    tails = match x.value() > minimum.value() {
        true => tails::from_upper(-shape * ((x - minimum) / scale).ln_1p()),
        false => tails::below(),
    };
    draw = |rng| minimum + scale * (-rng.uniform().ln() / shape).exp_m1();

    fn support_given([minimum, ..]: &[Batch; 3]) -> Support {
        Support::Above(minimum.clone())
    }
}
