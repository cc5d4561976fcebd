//! From a [`Program`] to a kernel's instructions.

use std::sync::Arc;

use cubecl::intrinsic;
use cubecl::prelude::*;

use super::program::{Operation, Program, Step};

const EXPONENT: u32 = f32::INFINITY.to_bits();
const MAGNITUDE: u32 = u32::MAX >> 1;

/// The outputs of `program`. Its steps are written out when the kernel is compiled.
#[cube]
pub(super) fn evaluate(inputs: &Sequence<f32>, #[comptime] program: Arc<Program>) -> Sequence<f32> {
    intrinsic!(|scope| {
        let mut values: Vec<NativeExpand<f32>> = Vec::with_capacity(program.steps.len());
        for &step in &program.steps {
            values.push(match step {
                Step::Input(a) => *inputs.__expand_index_method(scope, a.into()),
                Step::Constant(bits) => {
                    constant::expand(scope, (f64::from_bits(bits) as f32).to_bits())
                }
                Step::Apply(operation, [a, b, c]) => {
                    apply::expand(scope, values[a], values[b], values[c], operation)
                }
            });
        }
        let mut outputs = Sequence::<f32>::__expand_new(scope);
        program.outputs.iter().for_each(|&at| outputs.__expand_push_method(scope, values[at]));
        outputs
    })
}

/// WGSL refuses a constant that is not finite, so one is made from a position that is always 0.
#[cube]
pub(super) fn constant(#[comptime] bits: u32) -> f32 {
    if comptime!(f32::from_bits(bits).is_finite()) {
        f32::new(comptime!(f32::from_bits(bits)))
    } else {
        f32::reinterpret(UNIT_POS_Z | bits)
    }
}

/// By its bits, since a shader's compiler may assume that every number is.
#[cube]
pub(super) fn is_finite(x: f32) -> bool {
    (u32::reinterpret(x) & MAGNITUDE) < EXPONENT
}

/// `weight` times `slope`, where a weight of 0 hides a slope that is not finite.
#[cube]
pub(super) fn weighted(weight: f32, slope: f32) -> f32 {
    select(weight == 0.0, 0.0, weight * slope)
}

#[cube]
fn apply(a: f32, b: f32, c: f32, #[comptime] operation: Operation) -> f32 {
    match operation {
        Operation::Add => a + b,
        Operation::Sub => a - b,
        Operation::Mul => a * b,
        Operation::Div => a / b,
        Operation::Abs => a.abs(),
        Operation::Sqrt => a.sqrt(),
        Operation::Exp => a.exp(),
        Operation::Ln => a.ln(),
        Operation::Sin => a.sin(),
        Operation::Cos => a.cos(),
        Operation::Trunc => a.trunc(),
        Operation::IfPositive => select(a > 0.0, b, c),
        Operation::IfZero => select(a == 0.0, b, c),
        Operation::IfFinite => select(is_finite(a), b, c),
        Operation::IfNan => select((u32::reinterpret(a) & MAGNITUDE) > EXPONENT, b, c),
    }
}
