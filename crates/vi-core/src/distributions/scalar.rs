//! What the distributions over numbers share: from one formula to a fused, checked density.

use std::marker::PhantomData;

use vi_stats::Rng;

use super::scalar_composed::{self, Composed};
use super::{Parameter, sample_items};
use crate::device::is_remote;
use crate::fused::Reduction;
use crate::fused::elementwise::{Separable, combine};
use crate::fused::tiles::{Kernel, tile_fn};
use crate::trace::{self, Formula, Function};
use crate::{Batch, Problem, Support};

/// The range of a value or a parameter.
#[derive(Clone, Copy, Debug)]
pub(super) enum Domain {
    Real,
    Positive,
    NonNegative,
    Unit,
    Count,
    Binary,
}

impl Domain {
    /// `&` rather than `&&`, which would be a branch.
    #[inline(always)]
    pub fn contains(self, x: f64) -> bool {
        let finite = x.abs() < f64::INFINITY;
        match self {
            Self::Real => finite,
            Self::Positive => finite & (x > 0.0),
            Self::NonNegative => finite & (x >= 0.0),
            Self::Unit => x.clamp(0.0, 1.0) == x,
            Self::Count => finite & (x >= 0.0) & (x.trunc() == x),
            Self::Binary => (x == 0.0) | (x == 1.0),
        }
    }

    pub fn support(self) -> Support {
        match self {
            Self::Real => Support::Real,
            Self::Positive => Support::Positive,
            Self::NonNegative => Support::NonNegative,
            Self::Unit => Support::Between(0.0.into(), 1.0.into()),
            Self::Count => Support::Counts,
            Self::Binary => Support::CountsUpTo(1.0.into()),
        }
    }
}

/// The names and ranges of the value and then the parameters.
pub(super) trait Arguments<const N: usize> {
    const ARGUMENTS: [(&'static str, Domain); N];
}

/// A log density as `kernel + normaliser`. Both take the value and then the parameters, and return
/// their partials in that order; both follow the rules of [`Kernel`].
pub(super) trait Density<const N: usize>: Composed<N> {
    /// The arguments that the normaliser reads.
    const NORMALISER_READS: [bool; N] = [false; N];

    /// Whether the last two parameters are a location and a scale.
    const IS_LOCATION_SCALE: bool = false;

    /// Whether it is the normal density, whose sums of squares a trace can shorten.
    const IS_NORMAL: bool = false;

    fn kernel(arguments: [f64; N]) -> (f64, [f64; N]);

    #[inline(always)]
    fn normaliser(_arguments: [f64; N]) -> (f64, [f64; N]) {
        (0.0, [0.0; N])
    }

    /// A random value; the first argument means nothing.
    fn draw(arguments: [f64; N], rng: &mut Rng) -> f64;

    /// The support, where the value's domain is not the whole story.
    fn support_given(_parameters: &[Batch]) -> Support {
        Self::ARGUMENTS[0].1.support()
    }

    /// Checks a condition that ties parameters together.
    fn validate_jointly(_parameters: &[Batch]) -> Result<(), Problem> {
        Ok(())
    }
}

/// `D::kernel`, with -∞ outside the support and NaN for a parameter out of range.
pub(super) struct Guarded<D>(PhantomData<D>);

impl<D: Density<N>, const N: usize> Kernel<N> for Guarded<D> {
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant indices fold the domains away")]
    fn eval(arguments: [f64; N]) -> (f64, [f64; N]) {
        let (value, partials) = D::kernel(arguments);
        let mut valid = !arguments[0].is_nan();
        for a in 1..N {
            valid &= D::ARGUMENTS[a].1.contains(arguments[a]);
        }
        let value =
            if D::ARGUMENTS[0].1.contains(arguments[0]) { value } else { f64::NEG_INFINITY };
        (if valid { value } else { f64::NAN }, partials)
    }
}

/// `D::normaliser`, silent about a value outside the support so that the sum stays -∞.
struct Normaliser<D>(PhantomData<D>);

impl<D: Density<N>, const N: usize> Kernel<N> for Normaliser<D> {
    #[inline(always)]
    fn eval(arguments: [f64; N]) -> (f64, [f64; N]) {
        let (value, partials) = D::normaliser(arguments);
        let inside = !D::NORMALISER_READS[0] | D::ARGUMENTS[0].1.contains(arguments[0]);
        (if inside { value } else { 0.0 }, partials)
    }
}

pub(super) fn density<D: Density<N>, const N: usize>(
    value: &Batch,
    parameters: &[Batch],
    reduction: Reduction,
) -> Result<Batch, Problem> {
    let inputs = std::array::from_fn(|a| {
        (D::ARGUMENTS[a].0, if a == 0 { value } else { &parameters[a - 1] })
    });
    let reads = D::NORMALISER_READS;
    if trace::is_recording() {
        let normaliser = || (Function::of::<Normaliser<D>, N>(), reads.to_vec());
        let separable = reads.contains(&true).then(normaliser);
        let formula = Formula { kernel: Function::of::<Guarded<D>, N>().strict(), separable };
        let record = if D::IS_NORMAL { trace::normal } else { trace::elementwise };
        return record(formula, &inputs, reduction);
    }
    if is_remote() {
        return scalar_composed::density::<D, N>(inputs, reduction);
    }
    let normaliser = Separable { kernel: tile_fn::<Normaliser<D>, N>, reads };
    combine(
        tile_fn::<Guarded<D>, N>,
        reads.contains(&true).then_some(normaliser),
        inputs,
        reduction,
    )
}

pub(super) fn named<'a>(
    arguments: &[(&'static str, Domain)],
    parameters: &'a [Batch],
) -> Vec<Parameter<'a>> {
    arguments[1..].iter().zip(parameters).map(|(&(name, _), batch)| (name, batch, 0)).collect()
}

pub(super) fn validate<D: Density<N>, const N: usize>(parameters: &[Batch]) -> Result<(), Problem> {
    for ((name, domain), parameter) in D::ARGUMENTS[1..].iter().zip(parameters) {
        domain.support().require_parameter(name, parameter)?;
    }
    D::validate_jointly(parameters)
}

pub(super) fn sample<D: Density<N>, const N: usize>(
    parameters: &[Batch],
    extent: (usize, usize),
    rng: &mut Rng,
) -> Result<Vec<f64>, Problem> {
    validate::<D, N>(parameters)?;
    sample_items(&named(&D::ARGUMENTS, parameters), extent, |item, out| {
        out.push(D::draw(std::array::from_fn(|a| if a == 0 { 0.0 } else { item[a - 1][0] }), rng));
    })
}

/// a / b, with 0 / anything = 0: the slope of a ln b at a valid boundary.
#[inline(always)]
pub(super) fn ratio(a: f64, b: f64) -> f64 {
    let quotient = a / b;
    if a == 0.0 { 0.0 } else { quotient }
}

/// Declares a distribution over numbers; an impl of [`Density`] then gives its formula. The number
/// in brackets counts the value and the parameters.
macro_rules! scalar_distribution {
    (
        $(#[$doc:meta])*
        $name:ident[$arity:literal]($($parameter:ident: $domain:ident),+) -> $value:ident
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name([$crate::Batch; $arity - 1]);

        const _: () = {
            use $crate::distributions::scalar::{self, Arguments, Density, Domain};
            use $crate::distributions::{Distribution, Scalar, batch_shape_of, log_prob_from_density};
            use $crate::{Batch, Problem, Support};

            impl $name {
                /// Each parameter is a number, a slice, or a tensor of shape `[draws, items]`.
                pub fn new($($parameter: impl Into<Batch>),+) -> Self {
                    Self([$($parameter.into()),+])
                }

                fn density(&self, value: &Batch, how: $crate::fused::Reduction) -> Result<Batch, Problem> {
                    scalar::density::<Self, $arity>(value, &self.0, how)
                }
            }

            impl Arguments<$arity> for $name {
                const ARGUMENTS: [(&'static str, Domain); $arity] =
                    [("the value", Domain::$value), $((stringify!($parameter), Domain::$domain)),+];
            }

            impl Distribution for $name {
                type Event = Scalar;

                fn support(&self) -> Support {
                    Self::support_given(&self.0)
                }

                fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
                    batch_shape_of(&scalar::named(&Self::ARGUMENTS, &self.0))
                }

                log_prob_from_density!();

                fn sample(&self, draws: usize, items: usize, rng: &mut vi_stats::Rng) -> Result<Vec<f64>, Problem> {
                    scalar::sample::<Self, $arity>(&self.0, (draws, items), rng)
                }

                fn location_and_scale(&self) -> Option<[Batch; 2]> {
                    self.0.as_slice().last_chunk().filter(|_| Self::IS_LOCATION_SCALE).cloned()
                }

                fn validate(&self) -> Result<(), Problem> {
                    scalar::validate::<Self, $arity>(&self.0)
                }
            }
        };
    };
}
pub(super) use scalar_distribution;
