//! What the fused kernels compute, composed from Burn's operations for the devices that the kernels
//! cannot reach. Nothing here reads a value back, so a branch is a mask.

pub(crate) mod linear_algebra;
pub(crate) mod special;
pub(crate) mod sums;
pub(crate) mod violations;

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
