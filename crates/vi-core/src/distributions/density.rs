//! What the author of a distribution over numbers writes.

use burn::tensor::{Bool, Tensor};
use vi_runtime::Rng;

use crate::formula::{Number, Real};
use crate::fused::likelihoods::Likelihood;
use crate::{Batch, Problem, Support};

/// The logs of both tails at a value, given `N` parameters.
pub type TailsOf<const N: usize> = fn(Number, [Number; N]) -> [Number; 2];
pub(super) type OfNormal<const N: usize> = fn(Tensor<2>, [Tensor<2>; N]) -> Tensor<2>;

/// The density and sampler of a distribution over numbers that has `N` parameters, at most four.
/// [`scalar_distribution!`](crate::scalar_distribution) declares the type and writes this impl.
///
/// The log density is `kernel + normaliser`. Neither need check a [`Domain`]: the result is -∞ for a
/// value outside its own, and NaN for a parameter outside its own. Mark any function of yours that
/// they call `#[inline(always)]`, so that their loops become SIMD.
pub trait Density<const N: usize> {
    /// The range of a value.
    const VALUE: Domain;

    /// The name and range of each parameter.
    const PARAMETERS: [(&'static str, Domain); N];

    /// Whether the last two parameters shift and scale a standard distribution on the whole line;
    /// see [`location_and_scale`](crate::distributions::Distribution::location_and_scale).
    const IS_LOCATION_SCALE: bool = false;

    /// Whether it is the normal density, whose sums of squares a trace can shorten. Not part of the
    /// stable API.
    #[doc(hidden)]
    const IS_NORMAL: bool = false;

    /// ln P(X ≤ x) and ln P(X > x), which allow truncation, censoring and use in a guide. The
    /// parameters have been checked, and x is inside its domain, and whole if that is discrete.
    const TAILS: Option<TailsOf<N>> = None;

    /// The value as a function of a standard normal one, where that is quicker than inverting the
    /// tails. Not part of the stable API.
    #[doc(hidden)]
    const OF_NORMAL: Option<OfNormal<N>> = None;

    /// A quicker form of its sum over many observations. Not part of the stable API.
    #[doc(hidden)]
    const LIKELIHOOD: Option<Likelihood> = None;

    /// The log density of `x`, less the normaliser.
    fn kernel<R: Real>(x: R, parameters: [R; N]) -> R;

    /// Terms that leave out the value or a parameter, such as ln σ or ln y!. They are computed only
    /// as often as what they read changes.
    fn normaliser<R: Real>(x: R, parameters: [R; N]) -> R;

    /// A random value. The parameters have been checked.
    fn draw(parameters: [f64; N], rng: &mut Rng) -> f64;

    /// The support, where parameters narrow the value's domain. The kernel must be -∞ outside it.
    fn support_given(_parameters: &[Batch; N]) -> Support {
        Self::VALUE.support()
    }

    /// Names a broken condition that ties parameters together. The kernel must be NaN there.
    fn validate_jointly(_parameters: &[Batch; N]) -> Result<(), Problem> {
        Ok(())
    }
}

/// The range of a value or a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Domain {
    /// Any finite number.
    Real,
    /// Above zero.
    Positive,
    /// Zero and above.
    NonNegative,
    /// From 0 to 1.
    Unit,
    /// Whole numbers from zero up.
    Count,
    /// 0 or 1.
    Binary,
    /// Any whole number.
    Integer,
}

impl Domain {
    /// Whether nothing is differentiated in it.
    #[inline(always)]
    pub(super) fn is_discrete(self) -> bool {
        matches!(self, Self::Count | Self::Binary | Self::Integer)
    }

    /// `&` rather than `&&`, which would be a branch.
    #[inline(always)]
    pub(crate) fn contains(self, x: f64) -> bool {
        let finite = x.abs() < f64::INFINITY;
        match self {
            Self::Real => finite,
            Self::Positive => finite & (x > 0.0),
            Self::NonNegative => finite & (x >= 0.0),
            Self::Unit => x.clamp(0.0, 1.0) == x,
            Self::Count => finite & (x >= 0.0) & (x.trunc() == x),
            Self::Binary => (x == 0.0) | (x == 1.0),
            Self::Integer => finite & (x.trunc() == x),
        }
    }

    pub(crate) fn support(self) -> Support {
        match self {
            Self::Real => Support::Real,
            Self::Positive => Support::Positive,
            Self::NonNegative => Support::NonNegative,
            Self::Unit => Support::Between(0.0.into(), 1.0.into()),
            Self::Count => Support::Counts,
            Self::Binary => Support::CountsUpTo(1.0.into()),
            Self::Integer => Support::Integers(f64::NEG_INFINITY.into(), f64::INFINITY.into()),
        }
    }

    /// [`contains`](Self::contains) in Burn's operations.
    pub(super) fn mask(self, x: Tensor<2>) -> Tensor<2, Bool> {
        match self {
            Self::Real => x.is_finite(),
            Self::Positive => x.clone().greater_elem(0.0).bool_and(x.lower_elem(f64::INFINITY)),
            Self::NonNegative => {
                x.clone().greater_equal_elem(0.0).bool_and(x.lower_elem(f64::INFINITY))
            }
            Self::Unit => x.clone().greater_equal_elem(0.0).bool_and(x.lower_equal_elem(1.0)),
            Self::Count => x.clone().trunc().abs().equal(x.clone()).bool_and(x.is_finite()),
            Self::Integer => x.clone().trunc().equal(x.clone()).bool_and(x.is_finite()),
            Self::Binary => x.clone().equal_elem(0.0).bool_or(x.equal_elem(1.0)),
        }
    }
}
