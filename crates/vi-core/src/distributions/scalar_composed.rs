//! The densities over numbers in Burn's operations, for devices other than the CPU.

use std::f64::consts::LN_2;

use burn::tensor::{Bool, Tensor};
use vi_stats::special::LN_SQRT_2PI;

use super::real::LN_PI;
use super::scalar::{Arguments, Domain};
use super::*;
use crate::arrays::common_extent;
use crate::composed::special::{ln_1p, ln_gamma, ln_phi, ln_rising, softplus, x_ln_y};
use crate::composed::sums::{reduced, spread};
use crate::composed::{fixed, flag};
use crate::fused::Reduction;
use crate::{Batch, Problem};

/// A whole log density, on arguments that broadcast and are within their domains.
pub(super) trait Composed<const N: usize>: Arguments<N> {
    fn composed(arguments: [Tensor<2>; N]) -> Tensor<2>;
}

/// As the fused form: -∞ outside the support, and NaN for a parameter out of range.
pub(super) fn density<D: Composed<N>, const N: usize>(
    inputs: [(&'static str, &Batch); N],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    let layouts = inputs.iter().map(|(name, input)| input.layout(name, 0));
    let layouts = layouts.collect::<Result<Vec<_>, _>>()?;
    let (_, items) = common_extent(&layouts)?;
    let mut penalties = Vec::new();
    let arguments = std::array::from_fn(|a| {
        let (input, domain) = (inputs[a].1, D::ARGUMENTS[a].1);
        let mut x = input.reshaped([layouts[a].draws, layouts[a].items]);
        if !input.constant().is_some_and(|constant| domain.contains(constant)) {
            let outside = domain.mask(fixed(&x)).bool_not();
            let penalty = if a == 0 { f64::NEG_INFINITY } else { f64::NAN };
            penalties.push(flag(&x, |_| outside.clone(), penalty));
            // A mixture gives such a value no weight, but zero times a NaN gradient is NaN.
            x = x.mask_fill(outside, if domain.contains(0.5) { 0.5 } else { 0.0 });
        }
        spread(x, items)
    });
    Ok(reduced(penalties.into_iter().fold(D::composed(arguments), Tensor::add), reduction).into())
}

impl Domain {
    fn mask(self, x: Tensor<2>) -> Tensor<2, Bool> {
        match self {
            Self::Real => x.is_finite(),
            Self::Positive => x.clone().greater_elem(0.0).bool_and(x.lower_elem(f64::INFINITY)),
            Self::NonNegative => {
                x.clone().greater_equal_elem(0.0).bool_and(x.lower_elem(f64::INFINITY))
            }
            Self::Unit => x.clone().greater_equal_elem(0.0).bool_and(x.lower_equal_elem(1.0)),
            Self::Count => x.clone().trunc().abs().equal(x.clone()).bool_and(x.is_finite()),
            Self::Binary => x.clone().equal_elem(0.0).bool_or(x.equal_elem(1.0)),
        }
    }
}

macro_rules! formulas {
    ($($name:ident[$arity:literal] |$($argument:ident),+| $body:expr;)*) => {$(
        impl Composed<$arity> for $name {
            fn composed([$($argument),+]: [Tensor<2>; $arity]) -> Tensor<2> {
                $body
            }
        }
    )*};
}

formulas! {
    Normal[3] |x, mean, sd| normal(x - mean, sd);
    StudentT[4] |x, df, location, scale| student_t(x - location, df, scale);
    Cauchy[3] |x, location, scale| cauchy(x - location, scale);
    Laplace[3] |x, location, scale| -((x - location).abs() / scale.clone() + (scale.log() + LN_2));
    HalfNormal[2] |x, scale| normal(x, scale) + LN_2;
    HalfCauchy[2] |x, scale| cauchy(x, scale) + LN_2;
    HalfStudentT[3] |x, df, scale| student_t(x, df, scale) + LN_2;
    LogNormal[3] |x, mean, sd| {
        let log = x.log();
        normal(log.clone() - mean, sd) - log
    };
    Exponential[2] |x, rate| rate.clone().log() - rate * x;
    Gamma[3] |x, shape, rate| {
        x_ln_y(shape.clone() - 1.0, x.clone()) - rate.clone() * x + gamma_normaliser(shape, rate)
    };
    InverseGamma[3] |x, shape, scale| {
        let kernel = (shape.clone() + 1.0) * x.clone().log() + scale.clone() / x;
        gamma_normaliser(shape, scale) - kernel
    };
    Weibull[3] |x, shape, scale| {
        let z = x / scale.clone();
        let hazard = (shape.clone() * z.clone().log()).exp();
        x_ln_y(shape.clone() - 1.0, z) - hazard + (shape / scale).log()
    };
    Uniform[3] |x, lower, upper| {
        let [above, below] = [x.clone() - lower.clone(), upper.clone() - x].map(impossible_if_negative);
        let width = upper - lower;
        above + below + flag(&width, |width| width.lower_equal_elem(0.0), f64::NAN) - width.log()
    };
    Beta[3] |x, alpha, beta| {
        let first = flag(&(alpha.clone() - beta.clone()), |excess| excess.greater_elem(0.0), 1.0);
        let second = -first.clone() + 1.0;
        let large = alpha.clone() * first.clone() + beta.clone() * second.clone();
        let small = alpha.clone() * second + beta.clone() * first;
        two_outcomes(alpha - 1.0, beta - 1.0, x) + (ln_rising(large, small.clone()) - ln_gamma(small))
    };
    Bernoulli[2] |y, probability| two_outcomes(y.clone(), -y + 1.0, probability);
    BernoulliLogit[2] |y, logit| -softplus((y * -2.0 + 1.0) * logit);
    BernoulliProbit[2] |y, probit| ln_phi((y * 2.0 - 1.0) * probit);
    Binomial[3] |y, trials, probability| {
        let (choices, failures) = choices(&y, trials);
        two_outcomes(y, failures, probability) + choices
    };
    BinomialLogit[3] |y, trials, logit| {
        let (choices, failures) = choices(&y, trials);
        choices - y * softplus(-logit.clone()) - failures * softplus(logit)
    };
    Poisson[2] |y, rate| x_ln_y(y.clone(), rate.clone()) - rate - ln_gamma(y + 1.0);
    PoissonLog[2] |y, log_rate| y.clone() * log_rate.clone() - log_rate.exp() - ln_gamma(y + 1.0);
    NegativeBinomial[3] |y, mean, concentration| {
        let share = mean.clone() / (mean.clone() + concentration.clone());
        x_ln_y(y.clone(), share) - concentration.clone() * ln_1p(mean / concentration.clone())
            + (ln_rising(concentration, y.clone()) - ln_gamma(y + 1.0))
    };
}

fn normal(distance: Tensor<2>, sd: Tensor<2>) -> Tensor<2> {
    (distance / sd.clone()).square() * -0.5 - (sd.log() + LN_SQRT_2PI)
}

fn cauchy(distance: Tensor<2>, scale: Tensor<2>) -> Tensor<2> {
    -(ln_1p((distance / scale.clone()).square()) + (scale.log() + LN_PI))
}

fn student_t(distance: Tensor<2>, df: Tensor<2>, scale: Tensor<2>) -> Tensor<2> {
    let fall = ln_1p((distance / scale.clone()).square() / df.clone());
    let peak =
        ln_rising(df.clone() * 0.5, fixed(&df).full_like(0.5)) - (df.clone().log() + LN_PI) * 0.5;
    (peak - scale.log()) - (df + 1.0) * 0.5 * fall
}

fn gamma_normaliser(shape: Tensor<2>, rate: Tensor<2>) -> Tensor<2> {
    shape.clone() * rate.log() - ln_gamma(shape)
}

/// a ln p + b ln(1 - p), with 0 ln 0 = 0.
fn two_outcomes(a: Tensor<2>, b: Tensor<2>, p: Tensor<2>) -> Tensor<2> {
    let both_zero = flag(&b, |b| b.equal_elem(0.0), 1.0) * flag(&p, |p| p.equal_elem(1.0), 1.0);
    x_ln_y(a, p.clone()) + b * ln_1p(both_zero - p)
}

fn impossible_if_negative(x: Tensor<2>) -> Tensor<2> {
    flag(&x, |x| x.lower_elem(0.0), f64::NEG_INFINITY)
}

/// The log of the binomial coefficient, and the failures.
fn choices(y: &Tensor<2>, trials: Tensor<2>) -> (Tensor<2>, Tensor<2>) {
    let (y, left) = (fixed(y), fixed(&trials) - fixed(y));
    let failures = left.clone().clamp_min(0.0);
    let fewer = y.clone().expand(failures.dims()).min_pair(failures.clone());
    let more = y + failures.clone() - fewer.clone();
    let choices = ln_rising(more + 1.0, fewer.clone()) - ln_gamma(fewer + 1.0);
    (choices + impossible_if_negative(left), failures)
}
