//! Maps that act on each element alone. Their bounds may be tensors computed from earlier sites.

use burn::tensor::Tensor;
use vi_stats::special::softplus_and_sigmoid;

use super::Bijector;
use crate::composed::sums::{reduced, row_sums};
use crate::composed::{fixed, flag};
use crate::device::{is_recording, is_remote};
use crate::formula::{Dual, Real, on_tensors};
use crate::fused::tiles::{Kernel, tile_fn};
use crate::fused::{Reduction, elementwise};
use crate::trace::{self, Function};
use crate::{Batch, Device, Problem, Support, math};

/// A kernel in Burn's operations, for devices other than the CPU.
trait Composed<const N: usize>: Kernel<N> {
    fn composed(arguments: [Tensor<2>; N]) -> Tensor<2>;

    #[cfg(feature = "wgpu")]
    const ON_GPU: crate::gpu::Formula;
}

/// Runs `K` on `rows` and the bijector's parameters, which must not widen the result.
fn apply<K: Composed<N>, const N: usize>(
    inputs: [&Batch; N],
    reduction: Reduction,
) -> Result<Tensor<2>, Problem> {
    let rows = inputs[0].layout("the value", 0)?;
    for parameter in &inputs[1..] {
        let layout = parameter.layout("a bound", 0)?;
        if ![1, rows.draws].contains(&layout.draws) || ![1, rows.items].contains(&layout.items) {
            return Err(Problem::Shape(format!(
                "a bijector's parameter of shape {:?} does not fit values of shape {:?}; each \
                 axis must be as long, or 1",
                parameter.shape(),
                inputs[0].shape()
            )));
        }
    }
    let inputs = inputs.map(|input| ("the value", input, 0));
    if is_recording() {
        let formula = trace::Formula { kernel: Function::of::<K, N>(), separable: None };
        return Ok(trace::elementwise(formula, &inputs, reduction)?.into_tensor());
    }
    #[cfg(feature = "wgpu")]
    if crate::device::has_kernels() {
        return crate::gpu::elementwise::combine(K::ON_GPU, &inputs, reduction);
    }
    if is_remote() {
        let arguments =
            inputs.iter().map(|input| input.1.scalars()).collect::<Result<Vec<_>, _>>()?;
        let result = K::composed(std::array::from_fn(|a| arguments[a].clone()));
        return Ok(reduced(result.expand([rows.draws, rows.items]), reduction));
    }
    Ok(elementwise::combine(tile_fn::<K, N>, None, inputs, reduction)?.into_tensor())
}

/// A kernel in both forms, from one formula of [`Real`] numbers.
macro_rules! formula {
    ($name:ident<$arity:literal>, |$($argument:ident),+| $body:expr) => {
        struct $name;
        impl Kernel<$arity> for $name {
            #[inline(always)]
            fn eval(arguments: [f64; $arity]) -> (f64, [f64; $arity]) {
                let [$($argument),+] = Dual::arguments(arguments, 0);
                $body.with_partials()
            }
        }
        impl Composed<$arity> for $name {
            fn composed(arguments: [Tensor<2>; $arity]) -> Tensor<2> {
                on_tensors(arguments, |[$($argument),+]| $body)
            }

            #[cfg(feature = "wgpu")]
            const ON_GPU: crate::gpu::Formula = |arguments| {
                let [$($argument),+] = std::array::from_fn(|a| arguments[a]);
                $body
            };
        }
    };
}

/// y = lower + eˣ.
#[derive(Clone, Debug)]
pub struct Lower(Batch);

impl Lower {
    /// Onto the numbers above `lower`.
    pub fn new(lower: impl Into<Batch>) -> Self {
        Self(lower.into())
    }
}

formula!(AboveBound<2>, |x, lower| lower + x.exp());

impl Bijector for Lower {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        apply::<AboveBound, 2>([&free.into(), &self.0], Reduction::Each)
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Support::Above(self.0.clone()).require(&Batch::from(&constrained))?;
        Ok((constrained - self.0.scalars()?).log())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok(row_sums(free))
    }
}

/// y = upper - eˣ.
#[derive(Clone, Debug)]
pub struct Upper(Batch);

impl Upper {
    /// Onto the numbers below `upper`.
    pub fn new(upper: impl Into<Batch>) -> Self {
        Self(upper.into())
    }
}

formula!(BelowBound<2>, |x, upper| upper - x.exp());

impl Bijector for Upper {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        apply::<BelowBound, 2>([&free.into(), &self.0], Reduction::Each)
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Support::Below(self.0.clone()).require(&Batch::from(&constrained))?;
        Ok((self.0.scalars()? - constrained).log())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok(row_sums(free))
    }
}

/// y = lower + (upper - lower) sigmoid(x).
#[derive(Clone, Debug)]
pub struct Interval {
    lower: Batch,
    upper: Batch,
}

impl Interval {
    /// Onto the numbers between two finite bounds.
    pub fn new(lower: impl Into<Batch>, upper: impl Into<Batch>) -> Self {
        Self { lower: lower.into(), upper: upper.into() }
    }
}

/// Measured from the nearer bound and kept off it, where many densities are infinite. How far off
/// depends on the device's floats, and must not change the slope, so each form is written out.
struct WithinBounds;

impl Kernel<3> for WithinBounds {
    #[inline(always)]
    fn eval([x, lower, upper]: [f64; 3]) -> (f64, [f64; 3]) {
        let near = softplus_and_sigmoid(-x.abs()).1;
        let width = upper - lower;
        let bound = if x > 0.0 { upper } else { lower };
        let gap = (width * near).max(bound.abs().mul_add(f64::EPSILON, 1e-300));
        let (value, share) = if x > 0.0 { (upper - gap, 1.0 - near) } else { (lower + gap, near) };
        let value = if width > 0.0 { value } else { f64::NAN };
        (value, [width * near * (1.0 - near), 1.0 - share, share])
    }
}

impl Composed<3> for WithinBounds {
    fn composed([x, lower, upper]: [Tensor<2>; 3]) -> Tensor<2> {
        let (device, high) = (Device::current(), flag(&x, |x| x.greater_elem(0.0), 1.0));
        let inward = high.clone() * -2.0 + 1.0;
        let bound = upper.clone() * high.clone() + lower.clone() * (-high + 1.0);
        let gap = (upper - lower) * (-math::softplus(-(x * inward.clone()))).exp();
        let least = fixed(&bound).abs() * device.epsilon() + device.tiny();
        bound + (gap.clone() + (least - fixed(&gap)).clamp_min(0.0)) * inward
    }

    #[cfg(feature = "wgpu")]
    const ON_GPU: crate::gpu::Formula = |arguments| {
        let [x, lower, upper] = std::array::from_fn(|a| arguments[a]);
        let (bound, inward) =
            (x.if_positive(upper, lower), x.if_positive(x.constant(-1.0), x.constant(1.0)));
        let gap = (upper - lower) * (-(-x * inward).softplus()).exp();
        let least = bound.abs() * Device::Wgpu.epsilon() + Device::Wgpu.tiny();
        let value = bound + gap.valued((gap - least).if_positive(gap, least)) * inward;
        (upper - lower).if_positive(value, x.constant(f64::NAN))
    };
}

formula!(WithinBoundsJacobian<3>, |x, lower, upper| (upper - lower).ln() + x - x.softplus() * 2.0);

impl Bijector for Interval {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        apply::<WithinBounds, 3>([&free.into(), &self.lower, &self.upper], Reduction::Each)
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let support = Support::Between(self.lower.clone(), self.upper.clone());
        support.require(&Batch::from(&constrained))?;
        let above = constrained.clone() - self.lower.scalars()?;
        Ok(above.log() - (self.upper.scalars()? - constrained).log())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        apply::<WithinBoundsJacobian, 3>([&free.into(), &self.lower, &self.upper], Reduction::Sum)
    }
}

/// y = ln(1 + eˣ): onto the positive numbers, with a lighter right tail than [`Lower`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Softplus;

impl Bijector for Softplus {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok(math::softplus(free))
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        /// Only ever run on a handful of values, so the library's `exp_m1` is fast enough.
        struct Inverse;
        impl Kernel<1> for Inverse {
            fn eval([y]: [f64; 1]) -> (f64, [f64; 1]) {
                (y + (-(-y).exp_m1()).ln(), [-1.0 / (-y).exp_m1()])
            }
        }
        let constrained = Batch::from(constrained);
        Support::Positive.require(&constrained)?;
        Ok(elementwise::map::<Inverse>(&constrained).into_tensor())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok(-row_sums(math::softplus(-free)))
    }
}

/// y = shift + scale x. With a prior's own mean and sd, it makes a site non-centred.
#[derive(Clone, Debug)]
pub struct Affine {
    shift: Batch,
    scale: Batch,
}

impl Affine {
    /// `scale` must not be zero.
    pub fn new(shift: impl Into<Batch>, scale: impl Into<Batch>) -> Self {
        Self { shift: shift.into(), scale: scale.into() }
    }
}

formula!(Scaled<3>, |x, shift, scale| shift + scale * x);
formula!(Unscaled<3>, |y, shift, scale| (y - shift) / scale);
formula!(ScaledJacobian<2>, |_x, scale| scale.abs().ln());

impl Bijector for Affine {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        apply::<Scaled, 3>([&free.into(), &self.shift, &self.scale], Reduction::Each)
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        if let Some(index) = self.scale.values().iter().position(|scale| !scale.is_normal()) {
            let scale = &self.scale.values()[index..=index];
            return Err(Problem::invalid_parameter("scale", index, scale, "finite and not 0"));
        }
        apply::<Unscaled, 3>([&constrained.into(), &self.shift, &self.scale], Reduction::Each)
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        apply::<ScaledJacobian, 2>([&free.into(), &self.scale], Reduction::Sum)
    }
}
