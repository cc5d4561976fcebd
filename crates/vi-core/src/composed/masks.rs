//! Branches as arithmetic.

use burn::tensor::{Bool, Tensor};

/// `x` with no gradient.
pub(crate) fn fixed<const D: usize>(x: &Tensor<D>) -> Tensor<D> {
    x.clone().without_autodiff()
}

/// `value` where `test` holds of `x`, and 0 elsewhere. Unlike a mask, it broadcasts.
pub(crate) fn flag<const D: usize>(
    x: &Tensor<D>,
    test: impl FnOnce(Tensor<D>) -> Tensor<D, Bool>,
    value: f64,
) -> Tensor<D> {
    fixed(x).zeros_like().mask_fill(test(fixed(x)), value)
}
