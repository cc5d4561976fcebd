//! Special functions, whose gradients stay finite wherever the true ones are.

use std::f64::consts::FRAC_1_SQRT_2;

use burn::tensor::Tensor;
use vi_stats::internal::{ERFCX_PIVOT, ERFCX_POLYNOMIAL, STIRLING_SERIES};
use vi_stats::special::LN_SQRT_2PI;

use super::{fixed, flag};
use crate::device::is_recording;
use crate::{Batch, Device, trace};

/// Stirling's series is used from here; smaller arguments are moved up by this much.
const SHIFT: f64 = 8.0;

/// Returns this function of `x` from one kernel, on a GPU.
macro_rules! fuse {
    ($function:ident($x:ident)) => {
        #[cfg(feature = "wgpu")]
        if crate::device::has_kernels() {
            return crate::gpu::elementwise::map(|x| crate::formula::Real::$function(x[0]), $x);
        }
    };
}

/// Horner's rule; the coefficients run from the highest degree down.
fn polynomial<const D: usize>(x: &Tensor<D>, coefficients: &[f64]) -> Tensor<D> {
    let start = x.clone() * coefficients[0] + coefficients[1];
    coefficients[2..].iter().fold(start, |value, &coefficient| value * x.clone() + coefficient)
}

/// 1 where x is negative, and |x| with a slope of 1 at zero, where `abs` has none.
fn negative_and_size<const D: usize>(x: &Tensor<D>) -> (Tensor<D>, Tensor<D>) {
    let negative = flag(x, |x| x.lower_elem(0.0), 1.0);
    (negative.clone(), x.clone() * (negative * -2.0 + 1.0))
}

/// ln(1 + x). A shader's `log1p` rounds 1 + x, so what that loses is added back.
pub(crate) fn ln_1p<const D: usize>(x: Tensor<D>) -> Tensor<D> {
    fuse!(ln_1p(x));
    if is_recording() {
        return x.log1p();
    }
    let sum = x.clone() + 1.0;
    let lost = (fixed(&x) - (fixed(&sum) - 1.0)) / fixed(&sum).clamp_min(Device::current().tiny());
    sum.log() + lost
}

/// x ln y, with 0 ln 0 = 0.
pub(crate) fn x_ln_y<const D: usize>(x: Tensor<D>, y: Tensor<D>) -> Tensor<D> {
    let both_zero = flag(&x, |x| x.equal_elem(0.0), 1.0) * flag(&y, |y| y.equal_elem(0.0), 1.0);
    x * (y + both_zero).log()
}

/// x ln(1 + y), with 0 ln 0 = 0.
pub(crate) fn x_ln_1p<const D: usize>(x: Tensor<D>, y: Tensor<D>) -> Tensor<D> {
    let both_zero = flag(&x, |x| x.equal_elem(0.0), 1.0) * flag(&y, |y| y.equal_elem(-1.0), 1.0);
    x * ln_1p(y + both_zero)
}

pub(crate) fn softplus<const D: usize>(x: Tensor<D>) -> Tensor<D> {
    fuse!(softplus(x));
    let (negative, size) = negative_and_size(&x);
    x * (-negative + 1.0) + ln_1p((-size).exp())
}

/// z = x, or x + `SHIFT` if x is below that, and ln Γ(z) - ln Γ(x).
fn shifted_up<const D: usize>(x: Tensor<D>) -> (Tensor<D>, Tensor<D>) {
    let is_small = flag(&x, |x| x.lower_elem(SHIFT), 1.0);
    let small = x.clone().clamp_max(SHIFT);
    let product =
        (1..SHIFT as u8).fold(small.clone(), |all, i| all * (small.clone() + f64::from(i)));
    (x + is_small.clone() * SHIFT, product.log() * is_small)
}

fn stirling_remainder<const D: usize>(z: Tensor<D>) -> Tensor<D> {
    let inverse = z.recip();
    polynomial(&inverse.clone().square(), &STIRLING_SERIES) * inverse
}

pub(crate) fn ln_gamma<const D: usize>(x: Tensor<D>) -> Tensor<D> {
    fuse!(ln_gamma(x));
    let undefined = flag(&x, |x| x.lower_elem(0.0), f64::NAN);
    let (z, shift) = shifted_up(x);
    let leading = (z.clone() - 0.5) * (z.clone().log() - 1.0) + (LN_SQRT_2PI - 0.5);
    leading + stirling_remainder(z) - shift + undefined
}

/// ln Γ(a + b) - ln Γ(a) for b ≥ 0, without the cancellation that a large `a` would cause.
pub(crate) fn ln_rising<const D: usize>(a: Tensor<D>, b: Tensor<D>) -> Tensor<D> {
    let is_large = flag(&a, |a| a.greater_equal_elem(SHIFT), 1.0);
    let [small, large] = [0.0, 1.0].map(|large| {
        let other = fixed(&is_large).not_equal_elem(large);
        a.clone().mask_fill(other, SHIFT)
    });
    let direct = ln_gamma(small.clone() + b.clone()) - ln_gamma(small);
    let sum = large.clone() + b.clone();
    let asymptotic = (large.clone() - 0.5) * ln_1p(b.clone() / large.clone())
        + b * (sum.clone().log() - 1.0)
        + (stirling_remainder(sum) - stirling_remainder(large));
    direct * (-is_large.clone() + 1.0) + asymptotic * is_large
}

/// ln Φ(x); see [`vi_stats::special::ln_phi`].
pub(crate) fn ln_phi<const D: usize>(x: Tensor<D>) -> Tensor<D> {
    fuse!(ln_phi(x));
    let (lower, size) = negative_and_size(&x);
    let (scaled, exponent) = (size * FRAC_1_SQRT_2, x.square() * -0.5);
    let t = (scaled.clone() + ERFCX_PIVOT).recip() * (-2.0 * ERFCX_PIVOT) + 1.0;
    let scaled_tail = polynomial(&t, &ERFCX_POLYNOMIAL) / (scaled * 4.0 + 2.0);
    let upper = ln_1p(-(scaled_tail.clone() * exponent.clone().exp()));
    (scaled_tail.log() + exponent) * lower.clone() + upper * (-lower + 1.0)
}

/// ln Σ exp along `axis`, which keeps a length of 1.
pub(crate) fn log_sum_exp<const D: usize>(x: Tensor<D>, axis: usize) -> Tensor<D> {
    if is_recording() {
        return trace::log_sum_exp(&Batch::verbatim(x), axis).into_tensor();
    }
    let peak = fixed(&x).max_dim(axis);
    let peak = peak.clone().mask_fill(peak.is_finite().bool_not(), 0.0);
    (x - peak.clone()).exp().sum_dim(axis).log() + peak
}
