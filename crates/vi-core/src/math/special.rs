//! Special functions on tensors.

use burn::tensor::Tensor;
use vi_stats::special;

use crate::arrays::Batch;
use crate::composed::special as composed;
use crate::device::{is_recording, is_remote};
use crate::fused::tiles::Kernel;
use crate::fused::{elementwise, node, softmax};
use crate::trace;

macro_rules! elementwise_function {
    ($(#[$doc:meta])* $name:ident, $composed:ident, |$x:ident| $value_and_slope:expr) => {
        $(#[$doc])*
        pub fn $name<const D: usize>(x: Tensor<D>) -> Tensor<D> {
            struct Function;
            impl Kernel<1> for Function {
                #[inline(always)]
                fn eval([$x]: [f64; 1]) -> (f64, [f64; 1]) {
                    let (value, slope) = $value_and_slope;
                    (value, [slope])
                }
            }
            let x = Batch::verbatim(x);
            if is_recording() {
                return trace::map(trace::Function::of::<Function, 1>(), &x).into_tensor();
            }
            if is_remote() {
                return composed::$composed(x.into_tensor());
            }
            elementwise::map::<Function>(&x).into_tensor()
        }
    };
}

elementwise_function!(
    /// ln Γ(x) for x ≥ 0; NaN below.
    lgamma,
    ln_gamma,
    |x| (special::ln_gamma(x), special::digamma(x))
);

elementwise_function!(
    /// ln Φ(x), the log of the standard normal distribution function, accurate in both tails.
    log_phi,
    ln_phi,
    |x| special::ln_phi(x)
);

elementwise_function!(
    /// ln(1 + eˣ), to full precision everywhere.
    softplus,
    softplus,
    |x| special::softplus_and_sigmoid(x)
);

/// ln Σ exp(x) along `axis`, which keeps a length of 1, as in Burn's `sum_dim`.
///
/// ```
/// use vi_core::{Data, math::logsumexp};
///
/// let x = Data::from([1000.0, 1000.0]).to_tensor::<2>()?;
/// assert_eq!(logsumexp(x, 1).into_scalar::<f64>(), 1000.0 + 2f64.ln());
/// # Ok::<(), vi_core::Problem>(())
/// ```
pub fn logsumexp<const D: usize>(x: Tensor<D>, axis: usize) -> Tensor<D> {
    let mut shape = x.dims();
    assert!(axis < D, "logsumexp: a tensor of shape {shape:?} has no axis {axis}");
    let terms = std::mem::replace(&mut shape[axis], 1);
    let inner: usize = shape[axis..].iter().product();
    let x = Batch::verbatim(x);
    if is_remote() && terms > 0 {
        return composed::log_sum_exp(x.into_tensor(), axis);
    }
    let mut shares = x.to_vec();
    if shares.is_empty() {
        return crate::arrays::tensor(vec![f64::NEG_INFINITY; shape.iter().product()], shape);
    }
    let results = softmax::log_sum_exp_in_place(&mut shares, terms, inner);
    let pullback = move |upstream: &[f64]| [softmax::pull_back(shares, upstream, terms, inner)];
    node([&x], results, &shape, pullback).into_tensor()
}
