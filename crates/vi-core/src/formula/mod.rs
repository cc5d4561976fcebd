//! Formulas that are written once and evaluated in three ways: on plain numbers with their partial
//! derivatives, which the fused kernels and the tracer run in SIMD; on the tensors of a device; and on
//! the symbols from which `gpu` writes its kernels.

mod dual;
mod number;
mod on_tensors;
mod real;

pub(crate) use dual::Dual;
pub use number::Number;
pub(crate) use on_tensors::on_tensors;
pub use real::Real;
#[cfg(feature = "wgpu")]
pub(crate) use real::Sealed;
pub(crate) mod tails;
