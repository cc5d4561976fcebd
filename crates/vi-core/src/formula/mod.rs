//! Formulas that are written once and evaluated in two ways: on plain numbers with their partial
//! derivatives, which the fused kernels and the tracer run in SIMD, and on the tensors of a device.

mod dual;
mod number;
mod on_tensors;
mod real;

pub(crate) use dual::Dual;
pub use number::Number;
pub(crate) use on_tensors::on_tensors;
pub use real::Real;
pub(crate) mod tails;
