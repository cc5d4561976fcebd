//! The map of Jones and Pewsey (2009), which gives a normal variable a skew and other tails.

use burn::tensor::Tensor;

use crate::Batch;
use crate::formula::{Dual, Real};
use crate::fused::Reduction;
use crate::fused::elementwise::combine;
use crate::fused::tiles::{Kernel, TileFn, tile_fn};

#[inline(always)]
fn asinh<R: Real>(x: R) -> R {
    let log = (x.if_positive(x, -x) + (x.square() + 1.0).sqrt()).ln();
    x.if_positive(log, -log)
}

struct Shaped;

impl Kernel<3> for Shaped {
    #[inline(always)]
    fn eval(arguments: [f64; 3]) -> (f64, [f64; 3]) {
        let [x, slope, offset] = Dual::arguments(arguments, 0);
        let angle = asinh(x) * slope + offset;
        ((angle.exp() - (-angle).exp()) * 0.5).with_partials()
    }
}

struct LogDensity;

impl Kernel<3> for LogDensity {
    #[inline(always)]
    fn eval(arguments: [f64; 3]) -> (f64, [f64; 3]) {
        let [y, slope, offset] = Dual::arguments(arguments, 0);
        let angle = (asinh(y) - offset) / slope;
        let square = ((angle.exp() - (-angle).exp()) * 0.5).square();
        ((square.ln_1p() - square - y.square().ln_1p()) * 0.5 - slope.ln()).with_partials()
    }
}

fn on_rows(kernel: TileFn, arguments: [Tensor<2>; 3], reduction: Reduction) -> Tensor<2> {
    let arguments = arguments.map(Batch::from);
    let result =
        combine(kernel, None, arguments.each_ref().map(|own| ("the points", own, 0)), reduction);
    result
        .unwrap_or_else(|problem| panic!("a flow's points must have its dimension: {problem}"))
        .into_tensor()
}

/// sinh(`slope` asinh x + `offset`).
pub(crate) fn shaped(x: Tensor<2>, slope: Tensor<2>, offset: Tensor<2>) -> Tensor<2> {
    on_rows(tile_fn::<Shaped, 3>, [x, slope, offset], Reduction::Each)
}

/// Of each row of standard normal numbers that have been so shaped, without the normal's constant.
pub(crate) fn log_density(y: Tensor<2>, slope: Tensor<2>, offset: Tensor<2>) -> Tensor<2> {
    on_rows(tile_fn::<LogDensity, 3>, [y, slope, offset], Reduction::Sum)
}
