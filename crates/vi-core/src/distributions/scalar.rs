//! From a [`Density`] to a checked distribution in its fused, composed and traced forms.
//!
//! `N` counts the parameters, and `M` is `N + 1`: the arguments of a kernel, the value first.

use std::marker::PhantomData;

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::density::{Density, Domain};
use super::distribution::batch_shape_of;
use super::sampling::sample_items;
use crate::arrays::{Argument, laid_out};
use crate::composed::sums::{reduced, spread};
use crate::composed::{fixed, flag};
use crate::device::{is_recording, is_remote};
use crate::formula::{Dual, Number, on_tensors, tails};
use crate::fused::Reduction;
use crate::fused::elementwise::{Separable, combine};
use crate::fused::tiles::{Kernel, tile_fn};
use crate::trace::{self, Formula, Function};
use crate::{Batch, Problem};

/// Declares a distribution over numbers from its formula and its sampler.
///
/// Each parameter and the value has a [`Domain`]. The formulas are in [`Real`](crate::density::Real)
/// numbers, and the sampler is in `f64`; see [`Density`], whose other items may follow. The
/// `normaliser` may be left out, and so may the [`tails`](Density::TAILS).
///
/// ```
/// use vi_core::prelude::*;
///
/// vi_core::scalar_distribution! {
///     /// The distribution of the largest of many values.
///     pub struct Gumbel(location: Real, scale: Positive) -> (x: Real);
///     kernel = {
///         let z = (x - location) / scale;
///         -z - (-z).exp()
///     };
///     normaliser = -scale.ln();
///     tails = {
///         let log_cdf = -((location - x) / scale).exp();
///         [log_cdf, log_cdf.ln_1m_exp()]
///     };
///     draw = |rng| location - scale * (-rng.uniform().ln()).ln();
///     const IS_LOCATION_SCALE: bool = true;
/// }
///
/// assert_eq!(Gumbel::new(3.0, 1.0).log_prob(&3.0.into())?.into_scalar::<f64>(), -1.0);
/// # Ok::<(), vi_core::Problem>(())
/// ```
#[macro_export]
macro_rules! scalar_distribution {
    (@tails $x:ident, $parameters:pat) => { None };
    (@tails $x:ident, $parameters:pat, $tails:expr) => {
        Some(|$x, $parameters| {
            #[allow(unused_imports, reason = "its functions may be in scope, or not needed")]
            use $crate::density::Real as _;
            $tails
        })
    };
    (
        $(#[$doc:meta])*
        $visibility:vis struct $name:ident($($parameter:ident: $domain:ident),+)
            -> ($x:ident: $value:ident);
        kernel = $kernel:expr;
        $(normaliser = $normaliser:expr;)?
        $(tails = $tails:expr;)?
        draw = |$rng:ident| $draw:expr;
        $($item:item)*
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        $visibility struct $name([$crate::Batch; $name::ARITY]);

        impl $name {
            const ARITY: usize = [$(stringify!($parameter)),+].len();

            /// Each parameter is a number, a slice, or a tensor of shape `[draws, items]`.
            pub fn new($($parameter: impl Into<$crate::Batch>),+) -> Self {
                Self([$($parameter.into()),+])
            }
        }

        #[allow(unused_variables, reason = "a formula need not read every argument")]
        impl $crate::density::Density<{ $name::ARITY }> for $name {
            const VALUE: $crate::density::Domain = $crate::density::Domain::$value;
            const PARAMETERS: [(&'static str, $crate::density::Domain); $name::ARITY] =
                [$((stringify!($parameter), $crate::density::Domain::$domain)),+];

            const TAILS: Option<$crate::density::TailsOf<{ $name::ARITY }>> =
                $crate::scalar_distribution!(@tails $x, [$($parameter),+] $(, $tails)?);

            #[inline(always)]
            fn kernel<R: $crate::density::Real>($x: R, [$($parameter),+]: [R; $name::ARITY]) -> R {
                $kernel
            }

            #[inline(always)]
            fn normaliser<R: $crate::density::Real>($x: R, [$($parameter),+]: [R; $name::ARITY]) -> R {
                [$($normaliser,)? $x.constant(0.0)][0]
            }

            fn draw([$($parameter),+]: [f64; $name::ARITY], $rng: &mut $crate::Rng) -> f64 {
                $draw
            }

            $($item)*
        }

        const _: () = {
            use ::core::result::Result;
            use $crate::burn::tensor::Tensor;
            use $crate::density::{self, Density};
            use $crate::{Batch, Problem};

            const N: usize = $name::ARITY;

            impl $crate::distributions::Distribution for $name {
                type Event = $crate::distributions::Scalar;

                fn support(&self) -> $crate::Support {
                    Self::support_given(&self.0)
                }

                fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
                    density::batch_shape::<Self, N>(&self.0)
                }

                fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                    density::log_prob::<Self, N, { N + 1 }>(value, &self.0, false)
                }

                fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                    density::log_prob::<Self, N, { N + 1 }>(value, &self.0, true)
                }

                fn log_cdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                    density::log_tail::<Self, N, { N + 1 }, 0>(value, &self.0)
                }

                fn log_ccdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
                    density::log_tail::<Self, N, { N + 1 }, 1>(value, &self.0)
                }

                fn of_normal(&self, noise: Tensor<3>) -> Result<Option<Batch>, Problem> {
                    density::of_normal::<Self, N>(noise, &self.0)
                }

                fn sample(&self, draws: usize, items: usize, rng: &mut $crate::Rng) -> Result<Vec<f64>, Problem> {
                    density::sample::<Self, N>(&self.0, (draws, items), rng)
                }

                fn location_and_scale(&self) -> Option<[Batch; 2]> {
                    self.0.as_slice().last_chunk().filter(|_| Self::IS_LOCATION_SCALE).cloned()
                }

                fn validate(&self) -> Result<(), Problem> {
                    density::validate::<Self, N>(&self.0)
                }
            }
        };
    };
}

#[inline(always)]
fn domain<D: Density<N>, const N: usize>(argument: usize) -> Domain {
    if argument == 0 { D::VALUE } else { D::PARAMETERS[argument - 1].1 }
}

/// The value and the parameters.
#[inline(always)]
fn split<T: Copy, const N: usize, const M: usize>(arguments: [T; M]) -> (T, [T; N]) {
    let mut parameters = [arguments[0]; N];
    parameters.copy_from_slice(&arguments[1..]);
    (arguments[0], parameters)
}

#[inline(always)]
fn duals<D: Density<N>, const N: usize, const M: usize>(
    arguments: [f64; M],
) -> (Dual<M>, [Dual<M>; N]) {
    let mut discrete = 0;
    for a in 0..M {
        discrete |= u32::from(domain::<D, N>(a).is_discrete()) << a;
    }
    split(Dual::arguments(arguments, discrete))
}

/// `D::kernel`, with -∞ outside the support and NaN for a parameter out of range.
pub(super) struct Guarded<D, const N: usize>(PhantomData<D>);

impl<D: Density<N>, const N: usize, const M: usize> Kernel<M> for Guarded<D, N> {
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant indices fold the domains away")]
    fn eval(arguments: [f64; M]) -> (f64, [f64; M]) {
        let (x, parameters) = duals::<D, N, M>(arguments);
        let (value, partials) = D::kernel(x, parameters).with_partials();
        let mut valid = !arguments[0].is_nan();
        for a in 1..M {
            valid &= domain::<D, N>(a).contains(arguments[a]);
        }
        let value = if D::VALUE.contains(arguments[0]) { value } else { f64::NEG_INFINITY };
        (if valid { value } else { f64::NAN }, partials)
    }
}

/// `D::normaliser`, silent about a value outside the support so that the sum stays -∞.
pub(super) struct Normaliser<D, const N: usize>(PhantomData<D>);

impl<D: Density<N>, const N: usize, const M: usize> Kernel<M> for Normaliser<D, N> {
    #[inline(always)]
    fn eval(arguments: [f64; M]) -> (f64, [f64; M]) {
        let (x, parameters) = duals::<D, N, M>(arguments);
        let term = D::normaliser(x, parameters);
        let inside = (term.reads & 1 == 0) | D::VALUE.contains(arguments[0]);
        (if inside { term.value } else { 0.0 }, term.with_partials().1)
    }
}

/// The log density of each item, or their sum.
pub fn log_prob<D: Density<N>, const N: usize, const M: usize>(
    value: &Batch,
    parameters: &[Batch; N],
    is_summed: bool,
) -> Result<Tensor<2>, Problem> {
    let reduction = if is_summed { Reduction::Sum } else { Reduction::Each };
    let inputs = arguments::<D, N, M>(value, parameters);
    #[cfg(feature = "wgpu")]
    if crate::device::has_kernels() {
        return crate::gpu::elementwise::combine(
            super::on_gpu::density::<D, N>,
            &inputs,
            reduction,
        );
    }
    // What the normaliser reads does not depend on the point.
    let (x, parameters) = duals::<D, N, M>([1.0; M]);
    let Dual { value: term, reads, .. } = D::normaliser(x, parameters);
    let separable = (reads != 0 || term != 0.0)
        .then_some(Separable { kernel: tile_fn::<Normaliser<D, N>, M>, reads });
    let densities = if is_recording() {
        let formula = Formula { kernel: Function::of::<Guarded<D, N>, M>().strict(), separable };
        let record = if D::IS_NORMAL { trace::normal } else { trace::elementwise };
        record(formula, &inputs, reduction)?
    } else if is_remote() {
        reduced(composed::<D, N, M>(inputs)?, reduction).into()
    } else if let Some(total) =
        D::LIKELIHOOD.filter(|_| is_summed).and_then(|own| own.summed(&inputs))
    {
        total
    } else {
        combine(tile_fn::<Guarded<D, N>, M>, separable, inputs, reduction)?
    };
    Ok(densities.into_tensor())
}

/// The guarded density in Burn's operations.
fn composed<D: Density<N>, const N: usize, const M: usize>(
    inputs: [Argument; M],
) -> Result<Tensor<2>, Problem> {
    let (layouts, (draws, items)) = laid_out(&inputs)?;
    let mut penalties = Vec::new();
    let arguments = std::array::from_fn(|a| {
        let (input, domain) = (inputs[a].1, domain::<D, N>(a));
        let x = input.reshaped([layouts[a].draws, layouts[a].items]);
        let mut x = if domain.is_discrete() { fixed(&x) } else { x };
        if !input.constant().is_some_and(|constant| domain.contains(constant)) {
            let outside = domain.mask(fixed(&x)).bool_not();
            let penalty = if a == 0 { f64::NEG_INFINITY } else { f64::NAN };
            penalties.push(flag(&x, |_| outside.clone(), penalty));
            // A mixture gives such a value no weight, but zero times a NaN gradient is NaN.
            x = x.mask_fill(outside, if domain.contains(0.5) { 0.5 } else { 0.0 });
        }
        spread(x, items)
    });
    let densities = on_tensors::<M>(arguments, |arguments| {
        let (x, parameters) = split(arguments);
        D::kernel(x, parameters) + D::normaliser(x, parameters)
    });
    let densities = penalties.into_iter().fold(densities, Tensor::add);
    Ok(if densities.dims() == [draws, items] {
        densities
    } else {
        densities.expand([draws, items])
    })
}

/// `D`'s lower or upper tail at any number.
struct Tail<D, const N: usize, const SIDE: usize>(PhantomData<D>);

impl<D: Density<N>, const N: usize, const M: usize, const SIDE: usize> Kernel<M>
    for Tail<D, N, SIDE>
{
    #[inline(never)]
    fn eval(arguments: [f64; M]) -> (f64, [f64; M]) {
        Number::differentiate(arguments, |arguments| {
            let (x, parameters) = split(arguments);
            tails_anywhere::<D, N>(x, parameters)[SIDE]
        })
    }
}

fn tails_anywhere<D: Density<N>, const N: usize>(
    x: Number,
    parameters: [Number; N],
) -> tails::Tails {
    let is_valid = D::PARAMETERS.iter().zip(parameters).all(|(own, x)| own.1.contains(x.value()));
    let x = if D::VALUE.is_discrete() { x.value().floor().into() } else { x };
    let is_top = matches!(D::VALUE, Domain::Unit | Domain::Binary) && x.value() >= 1.0;
    let is_bottom = matches!(D::VALUE, Domain::NonNegative | Domain::Unit) && x.value() == 0.0;
    match D::TAILS.filter(|_| is_valid && !x.value().is_nan()) {
        None => [f64::NAN.into(); 2],
        Some(_) if is_top || x.value() == f64::INFINITY => tails::above(),
        Some(_) if is_bottom || !D::VALUE.contains(x.value()) => tails::below(),
        Some(of) => of(x, parameters),
    }
}

/// The log of each item's lower tail, or on `SIDE` 1 of its upper one.
pub fn log_tail<D: Density<N>, const N: usize, const M: usize, const SIDE: usize>(
    value: &Batch,
    parameters: &[Batch; N],
) -> Result<Tensor<2>, Problem> {
    D::TAILS.ok_or(Problem::NoCdf)?;
    on_host::<Tail<D, N, SIDE>, M>(arguments::<D, N, M>(value, parameters))
}

/// `K` of each item. It has no form in Burn's operations, so a device's numbers are read back.
pub(super) fn on_host<K: Kernel<M>, const M: usize>(
    inputs: [Argument; M],
) -> Result<Tensor<2>, Problem> {
    let result = if is_recording() {
        let formula = Formula { kernel: Function::of::<K, M>(), separable: None };
        trace::elementwise(formula, &inputs, Reduction::Each)
    } else {
        combine(tile_fn::<K, M>, None, inputs, Reduction::Each)
    };
    Ok(result?.into_tensor())
}

/// The value that `noise` stands for, if `D` has a closed form for it.
pub fn of_normal<D: Density<N>, const N: usize>(
    noise: Tensor<3>,
    parameters: &[Batch; N],
) -> Result<Option<Batch>, Problem> {
    let Some(of) = D::OF_NORMAL else { return Ok(None) };
    let tensors = parameters.iter().map(Batch::scalars).collect::<Result<Vec<_>, _>>()?;
    Ok(Some(of(noise.squeeze_dim(2), std::array::from_fn(|a| tensors[a].clone())).into()))
}

fn arguments<'a, D: Density<N>, const N: usize, const M: usize>(
    value: &'a Batch,
    parameters: &'a [Batch; N],
) -> [Argument<'a>; M] {
    let named = named::<D, N>(parameters);
    std::array::from_fn(|a| if a == 0 { ("the value", value, 0) } else { named[a - 1] })
}

fn named<D: Density<N>, const N: usize>(parameters: &[Batch; N]) -> [Argument<'_>; N] {
    std::array::from_fn(|a| (D::PARAMETERS[a].0, &parameters[a], 0))
}

/// The shape of the items that `parameters` describe.
pub fn batch_shape<D: Density<N>, const N: usize>(
    parameters: &[Batch; N],
) -> Result<Vec<usize>, Problem> {
    batch_shape_of(&named::<D, N>(parameters))
}

/// An error that names the first of `parameters` that is out of range.
pub fn validate<D: Density<N>, const N: usize>(parameters: &[Batch; N]) -> Result<(), Problem> {
    for ((name, domain), parameter) in D::PARAMETERS.into_iter().zip(parameters) {
        domain.support().require_parameter(name, parameter)?;
    }
    D::validate_jointly(parameters)
}

/// Random values for this `extent` of draws and items.
pub fn sample<D: Density<N>, const N: usize>(
    parameters: &[Batch; N],
    extent: (usize, usize),
    rng: &mut Rng,
) -> Result<Vec<f64>, Problem> {
    validate::<D, N>(parameters)?;
    sample_items(&named::<D, N>(parameters), extent, |item, out| {
        out.push(D::draw(std::array::from_fn(|a| item[a][0]), rng));
    })
}
